"""What Cox and parametric fits share: coefficients, tests, and errors of every kind."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.results.coefficient_tests import (
    chi_square_table,
    exponentiated,
    outside,
    wald,
    with_z,
)
from jaxcost.analyses.results.curves import Curve
from jaxcost.analyses.results.result import ContrastResult
from jaxcost.analyses.results.told import Told, joined
from jaxcost.analyses.results.wording import quoted_ratio, readable_terms
from jaxcost.analyses.survival.description import of_rows
from jaxcost.analyses.survival.hazard_fits import HazardFit
from jaxcost.data.profiles import read_profiles, warn_outside
from jaxcost.data.survival.spells import describe_errors, resampling_cautions
from jaxcost.errors import DataError
from jaxcost.inference.curves import Curves
from jaxcost.inference.samples import evaluate
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, column, numbers
from jaxcost.tables.options import Table

if TYPE_CHECKING:
    from matplotlib.axes import Axes


F = TypeVar("F", bound=HazardFit)


class Recurrence(NamedTuple):
    """What a model of recurrent events adds."""

    clock: str
    counted: bool
    """Whether it depends on the number of earlier events."""
    max_count: int | None


@dataclass(frozen=True, eq=False, repr=False)
class Regression(ContrastResult, Generic[F]):
    """A fitted model of hazards."""

    _fit: F
    _recurrence: Recurrence | None

    @property
    def log_likelihood(self) -> float:
        """The maximised log-likelihood; for a Cox model, the partial one."""
        return float(self._fit.found.final.value)

    @property
    def aic(self) -> float:
        """Akaike's criterion. Cox and parametric models cannot be compared by it."""
        return 2 * len(self._fit.names) - 2 * self.log_likelihood

    def tidy(self) -> pd.DataFrame:
        """The coefficients, with their errors and tests.

        Returns:
            A table with a row for each `term`. It has the `estimate`, its standard error `se`, and
            the confidence limits `lower` and `upper`; and Wald's `z` with its two-sided `p_value`.
            These test for zero, except that a Weibull or power-law `shape` is tested against 1. The
            estimates are not exponentiated.
        """
        return with_z(super().tidy(), self._nulls())

    def _applied(self) -> dict[str, Any]:
        return {"variance": self._fit.variance}

    def _bootstrap_cautions(self) -> tuple[str, ...]:
        return resampling_cautions(self._fit.spells, self._fit.variance)

    def hazard_ratios(self) -> pd.DataFrame:
        """The factor by which each covariate multiplies the hazard.

        Returns:
            A table with a row for each covariate's `term`. `estimate`, `lower` and `upper` are the
            exponentials of the coefficient and its limits, and `p_value` tests for a ratio of 1.
            For recurrent events they are ratios of rates.

        Raises:
            DataError: If a parametric model's hazards are not proportional, as under the default
                `covariates="aft"`.
        """
        return exponentiated(self.tidy().iloc[self._fit.ratio_terms()], ["term"])

    def wald_tests(self) -> pd.DataFrame:
        """For each term of the formula, the test that all its coefficients are zero.

        A categorical or spline term has several coefficients, which are tested together.

        Returns:
            A table with a row for each `term`. It has the chi-square `statistic`, its degrees of
            freedom `df`, and the `p_value`.
        """
        identity = np.eye(len(self._fit.names))
        tests = {k: wald(self._estimates, identity[own]) for k, own in self._fit.terms.items()}
        return chi_square_table("term", tests)

    def compare(self, other: "Regression[Any]") -> pd.DataFrame:
        """Test the smaller of two nested fits against the larger.

        The likelihood-ratio test assumes independent rows. The Wald test uses the larger fit's
        errors, so prefer it when those are clustered.

        Args:
            other: Another fit of this class to the same rows. It may be the smaller or the larger.

        Returns:
            A table with a row for each `test`, "likelihood ratio" and "Wald". It has the chi-square
            `statistic`, its degrees of freedom `df`, and the `p_value`. The Wald test is left out
            if the smaller fit is not a linear restriction of the larger.

        Raises:
            DataError: If the fits are not nested, or differ in their class, rows, offsets, strata
                or rule for ties.
        """
        if type(other) is not type(self):
            raise DataError("Only two Cox fits, or two parametric fits, can be compared.")
        small, large = other._fit, self._fit
        if (extra := len(large.names) - len(small.names)) < 0:
            return other.compare(self)
        rows = [(x.entry, x.exit, x.event, x.weight) for x in (small.spells, large.spells)]
        if not all(np.array_equal(*pair) for pair in zip(*rows, strict=True)):
            raise DataError(
                "The fits are of different rows, so their likelihoods cannot be compared. "
                "If only one is cut by season, read its wald_tests()."
            )
        if set(small.coding.offsets) != set(large.coding.offsets):
            raise DataError("The fits have different offsets, so they are not nested. Compare aic.")
        if extra == 0:
            raise DataError(
                "The fits are of one size, so neither is nested in the other. Compare aic."
            )
        embedding = large.embed(small)
        large.warn_of_dependence("Likelihood-ratio tests", "Read the robust Wald test.")
        tests = {"likelihood ratio": (2 * (self.log_likelihood - other.log_likelihood), extra)}
        if embedding is not None:
            contrasts = outside(embedding) @ np.linalg.inv(large.transform)
            tests["Wald"] = wald(self._estimates, contrasts)
        return chi_square_table("test", tests)

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw each covariate's hazard ratio with its interval.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.

        Returns:
            The Matplotlib axes that were drawn on.
        """
        from jaxcost.report.curve_plots import ratios

        return ratios(
            ax, self.hazard_ratios(), f"Hazard ratio, with {100 * self.level:g}% interval"
        )

    @abstractmethod
    def _model(self) -> Told:
        """The model in sentences."""

    def _account(self) -> Told:
        rows = self._told if self._recurrence else of_rows(self._fit.spells, self._fit.variance)
        return joined(self._model(), rows)

    def _ratios(self) -> tuple[str, pd.DataFrame]:
        """What the covariates multiply, and by how much."""
        return "rate of events" if self._recurrence else "hazard", self.hazard_ratios()

    def _caption(self) -> str:
        if self._ratios()[1].empty:
            return ""
        return f"{super()._caption()} A ratio of 1 means no effect."

    def _findings(self, currency: str | None) -> list[str]:
        what, table = self._ratios()
        rest = ", with the other terms held fixed" if len(table) > 1 else ""
        return [
            f"{term} multiplies the {what} by {quoted_ratio(row, self.level)}{rest}."
            for term, row in readable_terms(table)
        ]

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        return pd.DataFrame({"term": list(self._fit.names)}), np.eye(len(self._fit.names))

    def _profiles(self, profiles: Table | dict[str, Any] | None) -> pd.DataFrame:
        frame = read_profiles(profiles)
        if self._recurrence and self._recurrence.max_count and "count" in frame:
            return frame.assign(
                count=np.minimum(numbers(frame, "count"), self._recurrence.max_count)
            )
        return frame

    def _warn_outside(self, profiles: pd.DataFrame) -> tuple[str, ...]:
        """Warn of profiles that are beyond the fitted range of a number."""
        names = [x for x in self._fit.coding.columns if x not in self._fit.coding.levels]
        given = pd.DataFrame({name: column(profiles, name) for name in names})
        return warn_outside(given, {name: column(self._fit.spells.frame, name) for name in names})

    def _nulls(self) -> Floats:
        """The value of each parameter that its z tests."""
        return np.zeros(len(self._fit.names))

    def _heading(self, title: str, lines: list[str]) -> list[Section]:
        spells = self._fit.spells
        clock = {"total": "time since entry", "gap": "time since the last event"}
        uncertainty = self._uncertainty(describe_errors(spells, self._fit.variance))
        lines = [
            spells.describe(),
            *lines,
            *([f"Clock: {clock[self._recurrence.clock]}"] if self._recurrence else []),
        ]
        lines += [f"Log-likelihood: {self.log_likelihood:,.3f}; AIC: {self.aic:,.3f}"]
        table = self.tidy() if self._fit.names else None
        return [
            Section(title, lines=[*lines, f"Uncertainty: {uncertainty}"]),
            Section("Coefficients", table),
        ]

    def _curves(self, read: Callable[..., Any], extra: Any, size: int, scale: str) -> Curves:
        """What `read` gives of this fit, with robust errors."""
        sample = self._fit.sample(read, extra)
        values = evaluate(sample)[:size]
        if not np.isfinite(values).all():
            raise DataError(
                "A prediction is not finite: a profile or a time is far outside the data."
            )
        return Curves.of(sample, values, scale, self.level)

    def _as_curve(
        self,
        curves: Curves,
        keys: pd.DataFrame,
        quantity: str,
        notes: tuple[str, ...],
        stepped: bool,
    ) -> Curve:
        """A prediction as a result, bootstrapped as this fit was."""
        errors = describe_errors(self._fit.spells, self._fit.variance)
        whom = "for the profiles at the foot of the page" if "profile" in keys else "at baseline"
        said = f"The estimates are that model's predictions, {whom}."
        return Curve(
            curves.like(self._estimates),
            self._warnings + notes,
            keys,
            quantity,
            ("Predicted by the model",),
            errors,
            stepped,
            _time_unit=self._fit.spells.time_unit,
            _told=joined(self._account(), Told(methods=[said])),
        )


def along_visits(times: Floats, visits: Any, model: Recurrence | None) -> tuple[Floats, Floats]:
    """Gap times, and the sums of a gap-clock curve there that give it along a history of visits."""
    if model is None or model.clock != "gap" or model.counted:
        raise DataError("visits= needs a renewal model: clock='gap', and no use of 'count'.")
    renewals = np.unique(np.append(0, arguments.non_negative_values("visits", visits)))
    done = np.maximum(np.searchsorted(renewals, times) - 1, 0)
    whole = np.arange(len(renewals) - 1) < done[:, None]
    return np.append(np.diff(renewals), times - renewals[done]), np.hstack(
        [whole, np.eye(len(times))]
    )
