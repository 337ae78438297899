"""What every result of costs and effects by arm shares, whichever analysis made it."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.decisions.description import of_arms
from jaxcost.analyses.decisions.findings import Teller
from jaxcost.analyses.decisions.method import Basis, Method
from jaxcost.analyses.decisions.ratios import Ratio
from jaxcost.analyses.results.result import ContrastResult, E, Result, labelled_matrix, warned
from jaxcost.analyses.results.told import Told
from jaxcost.errors import DataError, warn
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.functions import Rows
from jaxcost.inference.intervals import Floats
from jaxcost.report.page import Contents
from jaxcost.report.summary import Section, format_number
from jaxcost.tables.columns import some


@dataclass(frozen=True, eq=False, repr=False)
class ArmResult(Result[E]):
    """Costs and effects by arm, with a comparator. The estimates run arm by arm: cost, effect."""

    _method: Method
    _follow_up: pd.DataFrame
    _comparator: int

    @property
    def arms(self) -> tuple[str, ...]:
        """The labels of the arms, or strategies, in the order of the tables."""
        return tuple(self._follow_up["group"])

    @property
    def comparator(self) -> str:
        """The arm that is subtracted in every difference."""
        return self.arms[self._comparator]

    def _applied(self) -> dict[str, Any]:
        return {**self._method.options, "comparator": self.comparator}

    def _account(self) -> Told:
        return of_arms(self._method, self._follow_up, self.comparator, self._estimates)

    def _teller(self, currency: str | None) -> Teller:
        return Teller(self._method.basis, self.level, currency, self._method.noun)

    def _report_of(self, contents: Contents, currency: str | None) -> Contents:
        add = self._method.report
        return contents if add is None else add(self, contents, currency)

    def follow_up(self) -> pd.DataFrame:
        """How many subjects each arm has, and how their follow-up ended.

        Returns:
            A table with a row for each arm.

            - `group`: the arm. A comparison of present values has only this column.
            - `subjects`: the number analysed.
            - `deaths`: for visits with a column of death, how many died by the horizon.

            Records with follow-up also have these.

            - `records`: the number of cost records.
            - `died`, `censored`: how many died, or were censored, before the horizon.
            - `at_horizon`: how many were followed to the horizon.
            - `largest_weight`: the largest inverse probability of being uncensored. A large one
              means that a few subjects stand for many.
        """
        return self._follow_up.copy()

    def _means(self) -> Floats:
        """The contrasts [arm, (cost, effect), estimate] that pick each arm's means."""
        return np.eye(2 * len(self.arms)).reshape(len(self.arms), 2, -1)

    def _differences(self) -> dict[str, Floats]:
        """The pair of contrasts, cost and effect, of each arm against the comparator."""
        means, comparator = self._means(), self.comparator
        return {
            f"{label} vs {comparator}": pair - means[self._comparator]
            for label, pair in zip(self.arms, means, strict=True)
            if label != comparator
        }

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        pairs = [*zip(self.arms, self._means(), strict=True), *self._differences().items()]
        keys = [(label, term) for label, _ in pairs for term in ("cost", "effect")]
        return pd.DataFrame(keys, columns=["group", "term"]), np.vstack([pair for _, pair in pairs])

    @property
    def _per(self) -> str:
        return self._method.basis.per

    def _with_units(self, table: pd.DataFrame) -> pd.DataFrame:
        """The units by term, in `attrs`: programs unpack these tables' rows by position."""
        units = self._method.basis.units
        kinds = table["term"].str.extract(f"({'|'.join(units)})", expand=False)
        table.attrs["unit"] = dict(
            zip(table["term"], kinds.map(units).fillna("share"), strict=True)
        )
        return table

    @staticmethod
    def _shown(table: pd.DataFrame) -> pd.DataFrame:
        return table.assign(unit=table["term"].map(table.attrs["unit"]))

    def _heading(self, title: str) -> Section:
        method = self._method
        clustered = f", clustered by {method.cluster}" if method.cluster else ""
        uncertainty = f"Uncertainty: {self._uncertainty(method.errors)}{clustered}"
        return Section(title, lines=[*method.lines, *method.told.lines, uncertainty])

    def _opening(self, title: str) -> list[Section]:
        name = "Follow-up to the horizon" if "censored" in self._follow_up else "Subjects analysed"
        return [self._heading(title), Section(name, self._follow_up)]


class MeansByArm(ArmResult[Estimates], ContrastResult):
    """Each arm's mean cost and effect, and its differences from the comparator."""

    def tidy(self) -> pd.DataFrame:
        """Each arm's mean cost and effect per patient, and their differences from the comparator.

        Returns:
            A table with a row for each `group` and `term`. Its `attrs["unit"]` gives the unit of
            each term.

            - `group`: an arm; or a difference, as in "new vs standard", which is the arm minus the
              comparator.
            - `term`: "cost", in money; or "effect", which is a time, a probability or QALYs.
            - `estimate`, `se`: the estimate and its standard error.
            - `lower`, `upper`: its confidence limits, at the result's `level`.
        """
        return self._with_units(super().tidy())

    def _mean_sections(self, title: str) -> list[Section]:
        direction = [f"Differences are the arm minus the comparator, {self.comparator}."]
        means = Section(
            "Means", self._shown(MeansByArm.tidy(self)), direction if len(self.arms) > 1 else []
        )
        return [*self._opening(title), means]


