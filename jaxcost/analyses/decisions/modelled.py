"""Cost-effectiveness of strategies whose costs and effects come from models."""

import pandas as pd
from numpy.typing import ArrayLike

from jaxcost.analyses.decisions.effectiveness import CostEffectiveness
from jaxcost.report.summary import Section


class ModelledEffectiveness(CostEffectiveness):
    """A `CostEffectiveness` whose means come from a cost regression or from present values.

    It has the same tables and plots, and also `net_health_cost`. `tidy()` has each arm's mean
    "cost" and "effect" per patient, their differences from the comparator, and each "icer".

    >>> import jaxcost as jc
    >>> trial = jc.simulate.trial_data(seed=0)
    >>> result = jc.cost_regression(trial, "arm", 1461).cost_effectiveness(comparator="standard")
    >>> result.net_health_cost(0)["estimate"].item() > 0
    True
    """

    def net_health_cost(self, wtp: ArrayLike | None = None) -> pd.DataFrame:
        """The net health cost of each arm against the comparator: net benefit with its sign turned.

        It is the difference in cost, less `wtp` times the difference in effect. Below zero, the arm
        is better value than the comparator.

        Args:
            wtp: One or more values of willingness to pay, in money per unit of effect. By default
                the analysis's own, or else a grid.

        Returns:
            A table with a row for each comparison and willingness to pay.

            - `group`: the comparison, as in "new vs standard".
            - `wtp`, `per`: the willingness to pay, and the unit of effect that it is for.
            - `estimate`, `se`, `lower`, `upper`: the net health cost in money per patient, its
              standard error and its confidence limits.
            - `probability`: the probability that the net health cost is below zero.

        Raises:
            DataError: If a `wtp` is negative or not finite.
        """
        table = self.net_benefit(wtp)
        return table.assign(
            estimate=-table["estimate"], lower=-table["upper"], upper=-table["lower"]
        )

    def _opening(self, title: str) -> list[Section]:
        return [self._heading(title)]
