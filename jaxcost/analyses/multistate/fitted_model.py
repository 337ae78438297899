"""How do patients move between states, and what follows? Multi-state models."""

from collections.abc import Collection, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.multistate.by_group import states_by_group
from jaxcost.analyses.multistate.curves.answers import Question, estimates_of
from jaxcost.analyses.multistate.curves.result import StateCurve
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.description import of_fit
from jaxcost.analyses.multistate.fitting.comparisons import likelihood_gain, nested_tests
from jaxcost.analyses.multistate.fitting.hazards import fit_states
from jaxcost.analyses.multistate.fitting.options import PREVIOUS
from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.multistate.fitting.terms import reported_terms
from jaxcost.analyses.multistate.predictions import StateQuestions, points
from jaxcost.analyses.multistate.q_twist import QTwist, compare_arms
from jaxcost.analyses.results.coefficient_tests import chi_square_table, exponentiated, wald, with_z
from jaxcost.analyses.results.result import ContrastResult
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.results.told import Told
from jaxcost.analyses.results.wording import quoted_ratio, readable_terms
from jaxcost.analyses.survival.families import AnyFamily, frozen
from jaxcost.arguments import Options
from jaxcost.data.multistate.container import StateData, notes_of, paths_of
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError
from jaxcost.inference.intervals import critical_value
from jaxcost.kernels.multistate.process import DEFAULT_GRID
from jaxcost.report.summary import Section
from jaxcost.tables.columns import Floats, count
from jaxcost.tables.options import listed

if TYPE_CHECKING:
    from matplotlib.axes import Axes

EM_REPLICATES = 200


