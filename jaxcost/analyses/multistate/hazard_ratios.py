"""A model whose hazards are multiplied by ratios that come from elsewhere."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.results.inputs import amount_in_words
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import listed
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError
from jaxcost.inference.inputs.supplying import base_case, inputs_in
from jaxcost.inference.inputs.uncertain import positive
from jaxcost.inference.samples import Sample
from jaxcost.kernels.multistate.changes import Changes, Scaled


def read_ratio(name: str, given: Any) -> Any:
    """A number above zero, which may be uncertain."""
    return positive(f"The hazard ratio of {name}", given)


def read_ratios(states: States, given: Any) -> dict[int, Any]:
    """By the place of each transition that has one."""
    if not isinstance(given, Mapping) or not given:
        raise DataError("Give hazard ratios as a dictionary from (from, to) to a ratio.")
    places = {states.find_transition(pair, "with_hazard_ratios"): x for pair, x in given.items()}
    return {at: read_ratio(states.transition(at), x) for at, x in sorted(places.items())}


def scaled_source(source: Source, ratios: Mapping[int, Any]) -> Source:
    """Its stage has the base case's ratios, and its changes have the rest."""
    each = np.array([ratios.get(at, 1.0) for at in range(len(source.process.laws))], object)
    (estimate, (parameters, rest), plan), base = source.stage, base_case(each)
    stage = Sample(Scaled(source.process, estimate), (parameters, (rest, base)), plan)
    changes = source.changes
    if inputs_in(each):
        changes = changes or Changes()
        before = 1 if changes.ratio is None else changes.ratio
        changes = changes._replace(ratio=before * each / base)
    return replace(source, stage=stage, changes=changes)


def described_ratios(ratios: Mapping[str, Any]) -> Told:
    """What a summary and a report say of ratios, which are given by what they multiply."""
    each = listed(f"{amount_in_words(x)} for {name}" for name, x in ratios.items())
    said = f"Hazards were multiplied, at all times, by ratios from outside the data: {each}."
    return Told(lines=[f"Hazard ratios: {each}"], methods=[said])
