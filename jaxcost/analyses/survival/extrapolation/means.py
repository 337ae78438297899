"""Mean survival up to a horizon, and how much of it was extrapolated."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import time_units, with_options
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import MOST_QUOTED, moment, named
from jaxcost.analyses.survival.extrapolation.checks import warn_of_falls, warn_of_survivors
from jaxcost.analyses.survival.extrapolation.joining import Joint, join_bases
from jaxcost.analyses.survival.extrapolation.reading import Question, along, inputs_of
from jaxcost.analyses.survival.extrapolation.records import Lifetime, shared_bases
from jaxcost.inference.covariances import covariance_of
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.execution.deferred import Deferred
from jaxcost.inference.samples import bucket, pad
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.survival.lifetime_readers import Areas, Nodes
from jaxcost.report.page import Figure
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(5)
_SHARES = np.concatenate(
    [[0], np.geomspace(1e-9, 1e-4, 14), np.geomspace(1e-4, 1, 80), np.linspace(0, 1, 31)]
)
"""Of the horizon, at which panels meet. They suit a curve of any scale."""
_SUMS = 3
"""Of each curve: its area, the area after follow-up, and its height at the horizon."""
EXTRA_COLUMNS = (
    "“beyond follow up” is the share of an estimate that comes after that, and “alive at horizon” "
    "is survival at the horizon."
)


def _nodes(lifetime: Lifetime, horizon: float) -> Nodes:
    cuts = np.concatenate([horizon * _SHARES, lifetime.breaks, [lifetime.last_seen]])
    edges = np.unique(np.minimum(cuts, horizon))
    edges = pad(edges, bucket(len(_SHARES) + len(lifetime.breaks) + 1), horizon)
    widths = np.diff(edges)[:, None] / 2
    times = np.append(edges[:-1, None] + widths * (_NODES + 1), horizon)
    weights = np.append(widths * _WEIGHTS, 0)
    last = np.arange(len(times)) == len(times) - 1
    return Nodes(times, np.array([weights, weights * (times > lifetime.last_seen), last]))


def _influence(joint: Joint, slopes: Floats) -> tuple[Floats]:
    return (joint.influence() @ slopes.T,)


class Integrated(NamedTuple):
    """The areas under some curves."""

    estimates: Estimates
    joint: Joint
    horizons: Floats

    def contrasts(self, weights: Floats) -> Floats:
        """From weights [row, curve] on the areas to those on the estimates."""
        return np.kron(weights, np.eye(1, _SUMS))

    def described(self, weights: Floats) -> pd.DataFrame:
        """For each row: its horizon, its share after follow-up, and survival at the horizon."""
        whole, beyond, alive = (weights @ self.estimates.values.reshape(-1, _SUMS)).T
        return pd.DataFrame(
            {
                "horizon": self.horizons[weights.argmax(axis=1)],
                "beyond_follow_up": safe_divide(beyond, whole),
                "alive_at_horizon": alive.round(12) + 0.0,
            }
        )


def integrate(lifetimes: Sequence[Lifetime], horizons: Sequence[float]) -> Integrated:
    """Each curve's area up to its horizon, by Gauss's rule."""
    bases, places = shared_bases(lifetimes)
    joint, ends = join_bases(bases), np.cumsum([0, *(len(own.parameters) for own in bases)])
    extra = [(x.arrays, _nodes(x, end)) for x, end in zip(lifetimes, horizons, strict=True)]
    given = inputs_of(lifetimes)
    whole = Question(Areas(tuple(own.curve for own in lifetimes), places), extra, given)
    inputs, values = ends[-1] + np.arange(len(given)), np.zeros((len(extra), _SUMS))
    slopes = np.zeros((*values.shape, ends[-1] + len(given)))
    for at, own in enumerate(lifetimes):
        # Curve by curve, so that all profiles and horizons of a family share one program.
        alone = Areas((own.curve,), (tuple(range(len(own.bases))),))
        columns = np.concatenate([*(np.arange(ends[x], ends[x + 1]) for x in places[at]), inputs])
        question = Question(alone, [extra[at]], given)
        values[at], slopes[at][:, columns] = question.answer(own.parameters)
    gradient = slopes.reshape(values.size, -1)
    estimates = Estimates(
        values=values.ravel(),
        analytic=covariance_of(whole.root(joint) @ gradient.T, values.ravel()),
        influence=Deferred(_influence, joint, gradient[:, : ends[-1]]),
        samples=(whole.sample(joint),),
        given=given,
    )
    return Integrated(estimates, joint, np.array(horizons, float))


def against_first(labels: Sequence[str]) -> tuple[list[str], Floats]:
    """The names and weights of each curve, and then of each difference from the first."""
    each = np.eye(len(labels))
    differences = [f"{label} vs {labels[0]}" for label in labels[1:]]
    return [*labels, *differences], np.vstack([each, each[1:] - each[0]])


def distinct_labels(lifetimes: Sequence[Lifetime]) -> list[str]:
    """The curves' labels, numbered if two are the same."""
    labels = [own.label for own in lifetimes]
    return [f"{x} ({at + 1})" if labels.count(x) > 1 else x for at, x in enumerate(labels)]