@dataclass(frozen=True, eq=False, repr=False)
class Valued(ArmResult[E]):
    """A result that values effects in money, at a willingness to pay (`wtp`) per unit of effect."""

    _wtp: tuple[float, ...]
    _plausible_wtp: float
    """Above this, a willingness to pay was probably meant per year and not per day."""

    def _applied(self) -> dict[str, Any]:
        return super()._applied() | {"wtp": self._wtp}

    def _thresholds(self, wtp: ArrayLike | None) -> Floats:
        """The given values, or else the analysis's own."""
        if wtp is None and not self._wtp:
            raise DataError("Give a willingness to pay per unit of effect, as wtp=.")
        if wtp is None:
            return np.array(self._wtp)
        values = arguments.non_negative_values("wtp", wtp)
        self._warn_of_unit(values.max())
        return values

    def _warn_of_unit(self, wtp: float) -> tuple[str, ...]:
        message = (
            f"A willingness to pay of {format_number(wtp)} is read as per {self._per}. If it is "
            "per life-year, set effect_unit='years'; if not, state the effect_unit to confirm it."
        )
        return (warn(message),) if wtp > self._plausible_wtp else ()

    @abstractmethod
    def _equal_effects(self) -> list[str]:
        """The comparisons whose effects are equal."""


class WithRatios(Valued[Estimates], ContrastResult):
    """A result whose table ends in ratios of its contrasts."""

    @abstractmethod
    def _quotients(self) -> dict[tuple[str, str], Ratio]:
        """The ratios, by group and term."""

    def tidy(self) -> pd.DataFrame:
        """The estimated costs and effects, and then their ratios, as one table.

        A ratio's standard error is by the delta method, and its limits are Fieller's. Where its
        confidence set is not an interval, the limits are −inf and inf, and `note` describes the
        set.

        Returns:
            A table with a row for each `group` and `term`. Its `attrs["unit"]` gives the unit of
            each term.

            - `group`: an arm; or a difference, as in "new vs standard", which is the arm minus the
              comparator.
            - `term`: "cost", in money; "effect", which is a time, a probability or QALYs; or
              "icer", in money per unit of effect. `ComplierEffects` lists its own terms.
            - `estimate`, `se`: the estimate and its standard error.
            - `lower`, `upper`: its confidence limits, at the result's `level`.
            - `note`: for an ICER, what it means, such as "dominant". It is empty for a mean.
        """
        rows = [(*key, *x.row(key[1].endswith("icer"))) for key, x in self._quotients().items()]
        means = ContrastResult.tidy(self).assign(note="")
        ratios = [pd.DataFrame(rows, columns=means.columns)] if rows else []
        return self._with_units(pd.concat([means, *ratios], ignore_index=True))

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of the estimates; for the ratios, by the delta method.

        Returns:
            A square table with a row and a column for each row of `tidy()`, labelled by `group` and
            `term`.
        """
        return labelled_matrix(self._estimates.covariance(slopes_of(self)), self.tidy().iloc[:, :2])

    def _rows(self) -> Rows:
        pairs = [found.pair for found in self._quotients().values()]
        return super()._rows()._replace(ratios=np.array(pairs) if pairs else None)


def slopes_of(result: WithRatios) -> Floats:
    """[row, estimate] The contrast that is each row to first order."""
    return np.vstack([result._terms()[1], *(x.gradient for x in result._quotients().values())])


V = TypeVar("V", bound=Valued[Any])


def with_notes(result: V) -> V:
    """A new result with the warnings about its wtp, and about ratios that are not finite."""
    notes = result._warn_of_unit(max(result._wtp, default=0))
    if equal := result._equal_effects():
        message = f"The effects are equal in {some(equal)}, so the ICER is not finite."
        notes += (warn(f"{message} Compare the costs."),)
    return warned(result, notes)


def wtp_values(wtp: ArrayLike | None) -> tuple[float, ...]:
    """The distinct values of an analysis's willingness to pay."""
    return (
        () if wtp is None else tuple(np.unique(arguments.non_negative_values("wtp", wtp)).tolist())
    )


def middle_wtp(values: Sequence[float] | Floats) -> float:
    """The one that a picture shows, of several. Of two in the middle it is the earlier."""
    return float(values[(len(values) - 1) // 2])


def plausible_wtp(basis: Basis, stated_unit: str | None, means: Floats) -> float:
    """Whatever the currency, few would pay a hundred times what care costs now.

    `means` is [arm, (cost, effect)].
    """
    cost, life = np.abs(means).sum(axis=0)
    short = stated_unit is None and basis.effect_unit not in (None, "years")
    return 100 * cost / life if short and cost * life > 0 else np.inf


def require_comparison(arms: Sequence[str]) -> None:
    """Refuse to compare a single arm."""
    if len(arms) < 2:
        raise DataError("A comparison needs two arms or more. Name their column with group=.")
