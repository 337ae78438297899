"""Multi-state models of paths that are made inside a trace, and the questions that they answer."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxcost.kernels.multistate.fitting.estimator import HazardEstimator, Inputs, Profile
from jaxcost.kernels.multistate.fitting.likelihood import SHIFTS
from jaxcost.kernels.multistate.fitting.path_maxima import Maximum, estimator_of, find_maxima
from jaxcost.kernels.multistate.fitting.path_rows import Prepared, halved, prepare
from jaxcost.kernels.multistate.fitting.specification import Specification, by_place, specify
from jaxcost.kernels.multistate.paths import (
    Paths,
    Subjects,
    check_paths,
    not_negative,
    read_paths,
    transitions_made,
    vector,
)
from jaxcost.kernels.multistate.predictions.quantities import (
    FarTails,
    Occupancy,
    Qal,
    TimeInStates,
    TransitionTerms,
)
from jaxcost.kernels.multistate.predictions.stays import timed_table
from jaxcost.kernels.multistate.predictions.timings import MOST_PAYMENTS, Payments, Timed
from jaxcost.kernels.multistate.predictions.valuation import Values
from jaxcost.kernels.multistate.process import DEFAULT_GRID, Process
from jaxcost.kernels.numerics.arithmetic import product, safe_divide
from jaxcost.kernels.numerics.composing import AtOnce, Chain, Reader, Summed
from jaxcost.kernels.numerics.fits import first_order, second_order
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.kernels.numerics.solver import CONVERGED, FAILED, tangent_only
from jaxcost.kernels.survival.families import constant_rate, power_law

_TAIL_TOLERANCE = 1e-4


@dataclass(frozen=True)
class _WholeLife:
    """The time in each state over all of life, or NaN if much of it may lie in the far tail."""

    read: TimeInStates

    def __call__(self, inputs: Inputs, point: Array, extra: Any) -> Array:
        found = self.read(inputs, point, extra)
        tails = FarTails(self.read.process)(inputs, point, None)
        return found + jnp.where(jnp.all((tails < _TAIL_TOLERANCE) | (found == 0)), 0, jnp.nan)


@dataclass(frozen=True)
class _Quantile:
    """A quantile of QAL whose second derivatives are right too, as its error's gradient needs."""

    process: Process

    def __call__(self, inputs: Inputs, probability: Array, utilities: Array) -> Array:
        root = Qal(self.process, "quantile")(inputs, probability, utilities)
        at = jnp.where(root > 0, root, 1)
        density = Qal(self.process, "density")(*lax.stop_gradient((inputs, at, utilities)))
        excess = Qal(self.process, "survival")(inputs, at, utilities) + probability
        return root + safe_divide(tangent_only(excess), density * (root > 0))


def _tables(kind: str, given: Any, horizon: Any) -> list[Any]:
    """The cost of one state or transition, part by part, as `Values` takes it."""
    if isinstance(given, list | tuple) and given:
        return [table for own in given for table in _tables(kind, own, horizon)]
    parts: Any = given.parts() if isinstance(given, Timed) else [(given, None)]
    if isinstance(given, Mapping) or any(callable(amount) for amount, _ in parts):
        raise ValueError(
            "Here a cost is a number, a Schedule, the steps of a SinceEntry, or a list of these. "
            "jaxcost.multistate and StateModel.pure also take functions and named parts."
        )
    if not isinstance(given, Timed):
        return [vector("A cost", given, 1)[0]]
    if kind != "state":
        raise ValueError("A Schedule or SinceEntry is the cost of a state, not of a transition.")
    bound = np.inf if isinstance(horizon, jax.core.Tracer) else float(np.reshape(horizon, ()))
    if any(isinstance(x, Payments) and x.count(bound) > MOST_PAYMENTS for _, x in parts):
        raise ValueError(
            f"A Schedule needs times= if the horizon is traced, and at most {MOST_PAYMENTS:,} "
            "payments before the horizon."
        )
    tables = [timed_table(vector("A cost", x, 1)[0], timing, bound) for x, timing in parts]
    return [jax.tree.map(lambda x: jnp.asarray(x, float), table) for table in tables]


