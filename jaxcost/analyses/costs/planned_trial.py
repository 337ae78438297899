"""How large must a trial be, if its arms follow a known design? Whole simulated trials."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxcost import arguments
from jaxcost.analyses.decisions.planning import Planning
from jaxcost.analyses.decisions.trials import Benefits, Effort, Sizes, Trials
from jaxcost.data.time import COMPOUNDING, rate_per_unit, smooth
from jaxcost.errors import DataError, warn
from jaxcost.inference.execution.jobs import Part, replicate_key, seed_words
from jaxcost.inference.intervals import Floats
from jaxcost.inference.samples import bucket
from jaxcost.kernels.costs.accrual import Records
from jaxcost.kernels.costs.means import ArmMeans, cook_lawless, cost_sample
from jaxcost.kernels.numerics.influence import sandwich
from jaxcost.kernels.survival.product_limit import reaches
from jaxcost.simulate.costs import ArmDesign, SimulatedArm, cost_arm, true_means
from jaxcost.simulate.trials import checked_design
from jaxcost.tables.columns import find_label, show, some
from jaxcost.tables.time_units import DAYS_PER_YEAR

_PER = {"qaly": "QALY", "life": "life-year"}
_MOST_PADDING = 4
"""A program for so many times the subjects is used again, rather than compile another."""
_LARGE_TRIAL, _LARGE_TRIALS = 250, 400
"""The subjects per arm, and the trials, from which the normal formula takes its variance."""
_SHORT_HORIZON = 50
"""A horizon so many times shorter than follow-up was probably meant in years or months."""


def draw_arm(key: Array, design: ArmDesign, subjects: int) -> SimulatedArm:
    """`cost_arm` with a key for each subject, so that a larger arm holds every smaller one."""
    ids = jnp.arange(subjects, dtype=jnp.int32)
    arm = jax.vmap(lambda at: cost_arm(jax.random.fold_in(key, at), design, 1))(ids)
    subject = jnp.repeat(ids, arm.cost.subject.shape[1])
    time, event, cost, qaly = jax.tree.map(jnp.ravel, arm)
    cost = Records(subject, *cost[1:])
    return SimulatedArm(time, event, cost, cost._replace(amount=qaly.amount))


@dataclass(frozen=True)
class _AnalysedArm:
    """One simulated arm's mean cost and effect, as `cost_effectiveness` has them by default."""

    slots: int

    def __call__(self, shared: Any, index: Array) -> tuple[Array, Array]:
        design, subjects, horizon, rates, weighted, seed, stream = shared
        key = jax.random.fold_in(replicate_key(seed, index), stream)
        time, event, cost, qaly = draw_arm(key, design, self.slots)
        # Life-years are QALYs at a utility of 1, so both effects share a program.
        years = (qaly.stop - qaly.start) / DAYS_PER_YEAR
        effect = qaly._replace(amount=jnp.where(weighted, qaly.amount, years))
        costs, effects = (
            cost_sample(time, event, records, horizon, rate)
            for records, rate in zip((cost, effect), rates, strict=True)
        )
        sample = costs._replace(outcomes=(costs.outcomes[0], effects.outcomes[0]))
        real, means = jnp.arange(self.slots) < subjects, ArmMeans((cook_lawless,) * 2, True)
        values, covariance = sandwich(means, sample, real.astype(time.dtype))
        # `cost_effectiveness` refuses an arm with censoring that does not reach the horizon.
        usable = jnp.any(real & reaches(time, horizon)) | jnp.all(event | ~real)
        return jnp.where(usable, values, jnp.nan), covariance


class _Simulated(Trials):
    most_steps = 5_000

    def __init__(self, plan: "PlannedTrial") -> None:
        self._plan, self._slots = plan, list[int]()
        self.arms, self.level, self.per = tuple(plan.arms), plan.level, _PER[plan.effect]
        self.comparator = self.arms.index(plan.comparator)
        self._rates = np.array(
            [
                rate_per_unit(x, plan.compounding, "days")
                for x in (plan.discount, plan.effect_discount)
            ]
        )
        means, left, unit = [], [], 1 if plan.effect == "qaly" else DAYS_PER_YEAR
        for arm in plan.arms.values():
            costs, effects = (true_means(arm, plan.horizon, x) for x in self._rates * DAYS_PER_YEAR)
            means += [costs["cost"], effects[plan.effect] / unit]
            followed = _share_followed(arm, plan.horizon)
            left.append(np.inf if followed == 1 else costs["survival"] * followed)
        self.means, self.at_horizon = np.array(means), np.array(left)

    def parts(self, sizes: Sizes, seed: int) -> list[Part]:
        plan, most = self._plan, int(sizes.max())
        roomy = (x for x in self._slots if most <= x <= _MOST_PADDING * most)
        self._slots.append(min(roomy, default=bucket(most)))
        analysed, weighted = _AnalysedArm(self._slots[-1]), np.bool_(plan.effect == "qaly")
        common = np.float64(plan.horizon), self._rates, weighted, seed_words(seed)
        return [
            Part(analysed, (jax.tree.map(np.float64, arm), np.int32(size), *common, np.uint32(at)))
            for at, (arm, size) in enumerate(zip(plan.arms.values(), sizes, strict=True))
        ]

    def spread(self, benefits: Benefits, effort: Effort) -> Floats:
        few = effort._replace(replicates=_LARGE_TRIALS)
        errors = self.run(np.full(len(self.arms), _LARGE_TRIAL), benefits.contrasts, few)[1]
        if np.isnan(errors).all():
            raise DataError(
                f"Even with {_LARGE_TRIAL} subjects an arm, nobody is followed to the horizon. "
                "Choose an earlier one."
            )
        return np.sqrt(_LARGE_TRIAL * np.nanmean(errors**2, axis=0))

    def cautions(self, benefits: Benefits) -> tuple[str, ...]:
        return self._plan.warnings


