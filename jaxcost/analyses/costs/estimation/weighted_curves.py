"""Mean costs and effects up to every time, when censoring depends on covariates."""

import numpy as np

from jaxcost.analyses.costs.estimation.weighted_means import cut_records
from jaxcost.analyses.weighting.censoring import Censoring
from jaxcost.data.costs.amounts import amounts_of
from jaxcost.data.costs.arms import Arm
from jaxcost.data.costs.settings import CostSettings, life_until
from jaxcost.data.time import locator
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.costs import accrual
from jaxcost.kernels.costs.accrual import History, Records, Spans
from jaxcost.kernels.costs.weighted_curves import Lives, Pieces, WeightedCurveSample
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Floats

_MOST_PIECES = 2**17
"""Fewer than for one mean, because errors take a pass over the pieces for each time."""


def _pieces(records: Records, rate: float, fit: Censoring, edges: Floats) -> Pieces:
    pieces = cut_records(records, fit, rate, _MOST_PIECES)
    size = len(pieces.subject)
    numbered = pieces._replace(subject=np.arange(size, dtype=np.int32))
    spans = accrual.place(numbered, edges, rate, locator(edges))
    slots = bucket(size)
    history = History(accrual.cell_widths(edges, rate), Spans(*(pad(x, slots) for x in spans)))
    subject, middle = pad(pieces.subject, slots), pad((pieces.start + pieces.stop) / 2, slots)
    return Pieces(subject, history, fit.ask(subject, middle))


def _lives(arm: Arm, fit: Censoring, settings: CostSettings, edges: Floats) -> Lives:
    followed, slots = fit.followed, bucket(len(arm.time))
    died = arm.event & reaches(settings.horizon, arm.time)
    cell = np.where(died, locator(edges)(followed.end), len(edges))
    lived, longest = life_until(settings, followed.end), life_until(settings, edges)
    parts = fit.ask(pad(np.arange(len(died)), slots), pad(followed.end * followed.complete, slots))
    complete = pad(1.0 * followed.complete, slots)
    return Lives(complete, pad(cell, slots), pad(lived, slots), parts, longest)


def prepare_weighted_curves(
    arm: Arm, fit: Censoring, settings: CostSettings, times: Floats
) -> WeightedCurveSample:
    """The arm's arrays for curves at `times`, which rise from zero to the horizon."""
    edges = pad(times, bucket(len(times)), settings.horizon)
    cost = _pieces(*amounts_of(arm, settings, "cost"), fit, edges)
    if settings.effect != "qaly":
        return WeightedCurveSample(cost, _lives(arm, fit, settings, edges))
    return WeightedCurveSample(cost, _pieces(*amounts_of(arm, settings, "effect"), fit, edges))