def draw_lifetimes(
    ax: "Axes | None", lifetimes: Sequence[Lifetime], horizon: float, kind: str = "survival"
) -> "Axes":
    """Each curve up to the horizon, without intervals."""
    from jaxcost.report.extrapolation_plots import extrapolated

    labels = distinct_labels(lifetimes)
    tables = {x: along(own, horizon) for x, own in zip(labels, lifetimes, strict=True)}
    last_seen = min(own.last_seen for own in lifetimes)
    return extrapolated(ax, tables, kind, last_seen, lifetimes[0].time_unit)


@dataclass(frozen=True, eq=False, repr=False)
class MeanSurvival(Means):
    """Restricted or lifetime means of survival curves, and their differences.

    >>> import jaxcost as jc
    >>> heart = jc.datasets.stanford_heart().query("days > 0")
    >>> fit = jc.parametric_survival(heart, time="days", event="dead")
    >>> fit.restricted_mean(None, 3650).tidy()["beyond_follow_up"].round(1).item()
    0.2
    """

    _described: pd.DataFrame = field(kw_only=True)
    _lifetimes: tuple[Lifetime, ...] = field(kw_only=True)

    def tidy(self) -> pd.DataFrame:
        """The mean survival of each profile, and its difference from the first.

        Returns:
            A table with a row for each `group`, which is a profile or the difference of two.

            - `estimate`, `se`, `lower` and `upper` are in the data's `unit` of time.
            - `horizon` is the time up to which the mean is taken.
            - `beyond_follow_up` is the share of the estimate that is extrapolated.
            - `alive_at_horizon` is the share of patients with no event by then, or the difference
              in that share.
        """
        return super().tidy().join(self._described)

    def _sections(self) -> list[Section]:
        head, estimates = super()._sections()
        shown = self.tidy().round({"beyond_follow_up": 3, "alive_at_horizon": 3})
        return [head, estimates._replace(table=shown)]

    def _draw_curves(self, ax: "Axes | None" = None) -> "Axes":
        return draw_lifetimes(ax, self._lifetimes, self._described["horizon"].max())

    def _account(self) -> Told:
        caption = "Each mean is the area under its curve. The shaded part is extrapolated."
        figure = Figure("Survival, over follow-up and beyond it", caption, self._draw_curves)
        return super()._account()._replace(figures=[figure])

    def _findings(self, currency: str | None) -> list[str]:
        table = self.tidy().head(min(len(self._lifetimes), MOST_QUOTED))
        whose = [f" for {named(x, 'the value')}" * (len(table) > 1) for x in table["group"]]
        return super()._findings(currency) + [
            f"Of the mean{own}, {share:.0%} comes after follow-up ended, and rests on the model."
            for own, share in zip(whose, table["beyond_follow_up"], strict=True)
        ]


def mean_survival(
    lifetimes: Sequence[Lifetime], horizon: float | None, *, whole_life: bool
) -> MeanSurvival:
    """The mean of each curve, and its difference from the first."""
    if horizon is None and whole_life:
        horizon = max(own.horizon for own in lifetimes)
    horizon, first = arguments.positive("horizon", horizon), lifetimes[0]
    found = integrate(lifetimes, [horizon] * len(lifetimes))
    names, weights = against_first(distinct_labels(lifetimes))
    described, unit = found.described(weights), first.time_unit
    notes = [x for own in lifetimes for x in (*own.warnings, *warn_of_falls(own, horizon))]
    if whole_life:
        alive = zip(names[: len(lifetimes)], described["alive_at_horizon"], strict=False)
        notes += warn_of_survivors(dict(alive), horizon, unit)
    ended = moment(min(own.last_seen for own in lifetimes), unit)
    said = f"Mean survival is the area under the curve up to {moment(horizon, unit)}."
    told = joined(*(own.told for own in lifetimes), Told(methods=[said]))
    result = MeanSurvival(
        found.estimates.like(lifetimes[-1].like),
        tuple(dict.fromkeys([*notes, *found.joint.warnings])),
        pd.DataFrame({"group": names}),
        found.contrasts(weights),
        f"{'Lifetime' if whole_life else 'Restricted'} mean survival",
        (*dict.fromkeys(told.lines), f"Follow-up ended at {ended}. In the table, {EXTRA_COLUMNS}"),
        found.joint.errors,
        f"Survival up to {moment(horizon, unit)}",
        time_units(unit),
        _described=described,
        _lifetimes=tuple(lifetimes),
        _told=told,
    )
    return with_options(result, {**lifetimes[-1].settings, "horizon": horizon})