@jax.tree_util.register_dataclass
@dataclass(frozen=True, eq=False, repr=False)
class FittedPaths:
    """A multi-state model that `fit_multistate` has fitted, with its predictions.

    It is a pytree, so it can pass into and out of `jit` and `vmap`. Each method gives an
    `Estimated`. Every number given to a method may be traced. A negative time gives NaN, as a
    negative utility does in all but a mean. Times are in the paths' unit, and discount rates are
    continuous and per that unit.

    >>> state, stop = jnp.zeros((2, 1), int), jnp.array([[1.0], [3.0]])
    >>> paths = Paths(state, 0 * stop, stop, to=state + 1)
    >>> fit = jax.jit(lambda x: fit_multistate(x, [("ill", "dead")], hazards="exponential"))(paths)
    >>> fit.terms
    ('ill → dead: rate',)
    >>> round(jax.jit(lambda fit: fit.mean_qal({"ill": 0.8}, errors=False))(fit).item(), 3)
    1.6
    """

    _spec: Specification = field(metadata={"static": True})
    _estimator: HazardEstimator = field(metadata={"static": True})
    _rows: Prepared
    _maximum: Maximum
    _subjects: Subjects

    @property
    def states(self) -> tuple[str, ...]:
        """The states in the order of their codes, living ones first."""
        return self._spec.states

    @property
    def terms(self) -> tuple[str, ...]:
        """The names of the `parameters`."""
        pairs = enumerate(self._spec.pairs)
        return tuple(f"{a} → {b}: {term}" for at, (a, b) in pairs for term in self._spec.terms(at))

    @usual_promotion()
    def parameters(self, *, errors: bool = True) -> Any:
        """The parameters of every transition, on the scales of the table of `jaxcost.multistate`.

        Args:
            errors: Whether to give the covariance too. Without it, the call compiles and runs
                sooner.

        Returns:
            An `Estimated`, or with `errors=False` only its array of estimates. They are in the
            order of `terms`. A transition with no events has a rate or cumulative hazard of 0, and
            NaN for its other terms.
        """
        spec, begin, maps = self._spec, 0, {}
        places = range(len(spec.hazards))
        for at in sorted(places, key=lambda at: spec.hazards[at].law is None):
            own = np.eye(spec.size(at), len(self._maximum.parameters), begin)
            maps[at] = product(self._rows.scalings[at].transform(spec, at), jnp.asarray(own))
            begin += spec.size(at)
        named: dict[Any, str] = {constant_rate: "exponential", power_law: "weibull"}
        kinds = tuple(
            named.get(spec.hazards[at].law, "linear") if spec.size(at) else "cumulative"
            for at in places
        )
        known = [
            (self._rows.events[at] > 0) | (term in ("rate", "cumulative hazard"))
            for at in places
            for term in spec.terms(at)
        ]
        chain = Chain(self._estimator, AtOnce(TransitionTerms(spec.process, kinds)))
        stage = self._stage(jnp.zeros(spec.covariates), jnp.zeros(len(spec.living)))
        sound = jnp.stack(known) & (self._maximum.status == CONVERGED)
        return self._answer(chain, (stage, jnp.zeros(1), [maps[x] for x in places]), sound, errors)

    @usual_promotion()
    def occupancy(
        self,
        times: Any,
        *,
        start: Any = None,
        profile: Any = None,
        initial: Any = None,
        errors: bool = True,
    ) -> Any:
        """The probability of being in each state at each time.

        Args:
            times: A number or a vector.
            start: A time at which patients are in `initial`, which gives transition probabilities
                from then. It needs the forward clock or constant hazards.
            profile: One value for each column of `x`. It is needed if the model has covariates, and
                refused if it has none.
            initial: The state in which patients start, or a dictionary from states to chances. By
                default they start as the sample did.
            errors: Whether to give the covariance too. Without it, the call compiles and runs
                sooner.

        Returns:
            An `Estimated`, or with `errors=False` only its array of estimates. They are flat, with
            the first of the `states` at each time, then the second, and so on. They are NaN if a
            time is before the start.

        Raises:
            ValueError: If an argument has the wrong shape or names an unknown state, or `profile`
                does not suit the model. Also if `start` is given without `initial`, or in a model
                that does not allow it.
        """
        process, times = self._spec.process, vector("times", times)
        if start is not None:
            if initial is None or not (process.forward or process.constant):
                raise ValueError("start needs initial, and clock='forward' or constant hazards.")
            start = vector("start", start, 1)[0]
        sound = not_negative(times) if start is None else not_negative(start, times - start)
        order = np.arange(len(times) * len(self.states)).reshape(len(times), -1).T.ravel()
        sums = jnp.eye(len(order))[order]
        return self._predict(
            Occupancy(process), times, start, sound, profile, initial, errors, sums
        )

    @usual_promotion()
    def qal_survival(
        self,
        q: Any,
        utilities: Any,
        *,
        profile: Any = None,
        initial: Any = None,
        errors: bool = True,
    ) -> Any:
        """The probability that quality-adjusted lifetime exceeds each q.

        With hazards in steps it is a step function of the times and utilities, and a gradient in
        those misses the steps.

        Args:
            q: A number or a vector of quality-adjusted times, in the paths' unit.
            utilities: A dictionary from each living state to its utility, or a vector in the order
                of `states`.
            profile: One value for each column of `x`. It is needed if the model has covariates, and
                refused if it has none.
            initial: The state in which patients start, or a dictionary from states to chances. By
                default they start as the sample did.
            errors: Whether to give the covariance too. Without it, the call compiles and runs
                sooner.

        Returns:
            An `Estimated`, or with `errors=False` only its array of estimates. There is one for
            each q.

        Raises:
            ValueError: If an argument has the wrong shape or names an unknown state, or `profile`
                does not suit the model.
        """
        q, pace = vector("q", q), self._utilities(utilities)
        read, sound = Qal(self._spec.process, "survival"), not_negative(q, pace)
        return self._predict(read, q, pace, sound, profile, initial, errors)

    @usual_promotion()
    def qal_quantiles(
        self,
        probabilities: Any,
        utilities: Any,
        *,
        profile: Any = None,
        initial: Any = None,
        errors: bool = True,
    ) -> Any:
        """The quality-adjusted lifetime that is not exceeded with each probability.

        Args:
            probabilities: A number or a vector, between 0 and 1. The median is at 0.5.
            utilities: A dictionary from each living state to its utility, or a vector in the order
                of `states`.
            profile: One value for each column of `x`. It is needed if the model has covariates, and
                refused if it has none.
            initial: The state in which patients start, or a dictionary from states to chances. By
                default they start as the sample did.
            errors: Whether to give the covariance too. Without it, the call compiles and runs
                sooner.

        Returns:
            An `Estimated`, or with `errors=False` only its array of estimates. There is one for
            each probability, in the paths' unit. One that is out of range gives NaN.

        Raises:
            ValueError: If an argument has the wrong shape or names an unknown state, or `profile`
                does not suit the model. Also if any hazard is nonparametric.
        """
        if not self._spec.process.smooth:
            raise ValueError("A quantile needs parametric hazards throughout. Use qal_survival.")
        at, pace = vector("probabilities", probabilities), self._utilities(utilities)
        read, sound = _Quantile(self._spec.process), not_negative(pace) & (at > 0) & (at < 1)
        return self._predict(read, at, pace, sound, profile, initial, errors)

    @usual_promotion()
    def time_in_states(
        self,
        horizon: Any = None,
        *,
        discount_rate: Any = None,
        profile: Any = None,
        initial: Any = None,
        errors: bool = True,
    ) -> Any:
        """The expected time in each living state, up to a horizon or over all of life.

        Args:
            horizon: The time up to which to count. By default it is all of life.
            discount_rate: A continuous rate per unit of time. It needs a horizon.
            profile: One value for each column of `x`. It is needed if the model has covariates, and
                refused if it has none.
            initial: The state in which patients start, or a dictionary from states to chances. By
                default they start as the sample did.
            errors: Whether to give the covariance too. Without it, the call compiles and runs
                sooner.

        Returns:
            An `Estimated`, or with `errors=False` only its array of estimates. There is one for
            each living state and then their total, in the paths' unit. Over all of life they are
            NaN if some never leave a state, or a tail is too heavy.

        Raises:
            ValueError: If an argument has the wrong shape or names an unknown state, or `profile`
                does not suit the model. Also if there is no horizon, but there is discounting,
                dependence, or a hazard that changes on the forward clock.
        """
        size = len(self._spec.living)
        sums = jnp.vstack([jnp.eye(size), jnp.ones(size)])
        return self._times(sums, horizon, discount_rate, profile, initial, errors)

    @usual_promotion()
    def mean_qal(
        self,
        utilities: Any,
        horizon: Any = None,
        *,
        discount_rate: Any = None,
        profile: Any = None,
        initial: Any = None,
        errors: bool = True,
    ) -> Any:
        """The mean quality-adjusted lifetime, which is `time_in_states` weighted by utilities.

        Args:
            utilities: A dictionary from each living state to its utility, or a vector in the order
                of `states`.
            horizon: The time up to which to count. By default it is all of life.
            discount_rate: A continuous rate per unit of time. It needs a horizon.
            profile: One value for each column of `x`. It is needed if the model has covariates, and
                refused if it has none.
            initial: The state in which patients start, or a dictionary from states to chances. By
                default they start as the sample did.
            errors: Whether to give the covariance too. Without it, the call compiles and runs
                sooner.

        Returns:
            An `Estimated`, or with `errors=False` only its array of estimates. It is a vector of
            one, in the paths' unit, and is NaN where `time_in_states` is.

        Raises:
            ValueError: If an argument has the wrong shape or names an unknown state, or `profile`
                does not suit the model. Also if there is no horizon, but there is discounting,
                dependence, or a hazard that changes on the forward clock.
        """
        sums = self._utilities(utilities)[None]
        return self._times(sums, horizon, discount_rate, profile, initial, errors)

    @usual_promotion()
    def present_value(
        self,
        horizon: Any,
        *,
        state_costs: Mapping[Any, Any] | None = None,
        transition_costs: Mapping[Any, Any] | None = None,
        utilities: Any = None,
        discount_rate: Any = 0.0,
        effect_discount_rate: Any = None,
        profile: Any = None,
        initial: Any = None,
        errors: bool = True,
    ) -> Any:
        """The expected discounted costs, lifetime and quality-adjusted lifetime up to a horizon.

        Args:
            horizon: The time up to which to count.
            state_costs: A dictionary from living states to their cost per unit of time. A cost may
                also be a `jaxcost.Schedule` or the steps of a `jaxcost.SinceEntry`, whose amounts
                may be traced. A list of costs is added up.
            transition_costs: A dictionary from (from, to) to the cost of each such move.
            utilities: A dictionary from each living state to its utility, or a vector in the order
                of `states`. They may be negative.
            discount_rate: The continuous rate for costs, per unit of time.
            effect_discount_rate: That for lifetimes. By default it is the same.
            profile: One value for each column of `x`. It is needed if the model has covariates, and
                refused if it has none.
            initial: The state in which patients start, or a dictionary from states to chances. By
                default they start as the sample did.
            errors: Whether to give the covariance too. Without it, the call compiles and runs
                sooner.

        Returns:
            An `Estimated`, or with `errors=False` only its array of estimates. First come the costs
            that were given, in the order of the states and then of the transitions. Then come their
            total, life expectancy and, with `utilities`, mean quality-adjusted lifetime. The last
            two are in the paths' unit.

        Raises:
            ValueError: If an argument has the wrong shape or names an unknown state, or `profile`
                does not suit the model. Also if no cost is given, a cost is a function or has named
                parts, or a transition's cost is not a number.
        """
        spec, size = self._spec, len(self._spec.living)
        in_states = by_place("state_costs", state_costs or {}, spec.living)
        at_moves = by_place("transition_costs", transition_costs or {}, spec.pairs)
        if not (costs := len(in_states) + len(at_moves)):
            raise ValueError("Give some costs: state_costs or transition_costs.")
        groups = {"state": in_states, "transition": at_moves, "life": dict.fromkeys(range(size), 1)}
        places = [(kind, at, None) for kind, own in groups.items() for at in own]
        tables = [_tables(kind, groups[kind][at], horizon) for kind, at, _ in places]
        owner = np.repeat(np.arange(len(places)), [len(own) for own in tables])
        prices, amounts = tuple(places[k] for k in owner), [x for own in tables for x in own]
        paid = np.arange(len(places)) < costs
        sums = jnp.asarray(np.vstack([np.eye(costs, len(places)), paid, ~paid]))
        if utilities is not None:
            sums = jnp.vstack([sums, jnp.append(jnp.zeros(costs), self._utilities(utilities))])
        sums = sums[:, owner]
        later = discount_rate if effect_discount_rate is None else effect_discount_rate
        rates = tuple(vector("A discount rate", x, 1)[0] for x in (discount_rate, later))
        end = vector("horizon", horizon, 1)[0]
        extra = end, rates, jnp.stack([0 * end, end]), amounts, sums
        read, sound = Values(spec.process, prices), not_negative(end, jnp.abs(sums), *rates)
        return self._predict(read, jnp.zeros(1), extra, sound, profile, initial, errors)

    def _times(
        self, sums: Array, horizon: Any, rate: Any, profile: Any, initial: Any, errors: bool
    ) -> Any:
        process = self._spec.process
        read: Any = TimeInStates(process)
        if horizon is not None:
            end = vector("horizon", horizon, 1)[0]
            extra: Any = end, vector("discount_rate", 0 if rate is None else rate, 1)[0]
        elif rate is not None or process.dependent or (process.forward and not process.constant):
            raise ValueError(
                "Discounting, dependence and the forward clock need a horizon. Give one that few "
                "outlive."
            )
        else:
            read, extra = _WholeLife(read), (None, None)
        sound = not_negative(jnp.abs(sums), *jax.tree.leaves(extra))
        return self._predict(read, jnp.zeros(1), extra, sound, profile, initial, errors, sums)

    def _utilities(self, given: Any) -> Array:
        if isinstance(given, Mapping):
            given = list(by_place("utilities", given, self._spec.living, every=True).values())
        return vector("utilities", given, len(self._spec.living))

    def _predict(
        self,
        read: Reader,
        points: Array,
        extra: Any,
        sound: Array,
        profile: Any,
        initial: Any,
        errors: bool,
        sums: Array | None = None,
    ) -> Any:
        spec, process = self._spec, self._spec.process
        if process.dependent and (process.forward or process.graph.longest == np.inf):
            raise ValueError("With dependence, predictions need clock='reset' and no loops.")
        if (profile is None) != (spec.covariates == 0):
            raise ValueError("Give a profile if the model has covariates, and only then.")
        x = jnp.zeros(0) if profile is None else vector("profile", profile, spec.covariates)
        chances = jnp.zeros(len(spec.living))
        if initial is not None:
            given = initial if isinstance(initial, Mapping) else {initial: 1}
            for at, chance in by_place("initial", given, spec.living).items():
                chances = chances.at[at].set(chance)
            sound &= not_negative(chances) & (jnp.abs(jnp.sum(chances) - 1) < 1e-6)
        chain, prepared = (
            Chain(self._estimator, AtOnce(read)),
            (self._stage(x, chances), points, extra),
        )
        # An infinite coefficient has no error, but its predictions have a limit.
        status = self._maximum.status
        sound &= status == CONVERGED if errors else status != FAILED
        if sums is None:
            return self._answer(chain, prepared, sound, errors)
        return self._answer(Summed(chain), (prepared, sums), sound, errors)

    def _stage(self, x: Array, initial: Array) -> Any:
        """What `HazardEstimator` takes, for one profile."""
        spec, rows, (parameters, covariance, _) = self._spec, self._rows, self._maximum
        coded = tuple(own.code(spec, at, x[None], 0.0)[0] for at, own in enumerate(rows.scalings))
        directions = tuple(own.direction(spec, at) for at, own in enumerate(rows.scalings))
        profile = Profile(coded, directions, rows.centre, initial)
        return parameters, (rows.arrays._replace(covariance=covariance), profile)

    def _answer(self, estimate: Any, prepared: Any, sound: Array, errors: bool) -> Any:
        # The maximum is known, so `refit` need only give it its derivatives.
        with first_order(), second_order():
            return self._subjects.answer(estimate, prepared, sound & self._rows.sound, errors)