@dataclass(frozen=True, eq=False, repr=False)
class MultiStateFit(ContrastResult, StateQuestions):
    """A fitted multi-state model from `multistate`, with all that can be predicted from it.

    `tidy()` has the parameters of each transition. `occupancy()` says where patients are over time;
    `time_in_states()`, `mean_qal()` and `qal_survival()` say how long and how well they live; and
    `present_value()` adds costs. Predictions from a bootstrapped fit are bootstrapped alike.

    >>> import jaxcost as jc
    >>> paths, utilities = jc.datasets.stanford_paths(), {"waiting": 0.3, "transplanted": 0.8}
    >>> fit = jc.multistate(paths, hazards="exponential")
    >>> fit.mean_qal(utilities, horizon=365).tidy()["estimate"].round().item()
    149.0
    >>> len(fit.occupancy(30).tidy()), len(fit.transition_probabilities(30).tidy())
    (3, 6)
    >>> len(fit.time_in_states().tidy()), len(fit.qal_survival(80, utilities).tidy())
    (3, 1)
    >>> len(fit.qal_density(80, utilities).tidy()), len(fit.qal_quantiles(0.5, utilities).tidy())
    (1, 1)
    >>> fit.present_value(365, state_costs={"waiting": 90}).tidy()["term"].tolist()
    ['waiting', 'total']
    >>> linked = jc.multistate(paths, hazards="exponential", dependence=True)
    >>> len(linked.hazard_ratios()), linked.dependence_test()["test"].tolist()
    (1, ['Wald', 'likelihood ratio'])
    """

    _fit: StateFit
    _keys: pd.DataFrame
    _states: States
    _time_unit: str | None

    @property
    def log_likelihood(self) -> float:
        """The sum over the transitions that have parameters. A Cox model's is the partial one."""
        if not len(self._fit.parameters):
            raise DataError("A model with no parameters has no likelihood to compare.")
        return self._fit.log_likelihood

    @property
    def aic(self) -> float:
        """Akaike's criterion, for comparing parametric models of the same paths."""
        return 2 * self._fit.free_parameters - 2 * self.log_likelihood

    def tidy(self) -> pd.DataFrame:
        """The parameters of every transition.

        Exponential and Weibull hazards have a `rate` per unit of time, and a Weibull one a `shape`.
        Where every covariate is zero, the cumulative hazard is (rate · t)^shape. A transition
        without parameters has its "cumulative hazard" over all of follow-up, at the mean of any
        offset. Normal intervals for all these are on the log scale. A covariate that multiplies the
        hazard has its log hazard ratio.

        Returns:
            A table with a row for each `transition` and `term`. It has the `estimate`, its standard
            error `se`, and the confidence limits `lower` and `upper`.
        """
        table = super().tidy()
        if self._estimates.resampled is None:
            positive = table["term"].str.fullmatch(r"rate|shape|cumulative hazard|P\(length = .*")
            positive &= ~self._keys["ratio"] & ~self._keys["signed"] & (table["estimate"] > 0)
            own = table[positive]
            factor = np.exp(
                np.minimum(critical_value(self.level) * own["se"] / own["estimate"], 700)
            )
            most = np.where(own["term"].str.startswith("P("), 1, np.inf)
            table.loc[positive, "lower"] = own["estimate"] / factor
            table.loc[positive, "upper"] = np.minimum(own["estimate"] * factor, most)
        return table

    def hazard_ratios(self) -> pd.DataFrame:
        """The factor by which each covariate multiplies the hazard of each transition.

        Returns:
            A table with a row for each `transition` and `term`. `estimate`, `lower` and `upper` are
            the exponentials of the coefficient and its limits, and `p_value` is Wald's, for a ratio
            of 1.

        Raises:
            DataError: If no transition has a term that multiplies its hazard.
        """
        if not self._keys["ratio"].any():
            raise DataError("No transition has covariates that multiply its hazard.")
        return exponentiated(with_z(self.tidy()[self._keys["ratio"]]), ["transition", "term"])

    def wald_tests(self) -> pd.DataFrame:
        """For each term of each transition's formula, the test that all its coefficients are zero.

        Returns:
            A table with a row for each `transition` and `term`. It has the chi-square `statistic`,
            its degrees of freedom `df`, and the `p_value`.

        Raises:
            DataError: If no transition has covariates.
        """
        tables, found, own = [], self._estimates, np.eye(len(self._keys))
        for at, transition in enumerate(self._fit.transitions):
            if transition.fit is None or not (coding := transition.fit.coding).terms:
                continue
            name, tests = self._states.transition(at), {}
            for term, places in coding.terms.items():
                chosen = self._keys["term"].isin([coding.names[place] for place in places])
                tests[term] = wald(found, own[chosen & (self._keys["transition"] == name)])
            tables.append(chi_square_table("term", tests))
            tables[-1].insert(0, "transition", name)
        if not tables:
            raise DataError("No transition has covariates, so there is no term to test.")
        return pd.concat(tables, ignore_index=True)

    def dependence_test(self) -> pd.DataFrame:
        """Test that no hazard depends on the time spent in the state before.

        Returns:
            A table with a row for each `test`, "Wald" and "likelihood ratio". It has the chi-square
            `statistic`, its degrees of freedom `df`, and the `p_value`.

        Raises:
            DataError: If the model was fitted without `dependence`, or that term is `shared`.
        """
        contrasts = np.eye(len(self._keys))[self._keys["term"] == PREVIOUS]
        if not self._fit.estimator.process.dependent:
            raise DataError("The model has no dependence to test. Fit it with dependence=True.")
        if PREVIOUS in self._fit.options.shared:
            raise DataError("The dependence is shared, so it has one test: see hazard_ratios().")
        plain = fit_states(self._fit.paths, self._fit.options.but(dependence=None))
        ratio = likelihood_gain(plain, self._fit), len(contrasts)
        tests = {"Wald": wald(self._estimates, contrasts), "likelihood ratio": ratio}
        return chi_square_table("test", tests)

    def compare(self, other: "MultiStateFit") -> pd.DataFrame:
        """Test the smaller of two nested fits of the same paths against the larger.

        The likelihood-ratio test assumes independent subjects. The Wald test uses the larger fit's
        errors, so prefer it when those are clustered. It is left out if the families differ.

        Args:
            other: Another `MultiStateFit`. It may be the smaller or the larger.

        Returns:
            A table with a row for each `test`. It has the chi-square `statistic`, its degrees of
            freedom `df`, and the `p_value`.

        Raises:
            DataError: If `other` is not a multi-state fit of the same paths, or neither fit is
                nested in the other.
        """
        if not isinstance(other, MultiStateFit):
            raise DataError("A multi-state fit can be compared only with another.")
        if other._fit.free_parameters > self._fit.free_parameters:
            return other.compare(self)
        return chi_square_table("test", nested_tests(other._fit, self._fit, self._estimates))

    @keeps_options
    def occupancy(
        self,
        times: ArrayLike,
        *,
        group: str | None = None,
        profile: Any = None,
        initial: Any = None,
    ) -> StateCurve:
        """The probability of being in each state at each time, in everyone or in each `group`.

        Args:
            times: Since the start, in the data's unit.
            group: A column, such as the arm. If it is a covariate of the model, its values are
                profiles of this fit; otherwise the model is fitted to each group apart.
            profile: A dictionary of the other covariates, if the model has any.
            initial: The state at time zero, or a dictionary of chances. By default that of the
                sample to which the model is fitted.

        Returns:
            A `StateCurve`. Its `tidy()` has a row for each `state` and `time`, after a column
            `group` if one is named, with `estimate`, `se`, `lower`, `upper` and `identified`.

        Raises:
            DataError: If `group` changes within a subject, or the profile lacks a covariate.

        >>> import jaxcost as jc
        >>> fit = jc.multistate(jc.datasets.stanford_paths(), hazards="exponential")
        >>> list(fit.occupancy(30, group="surgery").tidy())[:4]
        ['group', 'state', 'time', 'estimate']
        """
        if group is None:
            return super().occupancy(times, profile=profile, initial=initial)
        return self._by_group(times, group, False, profile, initial)

    @keeps_options
    def cumulative_incidence(
        self,
        times: ArrayLike,
        *,
        group: str | None = None,
        profile: Any = None,
        initial: Any = None,
    ) -> StateCurve:
        """The probability of having reached each absorbing state by each time, by any path.

        For the chance of ever entering a state that can be left, make it absorbing in the data, or
        use `jaxcost.cumulative_incidence`.

        Args:
            times, group, profile, initial: As in `occupancy`.

        Returns:
            A `StateCurve`. Its `tidy()` has a row for each `group` ("all" if none is named),
            absorbing `state` and `time`, with `estimate`, `se`, `lower`, `upper` and `identified`.

        Raises:
            DataError: As `occupancy` does, and if no state is absorbing.

        >>> import jaxcost as jc
        >>> fit = jc.multistate(jc.datasets.stanford_paths(), hazards="exponential")
        >>> fit.cumulative_incidence(30, group="surgery").tidy()["state"].tolist()
        ['dead', 'dead']
        """
        return self._by_group(times, group, True, profile, initial)

    def _by_group(
        self, times: ArrayLike, group: str | None, absorbing: bool, profile: Any, initial: Any
    ) -> StateCurve:
        at, given = points("times", times), Options(group=group, profile=profile, initial=initial)
        return states_by_group(
            self._fit, at, given, absorbing, self._time_unit, self._estimates, self._warnings
        )

    @keeps_options
    def q_twist(
        self,
        group: str,
        *,
        horizon: float,
        utilities: Any,
        comparator: object,
        discount: float = 0.0,
        compounding: str = "continuous",
        profile: Any = None,
        initial: Any = None,
    ) -> QTwist:
        """Compare arms by their time in each state, and by its sum weighted by utilities (Q-TWiST).

        Args:
            group: The column of the arm. If it is a covariate of the model, the arms are profiles
                of this fit. Otherwise the model is fitted to each arm apart.
            horizon: The time up to which to count, in the data's unit.
            utilities: A dictionary from each living state to its utility. That is a number, or a
                function of the time since the start.
            comparator: The arm with which each of the others is compared.
            discount: The annual discount rate, such as 0.035. It needs a known unit of time.
            compounding: "continuous" or "annual".
            profile: A dictionary of the other covariates, if the model has any.
            initial: The state at time zero, or a dictionary from states to chances. By default it
                is that of the sample to which the model is fitted.

        Returns:
            A `QTwist`, with times in the data's unit. Its `thresholds()` and `plot()` show how the
            answer depends on the utilities.

        Raises:
            DataError: If `group` has fewer than two arms or lacks the comparator, a state has no
                utility, or clusters span arms that are fitted apart.

        Glasziou, Simes and Gelber (1990), Statistics in Medicine 9:1259.
        """
        options = Options.of(MultiStateFit.q_twist, locals())
        return compare_arms(self._fit, options, self._time_unit, self._estimates, self._notes())

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the hazard ratios; or, with no covariates, the share in each state over follow-up.

        Args:
            ax: The Matplotlib axes to draw on. By default, new ones.

        Returns:
            The Matplotlib axes that were drawn on.
        """
        from jaxcost.report.curve_plots import ratios

        if self._keys["ratio"].any():
            table = self.hazard_ratios()
            table["term"] = table["transition"] + ": " + table["term"]
            return ratios(ax, table, f"Hazard ratio, with {100 * self.level:g}% interval")
        seen = self._fit.last_seen
        return self.occupancy(np.linspace(0, seen[seen > 0].min(), 65)).plot(ax)

    def _applied(self) -> dict[str, Any]:
        return {"variance": self._fit.variance}

    def _account(self) -> Told:
        return of_fit(self._fit)

    def _caption(self) -> str:
        if self._keys["ratio"].any():
            return f"{super()._caption()} A ratio of 1 means no effect."
        return "The share of patients that the model puts in each state."

    def _findings(self, currency: str | None) -> list[str]:
        if not self._keys["ratio"].any():
            return []
        return [
            f"{term} multiplies the hazard of {row['transition']} by "
            f"{quoted_ratio(row, self.level)}."
            for term, row in readable_terms(self.hazard_ratios())
        ]

    def _columns(self) -> Collection[str]:
        return self._fit.columns()

    def _source(self, profile: Any, initial: Any) -> Source:
        found = self._fit.source(profile, initial)
        return replace(found, warnings=self._warnings + found.warnings, like=self._estimates)

    def _describe(self, profile: Any, initial: Any) -> list[str]:
        return self._fit.describe(profile, initial)

    def _terms(self) -> tuple[pd.DataFrame, Floats]:
        return self._keys[["transition", "term"]], np.eye(len(self._keys))

    def _sections(self) -> list[Section]:
        fit = self._fit
        events = np.bincount(fit.paths.transitions()[1] + 1)[1:]
        table = pd.DataFrame(
            {
                "transition": [self._states.transition(at) for at in range(len(events))],
                "events": events,
                "hazard": [own.choice.title for own in fit.transitions],
            }
        )
        clock = "the start" if fit.estimator.process.forward else "the state was entered"
        lines = [f"{count(len(fit.paths.ids), 'subject')}; hazards run on the time since {clock}"]
        if len(fit.parameters):
            lines.append(f"Log-likelihood: {self.log_likelihood:,.3f}; AIC: {self.aic:,.3f}")
        errors = fit.hazards(fit.blank_profile()).errors
        lines.append(f"Uncertainty: {self._uncertainty(errors)}")
        return [Section("Multi-state model", table, lines), Section("Estimates", self.tidy())]


def _result(fit: StateFit, notes: tuple[str, ...], time_unit: str | None) -> MultiStateFit:
    source = fit.hazards(fit.blank_profile())
    keys, read, extra = reported_terms(fit, source.inputs)
    estimates = replace(estimates_of([Question(source, read, extra)]), level=fit.options.level)
    if fit.arrays.candidates is not None:
        estimates = replace(estimates, differentiable=False).bootstrap(EM_REPLICATES, 0)
    return MultiStateFit(estimates, notes + fit.warnings, fit, keys, fit.states, time_unit)


def _kept(option: Any) -> Any:
    """An option as it is now, for the tests and comparisons that fit the model again."""
    if isinstance(option, Mapping):
        return {key: _kept(value) for key, value in option.items()}
    return copy(frozen(option))


@keeps_options
def multistate(
    paths: StateData,
    formula: str | Mapping[tuple[Any, Any], str] = "1",
    *,
    hazards: AnyFamily | Mapping[tuple[Any, Any], AnyFamily] = "nonparametric",
    clock: str = "reset",
    dependence: bool | tuple[Any, Any] | list[tuple[Any, Any]] | None = None,
    shared: str | Sequence[str] = (),
    covariates: str | None = None,
    ties: str = "efron",
    steps: str = "product",
    cluster: str | None = None,
    variance: str | None = None,
    grid: int = DEFAULT_GRID,
    level: float = 0.95,
    solver: str = "newton",
) -> MultiStateFit:
    """Fit a model of how patients move between states, with a hazard for each transition.

    From the fit follow the share of patients in each state, quality-adjusted lifetime and
    discounted costs. Censoring must be independent of what comes next. Each hazard depends on the
    past only through its clock, its covariates and any `dependence`.

    Args:
        paths: The patients' paths, as `StateData`.
        formula: The covariates of every transition, each with its own coefficients; or a
            dictionary from (from, to) to a formula.
        hazards: "nonparametric", which with covariates is a Cox model ("cox" is the same);
            "discrete", for a sojourn with few lengths; a family of `parametric_survival`; or a
            dictionary from (from, to) to any of these.
        clock: "reset", for hazards in the time since a state was entered (semi-Markov), or
            "forward", in the time since the start (Markov).
        dependence: The transitions whose hazard is multiplied by exp(βx), where x is the length of
            the sojourn before; or True for all that have one.
        shared: Terms that have one coefficient in all the Cox hazards that hold them.
        covariates: "ph" or "aft", as in `parametric_survival`. By default "ph" where there is one.
        ties: "efron" or "breslow", for Cox models.
        steps: "product" takes a step dA of a nonparametric hazard as a probability, as Kaplan-Meier
            and Aalen-Johansen do. "exponential" takes 1 − exp(−dA), which never exceeds 1.
        cluster: The column of a group of subjects, for robust errors and the bootstrap.
        variance: "model" takes the parameters' errors from their information, and "robust" from
            their influence, as always for steps. Robust by default with clusters.
        grid: The number of cells of time, for predictions that are worked out on a grid. More are
            slower and more exact.
        level: The confidence level.
        solver: "newton", or "lbfgs" for L-BFGS with a line search, which is slower.

    Returns:
        A `MultiStateFit`. Its `tidy()` has the parameters of each transition. It also has
        `hazard_ratios()`, `occupancy()`, `time_in_states()`, `mean_qal()`, `qal_survival()`,
        `present_value()` and `q_twist()`.

    Raises:
        DataError: If `paths` is not `StateData`, an option is not known or names a transition that
            the data lack, or a covariate is absent or cannot be used.
        ConvergenceError: If a transition's likelihood has no maximum, or the data say too little
            about moves whose times are unknown.

    >>> from jaxcost.datasets import stanford_paths
    >>> fit = multistate(stanford_paths())
    >>> curve = fit.qal_survival([80, 400], {"waiting": 0.3, "transplanted": 0.8})
    >>> curve.tidy()[["q", "estimate", "se"]].round(3)
           q  estimate     se
    0   80.0     0.438  0.049
    1  400.0     0.316  0.048

    Pradhan (2009), PhD thesis, Indian Statistical Institute; Sirbu (2004), PhD thesis, Michigan
    State University.
    """
    given = Options.of(multistate, locals())
    options = given.but(
        **{name: _kept(getattr(given, name)) for name in ("formula", "hazards", "dependence")},
        level=arguments.fraction("level", level),
        shared=listed(shared),
    )
    return _result(fit_states(paths_of(paths), options), notes_of(paths), paths.time_unit)
