"""What a summary and a report say of a partitioned model."""

from collections.abc import Mapping
from typing import Any

from jaxcost.analyses.multistate.hazard_ratios import described_ratios
from jaxcost.analyses.multistate.partitioned.curves import GivenCurve
from jaxcost.analyses.multistate.partitioned.moves import Moves
from jaxcost.analyses.multistate.partitioned.source import Fits, PartitionedSource
from jaxcost.analyses.results.told import NOTHING, Counted, Told, drawn, joined
from jaxcost.analyses.results.wording import continued, listed, named
from jaxcost.analyses.survival.extrapolation.joining import cluster_of

WOODS = (
    "Woods B, Sideris E, Palmer S, Latimer N, Soares M (2017). Partitioned survival analysis for "
    "decision modelling in health care: a critical review. NICE DSU Technical Support Document 19."
)


def outline(curves: Mapping[str, GivenCurve]) -> str:
    """The model in one line."""
    return f"Partitioned survival: {', '.join(f'{x} ({own.title})' for x, own in curves.items())}"


def of_assumptions(fits: Fits, moves: Moves, ratios: Mapping[str, Any]) -> Told:
    """The hazard ratios, how the fits were joined, and the shares of exits."""
    names, said = moves.states.names, fits.patients.sentences
    shares = listed(
        f"{100 * x:.4g}% of exits from {named(names[at], 'state')}"
        for at, x in moves.progressing.items()
    )
    said = said + [f"It was assumed that {shares} were to the next state, at all times"] * bool(
        shares
    )
    methods = [f"{x}.".replace(" '", " “").replace("' ", "” ") for x in said]
    if fits.patients.joined:
        methods.append("The errors count the correlation between fits to the same patients.")
    return joined(described_ratios(ratios) if ratios else NOTHING, Told(said, methods=methods))


def of_source(source: PartitionedSource) -> Told:
    """The structure, and each curve for one profile."""
    names = [named(x, "state") for x in source.moves.states.living]
    said = [
        f"The model was one of partitioned survival, with the living states {listed(names)}.",
        "Each state had the curve of the time until it and all before it were left, and the share "
        "in it was the gap between that curve and the one before.",
    ]
    each = [dict.fromkeys(own.told.methods) for own in source.lifetimes]
    shared = [x for x in each[0] if len(each) > 1 and all(x in own for own in each)]
    said += [f"For each curve, {continued(x)}" for x in shared]
    for name, own in zip(names, each, strict=True):
        said += [f"For the curve of {name}, {continued(x)}" for x in own if x not in shared]
    references = [WOODS, *(x for own in source.lifetimes for x in own.told.references)]
    told = Told(methods=said, references=[*dict.fromkeys(references)], covers=["model"])
    if source.population is None:
        return told
    cluster = cluster_of(source.fits.bases)
    counted = Counted(source.population.size, purpose="The survival analysis")
    return told._replace(counted=[counted], resampled=drawn(cluster), errors=source.errors)