@usual_promotion()
def fit_multistate(
    paths: Paths,
    transitions: Iterable[Any],
    *,
    hazards: str | Mapping[Any, str] = "nonparametric",
    clock: str = "reset",
    dependence: Any = None,
    x: Array | None = None,
    covariates: str | None = None,
    unknown: Array | bool | None = None,
    starts: int = len(SHIFTS),
    ties: str = "efron",
    steps: str = "product",
    grid: int = DEFAULT_GRID,
    weights: Array | None = None,
    cluster: Array | None = None,
) -> FittedPaths:
    """Fit a hazard to each transition of a multi-state model, from arrays and with robust errors.

    It is `jaxcost.multistate` for use under `jit`, `vmap` and `grad`. Censoring must be independent
    of what comes next. A transition with no events has a hazard of zero. Nothing judges whether
    follow-up is long enough for a question: a nonparametric hazard leaves in a state for ever those
    who outlast its last event.

    Args:
        paths: The data, as `Paths`.
        transitions: The pairs (from, to), such as the dictionary that made a `StateModel`. States
            have their codes as there: by first mention as a source, and then as a target.
        hazards: "nonparametric", which with covariates is a Cox model; "exponential", "weibull",
            "lognormal", "loglogistic" or "gengamma"; or a dictionary from (from, to) to these.
        clock, dependence, covariates, ties, steps, grid: As in `jaxcost.multistate`.
        x: [subject, covariate] Each transition has its own coefficients for all of them.
        unknown: [subject, sojourn] Marks the moves between living states whose time is not known,
            or is True for all. Those times are not read. It needs parametric hazards, and no two
            such moves in a row.
        starts: With unknown times the likelihood may have several modes. The highest that is
            reached from so many starts, 1 to 5, is taken.
        weights, cluster: How many like subjects each one stands for, and its cluster's code.

    Returns:
        A `FittedPaths`, with `parameters()`, `occupancy()`, `mean_qal()`, `present_value()` and
        others. Every answer is NaN if the fit fails, or a path is broken or makes a move that is
        not among the transitions. If a coefficient is infinite, only predictions without errors are
        given, at their limit.

    Raises:
        ValueError: If an array has the wrong shape, an option is not known, or `unknown` is given
            with nonparametric hazards.
        TypeError: If `paths` is not a `Paths`.

    >>> import jaxcost as jc
    >>> laws = {("well", "ill"): jc.Exponential(0.2), ("ill", "dead"): jc.Exponential(0.5)}
    >>> def replicate(key):
    ...     paths = jc.StateModel(laws, "well").simulate(key, 200, censoring=10.0)
    ...     return fit_multistate(paths, laws, hazards="exponential").parameters()
    >>> jc.monte_carlo(replicate, 100).estimate.mean(axis=0).round(1).tolist()
    [0.2, 0.5]

    Pradhan (2009); Sirbu (2004).
    """
    paths, subjects = read_paths(paths, weights, cluster)
    size = len(paths.state)
    x = jnp.zeros((size, 0)) if x is None else jnp.asarray(x, float)
    x = x[:, None] if x.ndim == 1 else x
    if x.ndim != 2 or len(x) != size:
        raise ValueError(f"x must have one row for each of the {size} subjects, not {x.shape}.")
    spec = specify(
        transitions, hazards, clock, dependence, x.shape[1], covariates, ties, steps, grid
    )
    if starts not in range(1, len(SHIFTS) + 1):
        raise ValueError(f"starts must be a whole number from 1 to {len(SHIFTS)}, not {starts!r}.")
    graph, finite = spec.process.graph, jnp.isfinite(x)
    allowed = ((paths.to < 0) | (transitions_made(graph, paths) >= 0)) & jnp.all(finite, axis=1)[
        :, None
    ]
    marks = None
    if unknown is not None and unknown is not False:
        if not spec.process.smooth:
            raise ValueError(
                "Unknown times need parametric hazards here. The nonparametric estimate, by EM, "
                "has neither fixed shapes nor a derivative: jaxcost.multistate bootstraps it."
            )
        if jnp.shape(unknown) not in ((), paths.to.shape):
            raise ValueError(f"unknown must be True, or have the paths' shape, {paths.to.shape}.")
        marks = jnp.asarray(unknown, bool) & (paths.to >= 0) & (paths.to < graph.living)
        paths, possible = halved(spec, paths, marks)
        allowed &= possible
    paths, sound = check_paths(paths, subjects, graph.living, allowed)
    rows = prepare(spec, paths, jnp.where(finite, x, 0), marks, subjects.weights)
    estimator = estimator_of(spec, marks is not None)
    maximum = find_maxima(spec, estimator, rows, subjects.weights, starts)
    return FittedPaths(spec, estimator, rows._replace(sound=rows.sound & sound), maximum, subjects)
