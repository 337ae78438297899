"""Cost-effectiveness of strategies whose costs and effects come from models."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from numpy.typing import ArrayLike

from jaxcost.analyses.arms import plausible_wtp, wtp_values
from jaxcost.analyses.effectiveness import CostEffectiveness
from jaxcost.data.cost_settings import CostSettings
from jaxcost.inference.estimates import Estimates
from jaxcost.report.summary import Section


@dataclass(frozen=True, eq=False, repr=False)
class ModelledEffectiveness(CostEffectiveness):
    """A `CostEffectiveness` from a cost regression or from present values.

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> result = jc.cost_regression(trial, "arm", 1461).cost_effectiveness(comparator="standard")
    >>> result.net_health_cost(0)["estimate"].item() > 0
    True
    """

    _lines: tuple[str, ...]
    _errors: str

    @property
    def settings(self) -> dict[str, Any]:
        """The options as they were applied."""
        unused = ("method", "convention", "variance", "discount_step")
        return {name: value for name, value in super().settings.items() if name not in unused}

    def net_health_cost(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The difference in cost less wtp times that in effect: net benefit with its sign turned.

        `probability` is that of a net health cost below 0.
        """
        table = self.net_benefit(wtp)
        return table.assign(
            estimate=-table["estimate"], lower=-table["upper"], upper=-table["lower"]
        )

    def _opening(self, title: str) -> list[Section]:
        horizon, _, effect, discount, _ = self._method_lines()
        uncertainty = f"Uncertainty: {self._uncertainty(self._errors)}"
        return [Section(title, lines=[*self._lines, horizon, effect, discount, uncertainty])]


def modelled_effectiveness(
    estimates: Estimates,
    warnings: tuple[str, ...],
    settings: CostSettings,
    arms: pd.DataFrame,
    comparator: int,
    wtp: ArrayLike | None,
    stated_unit: str | None,
    lines: Sequence[str],
    errors: str,
) -> ModelledEffectiveness:
    """The estimates run strategy by strategy: cost, then effect."""
    plausible = plausible_wtp(settings, stated_unit, estimates.values.reshape(-1, 2))
    result = ModelledEffectiveness(
        estimates,
        warnings,
        settings,
        arms,
        comparator,
        wtp_values(wtp),
        plausible,
        tuple(lines),
        errors,
    )
    return result._with_notes([name for name, x in result._ratios.items() if x.gradient is None])
