"""What follows from a known law of transitions?"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array
from numpy.typing import ArrayLike

from jaxcost import arguments, limits
from jaxcost.analyses.multistate import induced
from jaxcost.analyses.multistate.curves.identification import require_predictable, whole_life
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.description import of_known
from jaxcost.analyses.multistate.fitting.options import read_grid
from jaxcost.analyses.multistate.induced import InducedCensoring
from jaxcost.analyses.multistate.predictions import StateQuestions, points
from jaxcost.analyses.multistate.pure import PureQuestions
from jaxcost.analyses.results.told import Told
from jaxcost.compiling import compiled, own_settings
from jaxcost.data import traceable
from jaxcost.data.multistate.sojourns import States
from jaxcost.errors import DataError
from jaxcost.inference.inputs.supplying import inputs_in
from jaxcost.kernels.multistate.changes import Changes
from jaxcost.kernels.multistate.fitted_paths import fit_multistate
from jaxcost.kernels.multistate.fitting.specification import FAMILY_OF
from jaxcost.kernels.multistate.paths import Paths, transitions_made
from jaxcost.kernels.multistate.process import DEFAULT_GRID, Graph, Hazards, Process, Steps
from jaxcost.kernels.multistate.weighted_paths import weighted_qal_survival
from jaxcost.kernels.numerics.arithmetic import AnyArray, all_finite, nan_unless
from jaxcost.kernels.numerics.platforms import usual_promotion
from jaxcost.report.summary import Section, Summary
from jaxcost.simulate.laws import Discrete, Exponential, TimeLaw
from jaxcost.simulate.paths import draw_paths, paths_table
from jaxcost.tables.columns import show
from jaxcost.tables.time_units import unit_name

_LOOP_SOJOURNS, _MOST_SOJOURNS, _MOST_PAIRS = 32, 2**27, 100_000
_METHODS = ("parametric", "unobserved", "nonparametric", "zt", "zt_simple", "naive")


@jax.tree_util.register_pytree_with_keys_class
class StateModel(StateQuestions):
    """A multi-state model whose transitions have known laws, as from published figures.

    It gives the same predictions as a fit, and can simulate patients. Standard errors are 0, unless
    a law's parameters are `Uncertain`. Predictions then have their errors, while `pure`, `simulate`
    and `sample` use the base case.

    It is a pytree of its laws' parameters and its initial chances, which JAX may trace. Then ask it
    through `pure`, or `simulate` it: the other methods need plain numbers.

    Args:
        transitions: A dictionary from (from, to) to a law, such as `Exponential` or `Weibull`. The
            exits of a state compete, and a state with none is absorbing.
        initial: The state at time zero, or a dictionary of chances.
        clock: "reset" if the laws are of the time since a state was entered, or "forward" if they
            are of the time since the start.
        time_unit: "days", "weeks", "months" or "years". Discounting needs it.
        grid: The number of cells of time, for predictions that are worked out on a grid. More are
            slower and more exact.

    Raises:
        DataError: If a key is not a pair of different states, a value is not a law, or `initial` is
            not a living state or chances of them. Also if a `Discrete` law is not its state's only
            exit, a `dependence` has no state before it, or either is on the forward clock.

    >>> model = StateModel({("well", "ill"): Exponential(rate=0.02),
    ...                     ("ill", "dead"): Exponential(rate=0.04)}, initial="well")
    >>> model.qal_survival([10, 20], {"well": 1, "ill": 0.3}).tidy()["estimate"].round(3).tolist()
    [0.917, 0.776]
    >>> model.mean_qal({"well": 1, "ill": 0.3}).tidy()["estimate"].round(3).item()
    57.5
    """

    def __init__(
        self,
        transitions: Mapping[tuple[Any, Any], TimeLaw],
        initial: Any,
        *,
        clock: str = "reset",
        time_unit: str | None = None,
        grid: int = DEFAULT_GRID,
    ) -> None:
        self._states, self._laws = _read_graph(transitions)
        self._time_unit, self._grid = unit_name("time_unit", time_unit), read_grid(grid)
        self._forward = arguments.choice("clock", clock, ("reset", "forward")) == "forward"
        graph = self._states.graph
        for at, law in enumerate(self._laws):
            name, source = self._states.transition(at), graph.source[at]
            if law.dependent and (self._forward or source not in graph.target):
                raise DataError(
                    f"{name} has a dependence, which needs clock='reset' and a sojourn before it."
                )
            if isinstance(law, Discrete) and (self._forward or len(graph.exits(source)) > 1):
                raise DataError(
                    f"{name} is discrete, so it needs clock='reset', and must be its state's "
                    "only exit."
                )
        self._starts, self._chances = _read_initial(self._states, initial)

    def tree_flatten_with_keys(self) -> tuple[list[tuple[Any, Any]], tuple[Any, ...]]:
        """For JAX: the laws and any initial chances, and then what cannot be traced."""
        parts = [*self.transitions.items(), *(self.initial.items() if self._chances else ())]
        fixed = self._states, self._starts, self._forward, self._time_unit, self._grid
        return [(jax.tree_util.DictKey(key), part) for key, part in parts], fixed

    @classmethod
    def tree_unflatten(cls, fixed: tuple[Any, ...], parts: Any) -> Self:
        """For JAX: a model without checks, since its leaves may be batches or derivatives."""
        model = object.__new__(cls)
        model._states, model._starts, model._forward, model._time_unit, model._grid = fixed
        count = len(model._states.graph.source)
        model._laws, model._chances = tuple(parts[:count]), tuple(parts[count:])
        return model

    @property
    def states(self) -> tuple[str, ...]:
        """The states, living ones first. `Paths` refers to them by position."""
        return self._states.names

    @property
    def transitions(self) -> dict[tuple[str, str], TimeLaw]:
        """The law of each (from, to). In a gradient, its parameters are the derivatives."""
        names, graph = self._states
        moves = zip(graph.source, graph.target, self._laws, strict=True)
        return {(names[source], names[target]): law for source, target, law in moves}

    @property
    def initial(self) -> Any:
        """The state at time zero, or the dictionary of chances."""
        if not self._chances:
            return self._starts[0]
        return dict(zip(self._starts, self._chances, strict=True))

    @property
    def pure(self) -> PureQuestions:
        """The same questions as pure JAX functions, for `jit`, `vmap` and `grad`.

        >>> def mean(rate, utility):
        ...     model = StateModel({("well", "dead"): Exponential(rate)}, "well")
        ...     return model.pure.mean_qal({"well": utility})
        >>> [round(float(slope), 2) for slope in jax.grad(mean, (0, 1))(0.1, 0.8)]
        [-80.0, 10.0]
        """
        with usual_promotion():
            _, process, hazards = self._numbers()
        return PureQuestions(self._states, process, hazards, self.initial, self._time_unit)

    def _numbers(self) -> tuple[list[TimeLaw], Process, Hazards]:
        """The checked laws, and what the kernels take: in NumPy, but for what is traced."""
        laws, graph = [law.checked() for law in self._laws], self._states.graph
        steps: list[Steps | None] = [None] * graph.living
        for source, law in zip(graph.source, laws, strict=True):
            if isinstance(law, Discrete):
                steps[source] = law.steps()
        kernels, eta, own = zip(*(law.as_kernel() for law in laws), strict=True)
        dependent = any(law.dependent for law in laws)
        hazards = Hazards(
            self._states.traceable_initial(self.initial)[0],
            _vector(eta),
            tuple(map(_vector, own)),
            _vector([law.dependence for law in laws]),
            tuple(steps),
        )
        return laws, Process(graph, kernels, self._forward, dependent, grid=self._grid), hazards

    @property
    def _process(self) -> Process:
        return self._numbers()[1]

    @property
    def _hazards(self) -> Hazards:
        """Plain numbers, as the front door needs."""
        return arguments.untraced("A parameter of this model", self)._numbers()[2]

    @usual_promotion()
    def simulate(
        self,
        key: Array,
        subjects: int,
        *,
        censoring: TimeLaw | float | None = None,
        sojourns: int | None = None,
    ) -> Paths:
        """Draw patients' paths as JAX arrays, for a simulation study.

        It runs under `jit` and `vmap`. The model's parameters and `censoring` may be traced, and a
        bad one then makes the times NaN. For a table, use `sample`.

        Args:
            key: A JAX random key.
            subjects: How many, as a plain integer.
            censoring: The law of the time to censoring, such as an `Exponential`, or one fixed
                time. By default nobody is censored.
            sojourns: The most stays in a path. By default it is as many as a path can have, or 32
                if states can be entered again. A path that is cut short there has a living state as
                its last `to`.

        Returns:
            A `jaxcost.kernels.Paths` of arrays [subject, sojourn]. States are coded by their
            position in `states`.

        Raises:
            DataError: If `subjects` or `sojourns` is not a whole number above zero, a fixed
                censoring time is not above zero, or the arrays would be too large.
        """
        subjects = arguments.whole("subjects", subjects, 1)
        longest = self._states.graph.longest
        if sojourns is None:
            sojourns = int(longest) if longest < np.inf else _LOOP_SOJOURNS
        if subjects * arguments.whole("sojourns", sojourns, 1) * len(self._laws) > _MOST_SOJOURNS:
            raise DataError(f"{subjects:,} paths of {sojourns:,} sojourns are too many to hold.")
        key, own = jax.random.split(key)
        if isinstance(censoring, TimeLaw):
            censoring = censoring.checked()
            follow_up = censoring.time_at(jax.random.exponential(own, (subjects,)))
        else:
            censoring = None if censoring is None else traceable.positive("censoring", censoring)
            follow_up = jnp.full(subjects, np.inf if censoring is None else censoring)
        laws, process, hazards = self._numbers()
        hazards = hazards._replace(eta=jnp.asarray(hazards.eta))
        paths = draw_paths(key, process, hazards, laws, follow_up, sojourns)
        if not arguments.is_traced((self, censoring)):
            return paths
        start, stop = (nan_unless(all_finite((hazards, censoring)), x) for x in paths[1:3])
        return paths._replace(start=start, stop=stop)

    def sample(
        self, subjects: int, seed: int = 0, *, censoring: TimeLaw | float | None = None
    ) -> pd.DataFrame:
        """Draw patients' paths, as a table for `StateData`.

        Args:
            subjects: How many.
            seed: A whole number, 0 or more. The same seed gives the same table.
            censoring: The law of the time to censoring, such as an `Exponential`, or one fixed
                time. By default nobody is censored.

        Returns:
            A table with a row for each stay in a state. It has the subject's `id`; `start` and
            `stop`, in time since the start; the `state`; and the state moved `to`, which is missing
            after censoring.

        Raises:
            DataError: If `subjects` or `seed` is not a whole number in range, a parameter is
                traced, or the paths are too long to hold.

        >>> import jaxcost as jc
        >>> model = jc.StateModel({("alive", "dead"): jc.Exponential(0.1)}, initial="alive")
        >>> model.sample(3, seed=0)["to"].tolist()
        ['dead', 'dead', 'dead']
        """
        seed, sojourns = arguments.whole("seed", seed, 0), None
        arguments.untraced("A parameter of this model", self)
        censoring = _plain_law(censoring)
        while True:
            with own_settings():
                key = jax.random.key(seed, impl="threefry2x32")
                paths = jax.device_get(_simulate(self, key, subjects, censoring, sojourns))
            if not ((paths.to[:, -1] >= 0) & (paths.to[:, -1] < len(self._states.living))).any():
                return paths_table(paths, self.states)
            sojourns = 4 * paths.to.shape[1]

    @usual_promotion()
    def estimate_qal_survival(
        self,
        paths: Paths,
        q: ArrayLike,
        utilities: Any,
        *,
        method: str = "parametric",
        weights: Array | None = None,
    ) -> Array:
        """Estimate the survival of quality-adjusted lifetime from simulated paths.

        It is a pure JAX function, for comparing estimators in `monte_carlo`. The true values are
        those of `qal_survival`. For standard errors too, use `jaxcost.kernels.fit_multistate` or
        `jaxcost.kernels.weighted_qal_survival`.

        Args:
            paths: From `simulate`. They must have this model's states, but its parameters are not
                used.
            q: The quality-adjusted times, in the model's unit.
            utilities: A dictionary from each living state to its utility, as a number.
            method: "parametric" fits this model's families. "unobserved" does so without the time
                of each first illness. "nonparametric" fits hazards in steps on the reset clock.
                "zt", "zt_simple" and "naive" are as in `weighted_qal_survival`.
            weights: How many like subjects each path stands for. By default 1.

        Returns:
            An array with the estimated chance of exceeding each q. A fit that fails gives NaN.

        Raises:
            DataError: If the method is not known or does not suit the model. The two parametric
                ones allow no `Discrete` law, and "unobserved" needs paths of two sojourns.

        >>> import jaxcost as jc
        >>> model = jc.StateModel({("alive", "dead"): jc.Exponential(0.1)}, initial="alive")
        >>> def replicate(key):
        ...     return model.estimate_qal_survival(model.simulate(key, 50), [10], {"alive": 1})
        >>> jc.monte_carlo(replicate, 200).mean().round(1).item()
        0.4

        Pradhan (2009).
        """
        method, process = arguments.choice("method", method, _METHODS), self._process
        if method in _METHODS[:2] and not process.smooth:
            raise DataError(f"method={method!r} is for models with no discrete sojourn.")
        if method == "unobserved" and process.graph.longest != 2:
            raise DataError("method='unobserved' is for paths of two sojourns.")
        if method in _METHODS[:2]:
            require_predictable(process)
        at, pace = points("q", q), self._states.utilities(utilities)
        if method in _METHODS[3:]:
            options: dict[str, Any] = {"method": method, "weights": weights, "errors": False}
            return weighted_qal_survival(paths, at, pace, **options)
        laws, fitted = self.transitions, method in _METHODS[:2]
        families = {pair: FAMILY_OF[law] for pair, law in zip(laws, process.laws, strict=True)}
        fit = fit_multistate(
            # A move that this model lacks ends a sojourn as censoring does.
            paths._replace(to=jnp.where(transitions_made(process.graph, paths) >= 0, paths.to, -1)),
            laws,
            hazards=families if fitted else "nonparametric",
            clock="forward" if fitted and process.forward else "reset",
            dependence=[pair for pair, law in laws.items() if fitted and law.dependent],
            unknown=method == "unobserved",
            starts=1,
            grid=process.grid,
            weights=weights,
        )
        initial = None if self._chances else self.initial
        return fit.qal_survival(at, pace, initial=initial, errors=False)

    def induced_censoring(
        self, q: ArrayLike, utilities: Any, *, censoring: TimeLaw
    ) -> InducedCensoring:
        """How biased a plain Kaplan-Meier curve of quality-adjusted lifetime (QAL) would be.

        Censoring that is independent in time is informative on the scale of QAL. This gives the
        exact size of that effect. If all laws are `Exponential`, that of censoring too, any model
        will do. Otherwise it has the needs of `induced_survival`.

        Args:
            q: The quality-adjusted times at which the bias is wanted, in the model's unit.
            utilities: A dictionary from each living state to its utility, as a number.
            censoring: The law of the time to censoring. It must be continuous, with no
                `dependence`.

        Returns:
            An `InducedCensoring`, with the `covariance`, the `correlation` and a table of the
            `bias`.

        Raises:
            DataError: If the model or the censoring does not meet those needs, every utility is 0,
                or a q is so large that almost nobody is still followed.

        Pradhan (2009), (3.5), (3.8) and (3.10)–(3.15).
        """
        graph, pace = self._process.graph, self._states.utilities(utilities)
        censoring = _plain_law(censoring)
        if not (self._process.constant and isinstance(censoring, Exponential)):
            setting = induced.two_sojourn_setting(self._process, self._hazards, pace, censoring)
            return induced.with_any_hazards(*setting, points("q", q))
        whole_life(self._source(None, None), self._states)
        if not pace[self._states.reachable(self._hazards.initial > 0)].any():
            raise DataError("Every utility is 0, so nobody has any quality-adjusted lifetime.")
        moves = graph.leaves.T * np.exp(self._hazards.eta) @ (graph.enters - graph.leaves)
        generator = moves[: graph.living, : graph.living]
        return induced.with_constant_hazards(
            generator, self._hazards.initial, pace, censoring.rate, points("q", q)
        )

    def induced_survival(
        self, q: ArrayLike, c: ArrayLike, utilities: Any, *, censoring: TimeLaw
    ) -> pd.DataFrame:
        """The joint survival of quality-adjusted lifetime (QAL) and of QAL at censoring.

        It needs paths of at most two sojourns, continuous laws, the reset clock and utilities above
        0.

        Args:
            q, c: Quality-adjusted times, in the model's unit.
            utilities: A dictionary from each living state to its utility, as a number.
            censoring: The law of the time to censoring. It must be continuous, with no
                `dependence`.

        Returns:
            A table with a row for each `q` with each `c`. Its `survival` is the chance that QAL
            exceeds q while QAL at the time of censoring exceeds c.

        Raises:
            DataError: If the model or the censoring does not meet those needs, or there are over
                100,000 pairs.

        >>> model = StateModel({("alive", "dead"): Exponential(0.1)}, initial="alive")
        >>> model.induced_survival(5, 10, {"alive": 1}, censoring=Exponential(0.05)).round(3)
             q     c  survival
        0  5.0  10.0     0.368

        Pradhan (2009), (3.3) and (3.4).
        """
        pace, pairs = self._states.utilities(utilities), (points("q", q), points("c", c))
        if (size := len(pairs[0]) * len(pairs[1])) > _MOST_PAIRS:
            raise DataError(f"q and c make {size:,} pairs. The most is {_MOST_PAIRS:,}.")
        censoring = _plain_law(censoring)
        setting = induced.two_sojourn_setting(self._process, self._hazards, pace, censoring)
        return induced.joint_table(*setting, *pairs)

    def summary(self) -> Summary:
        """The law of each transition, with the clock and the initial state.

        Returns:
            A summary that prints as text, and shows as HTML in a notebook.
        """
        names = [self._states.transition(at) for at in range(len(self._laws))]
        table = pd.DataFrame({"transition": names, "law": list(map(repr, self._laws))})
        return Summary.of([Section("Multi-state law", table, self._describe(None, None))])

    def __repr__(self) -> str:
        return str(self.summary())

    def _repr_html_(self) -> str:
        return self.summary()._repr_html_()

    def _source(self, profile: Any, initial: Any) -> Source:
        if profile is not None:
            raise DataError("A StateModel has no covariates, so it takes no profile.")
        start = self._hazards.initial if initial is None else self._states.initial(initial)
        source = Source.known(self._process, self._hazards._replace(initial=start))
        if not inputs_in(self._laws):
            return source
        _, eta, own = zip(*(law.as_kernel() for law in self._laws), strict=True)
        slopes = np.array([law.dependence for law in self._laws])
        laws = np.array(eta), tuple(map(np.array, own)), slopes
        return replace(source, changes=Changes(laws=laws))

    def _account(self) -> Told:
        return of_known(self._states, self._laws, self._forward)

    def _describe(self, profile: Any, initial: Any) -> list[str]:
        chances = dict(zip(self._starts, self._chances or [1.0], strict=True))
        if initial is not None:
            chances = dict(zip(self._states.living, self._states.initial(initial), strict=True))
        pairs = [
            f"{name} {show(p) if isinstance(p, float) else p}"
            for name, p in chances.items()
            if not isinstance(p, float) or p
        ]
        clock = "forward" if self._forward else "reset"
        return [f"Model: a known law on the {clock} clock", f"Initial state: {', '.join(pairs)}"]


@compiled("model", "subjects", "censoring", "sojourns", optimise=True)
def _simulate(model: StateModel, key: Array, subjects: int, censoring: Any, sojourns: Any) -> Paths:
    return model.simulate(key, subjects, censoring=censoring, sojourns=sojourns)


def _vector(numbers: Any) -> AnyArray:
    return jnp.array(numbers) if arguments.is_traced(numbers) else np.array(numbers)


def _plain_law(censoring: Any) -> Any:
    arguments.untraced("censoring", censoring)
    return censoring.checked() if isinstance(censoring, TimeLaw) else censoring


def _read_initial(states: States, initial: Any) -> tuple[tuple[str, ...], tuple[Any, ...]]:
    """The living states that are named, and their chances if a dictionary gives them."""
    starts = states.traceable_initial(initial)[1]
    if not isinstance(initial, Mapping):
        return (states.names[starts.argmax()],), ()
    given = states.by_state(initial, "initial")
    named = {name: given[at] for at, name in enumerate(states.living) if at in given}
    return tuple(named), tuple(traceable.number("initial", x) for x in named.values())


def _read_graph(transitions: object) -> tuple[States, tuple[TimeLaw, ...]]:
    if not isinstance(transitions, Mapping) or not transitions:
        raise DataError("transitions must be a dictionary from (from, to) to a law.")
    for pair, law in transitions.items():
        if not isinstance(pair, tuple) or len(pair) != 2 or show(pair[0]) == show(pair[1]):
            raise DataError(f"A transition is a pair of two different states, not {pair!r}.")
        if not isinstance(law, TimeLaw):
            raise DataError(
                f"The law of {pair!r} must be one like jc.Exponential(rate=…), not {law!r}."
            )
    sources, targets = ([show(pair[side]) for pair in transitions] for side in (0, 1))
    names = tuple(dict.fromkeys(sources + targets))
    limits.STATES.check(len(names), "The model has")
    limits.TRANSITIONS.check(len(transitions), "The model has")
    places = (tuple(map(names.index, side)) for side in (sources, targets))
    return States(names, Graph(len(set(sources)), len(names), *places)), tuple(transitions.values())
