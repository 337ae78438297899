"""Everything that a trial asked of its subjects, with holes where they did not answer."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from jaxcost.data.costs.panels.cells import Cell, Cells
from jaxcost.data.costs.panels.curves import cost_shares, utility_shares
from jaxcost.data.discounting import Discount
from jaxcost.data.time import per_year
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.tables.columns import Flags, Floats, Indices, show
from jaxcost.tables.time_units import PER_YEAR

BASELINE_COST, BASELINE_UTILITY = "baseline_cost", "baseline_utility"
NO_EFFECT = "none"
"""The effect of a trial that has only costs. Its totals are zero."""


class Valuation(Protocol):
    """The settings on which totals depend."""

    @property
    def horizon(self) -> float: ...
    @property
    def effect(self) -> str: ...
    @property
    def effect_unit(self) -> str | None: ...
    @property
    def discount(self) -> float: ...
    @property
    def effect_discount(self) -> float: ...
    @property
    def compounding(self) -> str: ...


class Series(NamedTuple):
    """One question, at each of the visits at which it is asked."""

    kind: str
    """"cost", "utility" or "qaly"."""
    category: str | None
    visits: tuple[int, ...] | None
    """Positions in the schedule. None for an amount that has no visit, such as a total."""
    values: Floats
    """[subject, visit] NaN where an answer is missing. After death, none is."""


class Panel(NamedTuple):
    """A trial's totals, or its answers at visits. Subjects are in the data's order."""

    series: tuple[Series, ...]
    """The costs, and then any utility or QALYs. The baseline cost is a series of its own."""
    categories: tuple[str, ...] = ()
    """Of the costs. There may be none."""
    schedule: tuple[float, ...] = ()
    """The times of the visits, from zero. There are none for totals."""
    time_unit: str | None = None
    when: Floats | None = None
    """[subject, visit] When each visit took place, if that is not just as scheduled."""
    death: Floats | None = None
    """[subject] The time of death, infinite for those who live. None if it was not given."""
    dead: Flags | None = None
    """[subject, visit] Whether they had died by then."""
    methods: tuple[str, ...] = ()
    """Sentences for a report: how the costs and QALYs were made."""

    @property
    def has_qalys(self) -> bool:
        """Whether there are utilities or QALYs."""
        return self.series[-1].kind != "cost"

    @property
    def size(self) -> int:
        """The number of subjects."""
        return len(self.series[0].values)

    @property
    def has_holes(self) -> bool:
        """Whether any answer is missing, even one that no total needs."""
        return any(np.isnan(series.values).any() for series in self.series)

    def select(self, keep: Flags | Indices) -> "Panel":
        """These subjects alone."""
        own: dict[str, Any] = {x: getattr(self, x) for x in ("when", "death", "dead")}
        own = {name: x[keep] for name, x in own.items() if x is not None}
        series = tuple(x._replace(values=x.values[keep]) for x in self.series)
        return self._replace(series=series, **own)

    def of_category(self, name: str) -> "Panel":
        """With the costs of one category alone."""
        kept = (x for x in self.series if x.category in (name, None))
        return self._replace(series=tuple(kept), categories=(name,))

    def last_asked(self, series: Series) -> float:
        """The time up to which a series is known."""
        return np.inf if series.visits in (None, (0,)) else self.schedule[series.visits[-1]]

    def visit_name(self, time: float) -> str:
        """As in "baseline" or "6 months"."""
        unit = (self.time_unit or "").removesuffix("s" if time == 1 else "")
        named = f"{time:g} {unit}" if unit else f"time {show(time)}"
        return "baseline" if time == 0 else named

    def answers(self) -> tuple[tuple[Cell, ...], Floats, Flags]:
        """The cells, and their [subject, cell] values and deaths, whatever the analysis."""
        cells = tuple(cell for series in self.series for cell in self._cells_of(series))
        values = np.hstack([series.values for series in self.series])
        return cells, values, np.hstack([self._dead_at(series) for series in self.series])

    def cells(self, settings: Valuation) -> Cells:
        """The answers, with what each adds to a total under these settings."""
        cells, values, dead = self.answers()
        shares = np.hstack([self._shares(series, settings) for series in self.series])
        known = np.zeros((self.size, max(len(self.categories), 1) + 1))
        if settings.effect == "survival":
            known[:, -1] = ~reaches(settings.horizon, self.lifetime)
        elif settings.effect == "life":
            end = np.minimum(self.lifetime, settings.horizon)
            discount = Discount(settings.effect_discount, settings.compounding, self.time_unit)
            known[:, -1] = discount.length(0 * end, end)
            if settings.effect_unit and self.time_unit:
                known[:, -1] *= PER_YEAR[settings.effect_unit] / PER_YEAR[self.time_unit]
        return Cells(cells, values, shares, dead, known)

    @property
    def lifetime(self) -> Floats:
        """[subject] The time of death, infinite for anyone who is not known to have died."""
        return np.full(self.size, np.inf) if self.death is None else self.death

    def _cells_of(self, series: Series) -> list[Cell]:
        kind, category = series.kind, series.category
        total = max(len(self.categories), 1)
        if kind == "cost":
            total = 0 if category is None else self.categories.index(category)
        what = "QALYs" if kind == "qaly" else kind if category is None else f"cost of {category}"
        if series.visits is None:
            return [Cell(what, kind, category, None, total)]
        column = BASELINE_COST if kind == "cost" else BASELINE_UTILITY
        return [
            Cell(f"{what} at {self.visit_name(x)}", kind, category, x, total, None if x else column)
            for x in (self.schedule[at] for at in series.visits)
        ]

    def _dead_at(self, series: Series) -> Flags:
        if self.dead is None or series.visits is None:
            return np.zeros(series.values.shape, bool)
        return self.dead[:, list(series.visits)]

    def _shares(self, series: Series, settings: Valuation) -> Floats:
        of_cost, shape = series.kind == "cost", series.values.shape
        if series.visits == (0,) or not (of_cost or settings.effect == "qaly"):
            return np.zeros(shape)
        if series.visits is None:
            return np.ones(shape)
        visits, horizon = list(series.visits), settings.horizon
        times = np.array(self.schedule)[visits]
        when = np.broadcast_to(times, shape) if self.when is None else self.when[:, visits]
        last = int((~reaches(times, horizon)).sum())
        horizon = float(times[last]) if reaches(horizon, times[last]) else horizon
        annual = settings.discount if of_cost else settings.effect_discount
        timing = (
            self.lifetime,
            horizon,
            last,
            Discount(annual, settings.compounding, self.time_unit),
        )
        if of_cost:
            return cost_shares(when, *timing)
        alive = ~self._dead_at(series)
        return utility_shares(when, alive, *timing) / per_year(self.time_unit, "Counting QALYs")
