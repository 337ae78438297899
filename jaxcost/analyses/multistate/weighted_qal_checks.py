"""How much probability a weighted estimate of quality-adjusted lifetime cannot see."""

import numpy as np

from jaxcost.analyses.results.stakes import determined, percent
from jaxcost.data.multistate.qal_arrays import Seen
from jaxcost.errors import warn
from jaxcost.kernels.multistate.weighted_qal import TwoSojourns
from jaxcost.kernels.survival.product_limit import reaches, surviving
from jaxcost.tables.columns import Flags, Floats, show, some

_FEW_PASSING = 5
_MANY_LOST = 0.25


def _kaplan_meier(time: Floats, event: Flags) -> tuple[Floats, Floats]:
    """The times in order, and the curve before them all and after each. Events come first."""
    order = np.lexsort((~event, time))
    return time[order], np.append(1, surviving(event[order] / np.arange(len(time), 0, -1)))


def _lost(seen: Seen, q: float) -> Flags:
    """[subject] Those censored before it is known whether they pass q."""
    return ~seen.complete & ~np.where(seen.accruing, reaches(seen.total, q), seen.total > q)


def _undecided(seen: Seen, q: float) -> float:
    """The chance that, when follow-up ends, it is still open whether QAL will pass q."""
    lost, known = _lost(seen, q), seen.known_at(q)
    if not lost.any() or (known[~lost] > seen.end[lost].max()).any():
        return 0.0
    return float(_kaplan_meier(known, ~lost)[1][-1])


def _unseen_pairs(sample: TwoSojourns, subjects: int, q: Floats) -> Floats:
    """The chance that a second sojourn short enough to count at q ends after all follow-up.

    Wang and Wells take its law from those whose first sojourn ended in time, at every q. The
    chance is worked out as if the sojourns were independent.
    """
    if sample.utilities[1] == 0:
        return np.zeros(len(q))
    x, y, end = (np.asarray(part.edges)[part.cell[:subjects]] for part in sample[:3])
    moved, dead = (np.asarray(part.complete)[:subjects] for part in sample[:2])
    firsts, staying = _kaplan_meier(x, moved)
    seconds, lasting = _kaplan_meier(y[moved], dead[moved])
    late = staying[np.searchsorted(firsts, end.max() - seconds, side="right")]
    summed = np.append(0, np.cumsum(-np.diff(lasting) * late))
    return summed[np.searchsorted(seconds, q / sample.utilities[1], side="right")]


def identified(
    seen: Seen, pairs: TwoSojourns | None, naive: bool, q: Floats, values: Floats, se: Floats
) -> tuple[Flags, tuple[str, ...]]:
    """The q at which little is at stake, and a warning of the rest. `pairs` is for Wang-Wells."""
    if naive:
        stake = ~reaches(seen.total.max(), q) * _kaplan_meier(seen.total, seen.complete)[1][-1]
    else:
        stake = np.array([_undecided(seen, point) for point in q])
    within, notes = determined(stake, values, se), []
    if not within.all():
        notes.append(
            f"The data do not identify q = {some(q[~within])}: for up to "
            f"{percent(stake[~within].max())} of subjects, follow-up ends before it is known "
            "whether they pass it. Use a smaller q, or a horizon that some are followed to."
        )
    if pairs is not None:
        stake = _unseen_pairs(pairs, len(seen.end), q)
        if (biased := within & ~determined(stake, values, se)).any():
            notes.append(
                f"The Wang-Wells estimate at q = {some(q[biased])} is biased unless the sojourns "
                "are independent. It needs follow-up to cover the first sojourn, but follow-up "
                f"ends at {show(seen.end.max())}, too soon for up to "
                f"{percent(stake[biased].max())} of subjects. Use method='zt'."
            )
            within &= ~biased
    return within, tuple(map(warn, notes))


def warn_of_thin_tail(seen: Seen, q: Floats) -> tuple[str, ...]:
    """Warn where a few heavily weighted subjects stand for all who would pass q."""
    thin = []
    for point in q:
        lost = _lost(seen, point)
        passing = np.count_nonzero(~lost & (~seen.complete | (seen.total > point)))
        if passing < _FEW_PASSING and lost.mean() > _MANY_LOST:
            thin.append(point)
    if not thin:
        return ()
    message = (
        f"Fewer than {_FEW_PASSING} subjects are seen to pass q = {some(thin)}, and many are "
        "censored first. There the weighted estimate tends to be too low, and its interval too "
        "narrow. Use a smaller q, or multistate."
    )
    return (warn(message),)
