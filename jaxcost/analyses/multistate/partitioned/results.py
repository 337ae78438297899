"""Results of a partitioned model, which say how much of each estimate is extrapolated."""

from dataclasses import dataclass, field, fields
from typing import TypeVar

import numpy as np
import pandas as pd

from jaxcost.analyses.multistate.curves.beyond import share_of, totals_of
from jaxcost.analyses.multistate.values.present_values import PresentValue, Strategy
from jaxcost.analyses.results.means import Means
from jaxcost.tables.columns import Floats


@dataclass(frozen=True, eq=False, repr=False)
class Extrapolated(Means):
    """Means whose table has the share of each that lies `beyond_follow_up`."""

    _beyond: Floats = field(kw_only=True)
    """The part of each of the estimates that falls after follow-up."""

    def _shares(self, contrasts: Floats) -> Floats:
        return share_of(contrasts @ self._beyond, self._estimates.estimate(contrasts))

    def tidy(self) -> pd.DataFrame:
        """One row per quantity: its keys, `estimate`, `se`, `lower`, `upper` and their `unit`; and
        the share of the estimate that comes `beyond_follow_up`.
        """
        return super().tidy().assign(beyond_follow_up=self._shares(self._contrasts))


@dataclass(frozen=True, eq=False, repr=False)
class ExtrapolatedValue(Extrapolated, PresentValue):
    """A present value whose tables have the share of each estimate `beyond_follow_up`."""

    def effects(self) -> pd.DataFrame:
        """As for any present value, with the share of each that comes `beyond_follow_up`."""
        table = super().effects()
        contrasts = np.eye(len(self._beyond))[-2:][: len(table)]
        return table.assign(beyond_follow_up=self._shares(contrasts))

    def _strategy(self) -> Strategy:
        return super()._strategy()._replace(beyond=totals_of(self._beyond))


E = TypeVar("E", bound=Extrapolated)


def extrapolated(kind: type[E], result: Means, beyond: Floats) -> E:
    """The same result, as one that knows these parts of its estimates."""
    return kind(**{x.name: getattr(result, x.name) for x in fields(result)}, _beyond=beyond)
