"""What a decision must be told of the analysis that gave its costs and effects."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from jaxcost.analyses.results.result import MONEY, time_units
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import duration
from jaxcost.report.page import Contents


@dataclass(frozen=True)
class Basis:
    """What the costs and effects are of. Only those on one basis can be compared."""

    horizon: float | None
    """None for totals that came with no word of it."""
    time_unit: str | None
    effect: str
    """One of "life", "survival" and "qaly"; or "none", where there are only costs."""
    effect_unit: str | None
    discount: float
    effect_discount: float
    compounding: str

    @property
    def per(self) -> str:
        """The unit of effect, as in a price per that."""
        life = f"life-{self.effect_unit[:-1]}" if self.effect_unit else "unit of lifetime"
        return {"life": life, "survival": "survivor", "qaly": "QALY"}.get(self.effect, "unit")

    @property
    def plural(self) -> str:
        """Several units of effect."""
        return self.per.replace("unit", "units") if "unit" in self.per else f"{self.per}s"

    @property
    def units(self) -> dict[str, str]:
        """Of each kind of term."""
        effects = {"life": time_units(self.effect_unit), "survival": "probability", "qaly": "QALYs"}
        ratio = f"{MONEY} per {self.per}"
        return {
            "cost": MONEY,
            "effect": effects.get(self.effect, ""),
            "benefit": MONEY,
            "icer": ratio,
        }

    @property
    def span(self) -> str:
        """The horizon in words."""
        if self.horizon is None:
            return "the period of the totals"
        return duration(self.horizon, self.time_unit, spelled=False)

    @property
    def words(self) -> str:
        """The horizon in a sentence, where a small number is spelled out."""
        return self.span if self.horizon is None else duration(self.horizon, self.time_unit)

    def lines(self, compounding: str | None = None) -> list[str]:
        """The horizon, the effect and the discounting, for a summary."""
        unit = self.effect_unit or "the data's unit of time"
        effect = {
            "life": f"restricted mean lifetime, in {unit}",
            "survival": "probability of being alive at the horizon, not discounted",
            "qaly": "quality-adjusted life-years",
        }.get(self.effect)
        discount = "none"
        if self.discount or self.effect_discount:
            costs, effects = 100 * self.discount, 100 * self.effect_discount
            how = compounding or self.compounding
            how = "stepped: the first year is not discounted" if how == "stepped" else how
            also = f", effects {effects:g}%" if effect else ""
            discount = f"costs {costs:g}% a year{also} ({how})"
        horizon = self.span
        if self.horizon is not None and self.time_unit is None:
            horizon = f"{self.horizon:,.10g}"
        return [
            f"Horizon: {horizon}",
            *([f"Effect: {effect}"] if effect else []),
            f"Discounting: {discount}",
        ]


@dataclass(frozen=True, eq=False)
class Method:
    """An analysis in its own words."""

    basis: Basis
    options: Mapping[str, Any]
    """For the result's `settings`."""
    lines: tuple[str, ...]
    """The head of the summary."""
    errors: str
    """Where the standard errors come from, without a bootstrap."""
    cluster: str | None = None
    report: Callable[[Any, Contents, str | None], Contents] | None = None
    """Adds what only the analysis can say to a report, given the result and the currency."""
    told: Told = field(default_factory=Told)
    """Its subgroup, who was left out, and its own lines, tables, methods and figures."""
    noun: str = "arm"
    """What is compared."""
    compounding: str | None = None
    """How discounting was done, if the basis does not say it."""
