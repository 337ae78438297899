"""Whole simulated trials, as the tables that an analyst would bring."""

from collections.abc import Mapping
from types import MappingProxyType

import jax
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.compiling import compiled, own_settings
from jaxcost.data.costs.container import CostData, ExampleCostData
from jaxcost.errors import DataError
from jaxcost.inference.execution.jobs import replicate_key, seed_words
from jaxcost.simulate.costs import ArmDesign, SimulatedArm, cost_arm

DEMO_ARMS: Mapping[str, ArmDesign] = MappingProxyType(
    {
        "standard": ArmDesign(),
        "new": ArmDesign(yearly_death_rate=0.1, initial_cost=25_000.0, utility=0.75),
    }
)


@compiled("subjects", optimise=True)
def _draw(seed: jax.Array, arm: jax.Array, design: ArmDesign, subjects: int) -> SimulatedArm:
    return cost_arm(replicate_key(seed, arm), design, subjects)


def checked_design(label: object, design: ArmDesign) -> ArmDesign:
    """An arm's design as plain floats, if it can be drawn from."""
    values = arguments.non_negative_values(f"The design of arm {label!r}", design)
    if design.yearly_death_rate <= 0 or design.shortest_follow_up > design.longest_follow_up:
        raise DataError(
            f"Arm {label!r} needs a death rate above zero, and its shortest follow-up no "
            "longer than its longest."
        )
    return ArmDesign(*values)


def trial_table(
    seed: int = 0, subjects: int = 300, arms: Mapping[str, ArmDesign] = DEMO_ARMS
) -> pd.DataFrame:
    """A simulated trial with censored costs and QALYs, as the table that an analyst would bring.

    `true_means` gives the exact means of each arm.

    Args:
        seed: A whole number, 0 or more. The same seed gives the same data.
        subjects: How many in each arm.
        arms: A dictionary from each arm's name to its `ArmDesign`. By default there are two.
            "standard" has the default design, and "new" has half the death rate, a first cost of
            25,000 and a utility of 0.75.

    Returns:
        A table with a row for each cost record. Its columns are the subject's `id` and `arm`; the
        `time` to death or censoring, and `dead` (1 for a death); the record's `start` and `stop`,
        which are equal for a lump; and the `cost` and the `qaly` that accrue between them. Times
        are in days, and QALYs in years.

    Raises:
        DataError: If `seed` or `subjects` is not a whole number in range, or a design has a
            negative number, a death rate of zero, or a shortest follow-up above its longest.

    >>> list(trial_table(seed=1).columns)
    ['id', 'arm', 'time', 'dead', 'start', 'stop', 'cost', 'qaly']
    """
    seed = arguments.whole("seed", seed, 0)
    subjects = arguments.whole("subjects", subjects, 1, limits.SIMULATED)
    tables = []
    for at, (label, design) in enumerate(arms.items()):
        checked = checked_design(label, design)
        with own_settings():
            arm = jax.device_get(_draw(seed_words(seed), at, checked, subjects))
        subject, start, stop, cost = arm.cost
        columns = {
            "id": at * subjects + subject + 1,
            "arm": label,
            "time": arm.time[subject],
            "dead": arm.event[subject].astype(int),
            "start": start,
            "stop": stop,
            "cost": cost,
            "qaly": arm.qaly.amount,
        }
        tables.append(pd.DataFrame(columns)[(cost != 0) | (stop > start)])
    table = pd.concat(tables, ignore_index=True)
    return table.astype({"arm": pd.CategoricalDtype(list(arms))})


def trial_data(
    seed: int = 0, subjects: int = 300, arms: Mapping[str, ArmDesign] = DEMO_ARMS
) -> CostData:
    """The simulated trial of `trial_table`, ready for analysis.

    Args:
        seed: A whole number, 0 or more. The same seed gives the same data.
        subjects: How many in each arm.
        arms: A dictionary from each arm's name to its `ArmDesign`. By default there are two.
            "standard" has the default design, and "new" has half the death rate, a first cost of
            25,000 and a utility of 0.75.

    Returns:
        A `jaxcost.CostData` with costs and QALYs by arm, and time in days.

    Raises:
        DataError: If `seed` or `subjects` is not a whole number in range, or a design has a
            negative number, a death rate of zero, or a shortest follow-up above its longest.

    >>> trial_data(seed=1).arms
    ('standard', 'new')
    """
    return ExampleCostData(
        trial_table(seed, subjects, arms),
        id="id",
        time="time",
        event="dead",
        cost="cost",
        start="start",
        stop="stop",
        group="arm",
        qaly="qaly",
        time_unit="days",
    )