def _share_followed(arm: ArmDesign, horizon: float) -> float:
    """The chance that follow-up would last to the horizon, but for death."""
    if reaches(np.float64(arm.shortest_follow_up), np.float64(horizon)):
        return 1.0
    if horizon >= arm.longest_follow_up:
        return 0.0
    return (arm.longest_follow_up - horizon) / (arm.longest_follow_up - arm.shortest_follow_up)


class PlannedTrial(Planning):
    """A trial whose arms follow known designs, for its `power` and `sample_size`.

    Use it when there is no pilot. Whole trials are simulated, censoring included, and each is
    analysed as `cost_effectiveness` does by default: Zhao-Tian means with influence-function
    errors.

    Args:
        arms: A dictionary from each arm's label to its `jaxcost.simulate.ArmDesign`.
        horizon: The time up to which costs and effects count. It is in days, like the designs'
            follow-up.
        comparator: The label of the arm that the others are compared with.
        effect: "qaly", or "life" in years.
        wtp: One or more values of willingness to pay, per QALY or per life-year, which `power` and
            `sample_size` use by default.
        discount: The annual discount rate, such as 0.035, for costs and by default for effects.
        effect_discount: A separate annual rate for effects.
        compounding: "continuous" for exp(−rt), or "annual" for (1 + r)^−t.
        level: The confidence level of each simulated trial's interval.

    Raises:
        DataError: If there are fewer than two designs, `comparator` is not among them, or nobody in
            some arm would be followed to the horizon.

    >>> import jaxcost as jc
    >>> plan = jc.PlannedTrial(jc.simulate.DEMO_ARMS, 1461, comparator="standard")
    >>> table = plan.power(subjects=[100, 200], wtp=50_000, replicates=200)
    >>> table["power"].is_monotonic_increasing
    True
    """

    def __init__(
        self,
        arms: Mapping[Any, ArmDesign],
        horizon: float,
        *,
        comparator: object,
        effect: str = "qaly",
        wtp: ArrayLike | None = None,
        discount: float = 0.0,
        effect_discount: float | None = None,
        compounding: str = "continuous",
        level: float = 0.95,
    ) -> None:
        designs = list(arms.values()) if isinstance(arms, Mapping) else []
        if not all(isinstance(x, ArmDesign) for x in designs) or len(designs) < 2:
            raise DataError("arms must be a dictionary of two or more jc.simulate.ArmDesign.")
        self.arms = {show(label): checked_design(label, x) for label, x in arms.items()}
        labels = list(self.arms)
        if len(labels) < len(designs):
            raise DataError(f"Two arms have the same label, among {some(labels)}.")
        if (position := find_label(comparator, labels)) is None:
            raise DataError(f"The comparator {comparator!r} is not among the arms, {some(labels)}.")
        self.comparator = labels[position]
        self.horizon = arguments.positive("horizon", horizon)
        self.effect = arguments.choice("effect", effect, _PER)
        self.wtp = None if wtp is None else arguments.non_negative_values("wtp", wtp)
        self.discount = arguments.fraction("discount", discount, zero=True)
        own = discount if effect_discount is None else effect_discount
        self.effect_discount = arguments.fraction("effect_discount", own, zero=True)
        self.compounding = smooth(arguments.choice("compounding", compounding, COMPOUNDING))
        self.level = arguments.fraction("level", level)
        self.warnings = self._check_horizon()

    def _check_horizon(self) -> tuple[str, ...]:
        for label, arm in self.arms.items():
            if _share_followed(arm, self.horizon) == 0:
                raise DataError(
                    f"Nobody in arm {label!r} is followed to the horizon of {self.horizon:,.10g} "
                    f"days: its longest follow-up is {arm.longest_follow_up:,.10g}. Choose an "
                    "earlier horizon, or a longer follow-up."
                )
        longest = min(arm.longest_follow_up for arm in self.arms.values())
        message = (
            f"The horizon is read as {self.horizon:g} days, though follow-up lasts up to "
            f"{longest:,.10g}. If it is in years or months, give it in days."
        )
        return (warn(message),) if _SHORT_HORIZON * self.horizon < longest else ()

    def _trials(self, wtp: ArrayLike | None) -> tuple[Trials, Floats]:
        if (given := self.wtp if wtp is None else wtp) is None:
            raise DataError("Give a willingness to pay per unit of effect, as wtp=.")
        return _Simulated(self), arguments.non_negative_values("wtp", given)

    def __repr__(self) -> str:
        return (
            f"PlannedTrial of {some(list(self.arms))}; comparator {self.comparator}; horizon "
            f"{self.horizon:,.10g} days; wtp per {_PER[self.effect]}"
        )
