"""How the net benefit moves with each input: at the margin, and between its limits."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.decisions.inputs.names import FITS, names_in
from jaxcost.errors import DataError
from jaxcost.inference.inputs.supplying import values_of
from jaxcost.inference.inputs.uncertain import Uncertain
from jaxcost.inference.intervals import Floats, critical_value
from jaxcost.inference.models.modelled import Modelled
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.tables.columns import some

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED = ("input", "group", "wtp", "net_benefit", "low", "high", "at_low", "at_high")


class Sensitivity(pd.DataFrame):  # type: ignore[misc]
    """A table of one-way sensitivity analyses: a pandas frame whose `plot` is a tornado.

    `StrategyComparison.sensitivity` returns it, and describes its columns.

    >>> import jaxcost as jc
    >>> def value(rate, cost):
    ...     model = jc.StateModel({("alive", "dead"): jc.Exponential(rate)}, "alive")
    ...     return model.present_value(300, state_costs={"alive": cost})
    >>> values = {"old": value(0.2, 0), "new": value(0.1, jc.Uncertain(150, se=20, name="price"))}
    >>> table = jc.compare_present_values(values, comparator="old", wtp=400).sensitivity()
    >>> table[["input", "derivative", "elasticity", "share"]].round(3)
       input  derivative  elasticity  share
    0  price       -10.0        -3.0    1.0
    """

    @property
    def _constructor(self) -> Any:
        return _frame

    def tidy(self) -> pd.DataFrame:
        """The same table as a plain pandas frame.

        Returns:
            A copy, with the rows and columns that `StrategyComparison.sensitivity` describes.
        """
        return pd.DataFrame(self).copy()

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        group: str | None = None,
        wtp: float | None = None,
        most: int = 15,
        currency: str | None = None,
    ) -> "Axes":
        """Draw the tornado: the net benefit with each input in turn at its two limits.

        Args:
            ax: The matplotlib axes to draw on. By default a new figure is made.
            group, wtp: Which comparison and willingness to pay, if the table has several.
            most: How many inputs to show, the widest first.
            currency: A sign or code for amounts of money, such as "€" or "CHF". It converts
                nothing.

        Returns:
            The matplotlib axes that were drawn on.

        Raises:
            DataError: If `group` and `wtp` do not pick one comparison and one willingness to pay
                from the table.
        """
        from jaxcost.report.sensitivity_plots import tornado

        table = self.tidy()
        for name, asked in (("group", group), ("wtp", wtp)):
            held = list(dict.fromkeys(table[name]))
            table = table if asked is None else table[table[name] == asked]
            if table[name].nunique() != 1:
                shown = some([repr(x) if isinstance(x, str) else f"{x:g}" for x in held])
                raise DataError(f"A tornado is for one {name}. Give {name}= as one of {shown}.")
        most = arguments.whole("most", most, 1)
        return tornado(ax, table, most, self.attrs.get("per", "unit of effect"), currency)


def _frame(*parts: Any, **options: Any) -> pd.DataFrame:
    """What pandas makes from such a table is one too, if it can still be plotted."""
    table = Sensitivity(*parts, **options)
    return table if set(_PLOTTED) <= set(table.columns) else pd.DataFrame(table)


def _limits(own: Uncertain, level: float, vary: float) -> tuple[float, float, str]:
    if own.limits is not None:
        return *own.limits, "given limits"
    if own.se:
        low, high = own.quantiles([(1 - level) / 2, (1 + level) / 2])
        return low, high, f"{100 * level:g}% interval"
    low, high = np.clip(own.value + abs(own.value) * vary * np.array([-1, 1]), *own.support)
    return low, high, f"fixed, and varied by {100 * vary:g}%"


def _at_limits(estimates: Modelled, limits: Floats) -> Floats:
    """[input, limit, estimate] With each input in turn at each of its limits."""
    count = len(estimates.given)
    if not count:
        return np.zeros((0, 2, len(estimates.values)))
    rows = np.where(
        np.eye(count, dtype=bool)[:, None], limits[..., None], *values_of(estimates.given)
    )
    found = estimates.model.at(rows.reshape(-1, count)).reshape(count, 2, -1)
    for at, side in np.argwhere(~np.isfinite(found).all(axis=2))[:1]:
        raise DataError(
            f"The model has no answer with {estimates.given[at].name!r} at {limits[at, side]:g}. "
            "Give that input limits=, or a law that keeps it possible, such as 'lognormal'."
        )
    return found


def sensitivity_of(
    estimates: Modelled, pairs: Mapping[str, Floats], wtp: Floats, vary: float, per: str
) -> Sensitivity:
    """See `StrategyComparison.sensitivity`. `pairs` has each comparison's cost and effect."""
    given, level, names = estimates.given, estimates.level, names_in(estimates)
    if not names:
        raise DataError(
            "Nothing in this comparison is fitted or uncertain. Give the inputs that you want to "
            "vary as Uncertain(value, se=…, name=…), with se=0 for those that are fixed."
        )
    vary = arguments.fraction("vary", vary)
    own = pd.DataFrame(
        [(x.name, x.value, x.se, *_limits(x, level, vary)) for x in given],
        columns=["input", "value", "se", "low", "high", "note"],
    ).astype(dict.fromkeys(["value", "se", "low", "high"], float))
    moved, tables = _at_limits(estimates, own[["low", "high"]].to_numpy()), []
    for group, (cost, effect) in pairs.items():
        for price in wtp:
            contrast = price * effect - cost
            benefit, slopes = estimates.estimate(contrast).item(), estimates.slopes @ contrast
            parts = np.append(
                (slopes * own["se"]) ** 2, max(contrast @ estimates.sampling @ contrast, 0)
            )
            shares = safe_divide(parts, parts.sum())
            with np.errstate(divide="ignore", invalid="ignore"):
                elasticity = np.where(slopes == 0, 0, slopes * own["value"] / benefit)
            at_low, at_high = (moved @ contrast).T
            table = own.assign(
                derivative=slopes,
                elasticity=elasticity,
                share=shares[:-1],
                at_low=at_low,
                at_high=at_high,
            ).to_dict("records")
            if FITS in names:
                reach = critical_value(level) * np.sqrt(parts[-1])
                note = (
                    f"{100 * level:g}% interval from all fitted parameters, which have no one value"
                )
                ends = {"at_low": benefit - reach, "at_high": benefit + reach}
                table.append({"input": FITS, "share": shares[-1], "note": note} | ends)
            table.sort(key=lambda row: -abs(row["at_high"] - row["at_low"]))
            tables += [
                row | {"group": group, "wtp": price, "net_benefit": benefit} for row in table
            ]
    order = ["input", "group", "wtp", "value", "se", "derivative", "elasticity", "share", "low"]
    found = Sensitivity(
        tables, columns=[*order, "high", "at_low", "at_high", "net_benefit", "note"]
    )
    found.attrs["per"] = per
    return found
