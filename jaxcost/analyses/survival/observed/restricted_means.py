"""The area under Kaplan-Meier curves up to a horizon, and its differences between groups."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from jaxcost.analyses.results.means import Means
from jaxcost.analyses.results.result import time_units
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import MOST_QUOTED, duration, named
from jaxcost.analyses.survival.observed.steps import Observed
from jaxcost.data.survival.spells import describe_errors, resampling_cautions
from jaxcost.data.time import nearly_reaches
from jaxcost.errors import DataError, warn
from jaxcost.inference.curves import Curves
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.samples import Sample, pad
from jaxcost.kernels.survival.summaries import Areas, restricted_means
from jaxcost.tables.columns import Floats, find_label, show, some

_LATE_START = 0.05
"""The share of the horizon that may pass before anyone is at risk, without a warning."""


@dataclass(frozen=True, eq=False, repr=False)
class RestrictedMeans(Means):
    """Each `group`'s mean time free of the event up to a horizon, and then their differences."""

    _span: str = field(kw_only=True)
    _cautions: tuple[str, ...] = field(kw_only=True)

    def _bootstrap_cautions(self) -> tuple[str, ...]:
        return self._cautions

    def _findings(self, currency: str | None) -> list[str]:
        rows, size, said = self.tidy().to_dict("records"), len(self._palette), []
        for row in rows[:size][:MOST_QUOTED]:
            whose = f" in {named(row['group'], 'group')}" if size > 1 else ""
            said.append(
                f"Up to {self._span}, the mean time free of the event{whose} is "
                f"{self._quoted(row, None)}."
            )
        for row, contrast in list(zip(rows, self._contrasts, strict=True))[size:][:MOST_QUOTED]:
            new, old = (named(self._palette[x.argmax()], "group") for x in (contrast, -contrast))
            said.append(f"The difference, {new} minus {old}, is {self._quoted(row, None)}.")
        return said


def _areas(observed: Observed, horizon: float) -> Areas:
    cells, first = observed.layout.cells, np.full(len(observed.groups.levels), horizon)
    time, width = np.minimum(cells.time, horizon), np.zeros(cells.slots)
    for group, own in enumerate(observed.cells_of_groups()):
        first[group] = time[own].min(initial=horizon)
        width[own] = np.diff(time[own], append=horizon)
    return Areas(
        observed.layout.sets, first, width, pad(cells.stratum.astype(np.int32), len(width))
    )


def _greenwood(observed: Observed, areas: Areas, heights: Floats) -> Floats:
    """[group] Each step's variance counts with the square of the area that follows it."""
    parts, steps = heights * areas.width[: len(heights)], observed.step_variances()
    return np.array(
        [np.cumsum(parts[own][::-1])[::-1] ** 2 @ steps[own] for own in observed.cells_of_groups()]
    )


def _warn_of_follow_up(observed: Observed, horizon: float, heights: Floats) -> tuple[str, ...]:
    """Warn of area with nobody followed in it: after the end, before the start, or between."""
    spells, labels, ends = observed.spells, np.array(observed.groups.text()), observed.last_seen()
    left = np.array([heights[own].min(initial=1) for own in observed.cells_of_groups()])
    notes = []
    if (short := ~nearly_reaches(ends, horizon) & (left > 0)).any():
        at = np.where(short, ends, np.inf).argmin()
        notes.append(
            f"The horizon, {show(horizon)}, is after the last follow-up of group "
            f"{some(labels[short].tolist())}. The curve is carried level from {ends[at]:.6g}, as "
            f"if none of the {100 * left[at]:.3g}% who are left had the event, so the mean is too "
            f"high and its error too small. Choose a horizon of at most {show(ends[at])}, or "
            "extrapolate with parametric_survival."
        )
    if spells.entry is not None:
        begins, used = np.full(len(labels), np.inf), spells.weight > 0
        np.minimum.at(begins, observed.groups.codes[used], spells.entry[used])
        if (late := begins > _LATE_START * horizon).any():
            notes.append(
                f"Nobody in group {some(labels[late].tolist())} is at risk before time "
                f"{begins[late].min():.6g}. The mean counts the time before the first entry in "
                "full, so it is that of those who are still free of the event then."
            )
    gaps = observed.warn_of_gaps(np.arange(len(labels)), np.minimum(ends, horizon))
    return (*map(warn, notes), *gaps)


def areas_under(
    observed: Observed, horizon: float, comparator: object, like: Curves, told: Told
) -> RestrictedMeans:
    """See `KaplanMeier.restricted_mean`. It has the level and the bootstrap of `like`."""
    spells, labels = observed.spells, observed.groups.text()
    reference = 0 if comparator is None else find_label(comparator, labels)
    if reference is None:
        raise DataError(f"comparator={comparator!r} is not a group. They are {some(labels)}.")
    if (empty := np.bincount(observed.groups.codes, spells.weight) == 0).any():
        raise DataError(f"Every weight in group {labels[empty.argmax()]!r} is zero. Remove it.")
    areas, heights = _areas(observed, horizon), observed.heights()
    found = Estimates.from_samples([Sample(restricted_means, areas, observed.plan)], like.level)
    if observed.variance == "model":
        found = replace(found, analytic=np.diag(_greenwood(observed, areas, heights)))
    own, others = np.eye(len(labels)), [at for at in range(len(labels)) if at != reference]
    names = [*labels, *(f"{labels[at]} vs {labels[reference]}" for at in others)]
    span = duration(horizon, spells.time_unit)
    said = f"The restricted mean is the area under each curve up to {span}."
    cautions = resampling_cautions(spells, observed.variance)
    notes = observed.warnings + _warn_of_follow_up(observed, horizon, heights)
    return RestrictedMeans(
        found.like(like),
        tuple(dict.fromkeys(notes + (cautions if like.resampled else ()))),
        pd.DataFrame({"group": names}),
        np.vstack([own, own[others] - own[reference]]),
        "Restricted mean survival",
        (spells.describe(), f"Horizon: {span}"),
        describe_errors(spells, observed.variance),
        f"Mean time free of the event, up to {span}",
        time_units(spells.time_unit),
        _palette=tuple(labels),
        _told=joined(told, Told(methods=[said])),
        _options_given={"comparator": labels[reference]},
        _span=span,
        _cautions=cautions,
    )
