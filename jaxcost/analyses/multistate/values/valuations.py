"""Strategies valued together, with one covariance over all their fits and inputs."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.multistate.curves.answers import Question, modelled_of
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.values.priced_source import PricedSource
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.inference.inputs.uncertain import twins
from jaxcost.inference.models.modelled import Modelled
from jaxcost.inference.models.populations import Population, join
from jaxcost.inference.models.row_labels import recognised
from jaxcost.kernels.multistate.fitting.estimator import Inputs
from jaxcost.kernels.numerics.composing import Reader
from jaxcost.tables.columns import Floats, ids_as_text


class Valuation(NamedTuple):
    """All that is needed to value one strategy."""

    source: Source
    regressions: list[Prepared]
    read: Reader
    extra: Any
    sums: Floats
    """[(cost, life, QALYs), price] What makes each total from the prices' values. Where an amount
    is uncertain, its price is of size 1, and the amount is here."""
    lines: tuple[str, ...]
    errors: str


def _spelled(populations: list[Population]) -> list[Population]:
    """With their ids as text. Equal ids share one array."""
    spelled: list[Population] = []
    for own in populations:
        text = None
        if own.ids is not None:
            pairs = zip(populations, spelled, strict=False)
            text = next((y.ids for x, y in pairs if pd.Index(own.ids).identical(x.ids)), None)
            text = ids_as_text(own.ids).to_numpy(object) if text is None else text
        spelled.append(own._replace(ids=text))
    return spelled


def valued(
    valuations: Sequence[Valuation], sums: Sequence[Floats], like: Resamplable | None = None
) -> tuple[Modelled, Inputs, tuple[str, ...]]:
    """The `sums` of each valuation's prices, with one covariance over all their fits."""
    regressions = [own for x in valuations for own in x.regressions]
    populations = {id(own): own for x in valuations if (own := x.source.population)}
    populations |= {id(own.fit): own.population() for own in regressions}
    named, doubts = recognised(list(populations.values()))
    plan, places, notes = join(_spelled(named))
    position = dict(zip(populations, places, strict=True))
    # Only the influence of each subject can tell how two fits to the same subjects covary.
    everyone = np.concatenate([np.zeros(0, int), *(own[own >= 0] for own in places)])
    robust = regressions or len(np.unique(everyone)) < len(everyone)
    likes = [like, *(x.source.like for x in valuations), *(own.like for own in regressions)]
    like = max(filter(None, likes), key=lambda x: x.resampled is not None, default=None)
    questions = []
    for (source, fits, read, extra, *_), matrix in zip(valuations, sums, strict=True):
        costs = [(x, position[id(x.fit)]) for x in fits]
        place = position.get(id(source.population))
        joint = PricedSource.of(source, place, costs, plan, bool(robust), like)
        questions.append(Question(joint, read, (*extra, matrix)))
    notes += doubts + twins([x for question in questions for x in question.inputs()])
    return modelled_of(questions), questions[0].source.inputs, notes
