"""Every estimator, as a call on one small simulated study."""

from typing import NamedTuple

import numpy as np
import pandas as pd

import jaxcost as jc
from tests.samples import DATED, state_data

SIZE = 48


class Study(NamedTuple):
    """Simulated sojourns with costs. `t` and `m` are the units of time and of money."""

    rows: pd.DataFrame
    t: float = 1.0
    m: float = 1.0

    @property
    def costs(self):
        return jc.CostData(self.rows, group="arm", **DATED)

    @property
    def paths(self):
        return state_data(self.rows)

    @property
    def visits(self):
        table = self.rows.assign(visit=self.rows["to"].notna(), died=self.rows["to"] == "dead")
        roles = {"id": "id", "start": "start", "stop": "stop", "event": "visit", "death": "died"}
        return jc.RecurrentData.from_rows(table, cost="fee", **roles)

    @property
    def spells(self):
        table = self.rows.assign(died=self.rows["to"] == "dead")
        return {"table": table, "entry": "start", "time": "stop", "event": "died", "cluster": "id"}

    @property
    def partitioned(self):
        first = self.rows[self.rows["state"] == "well"].sort_values("stop")
        first = first.assign(left=first["to"].notna()).drop_duplicates("id", keep="last")
        ends = {"well": ("stop", "left"), "ill": ("time", "dead")}
        options = {"id": "id", "family": "exponential"}
        return jc.partitioned_survival(
            {
                k: jc.parametric_survival(first, time=x, event=y, **options)
                for k, (x, y) in ends.items()
            }
        )

    def at(self, *times):
        return self.t * np.array(times)


def draw(seed):
    """Whole times, so that ties abound. A third of each arm is followed past the horizon of 6."""
    rng, rows = np.random.default_rng(seed), []
    for id in range(SIZE):
        time, dead = (9, id < 8) if id < 16 else (rng.integers(1, 10), rng.random() < 0.6)
        onset = 1 + id // 4 % 2 if id % 4 < 2 and id < 16 else rng.integers(1, 12)
        own = [id, id % 2, rng.normal(), id % 2 and id % 6 < 5, time, dead]
        spans = [(0, onset, "well", "ill")] * int(onset < time)
        spans += [(onset, time, "ill") if spans else (0, time, "well")]
        spans[-1] += ("dead" if dead else None,)
        rows += [[*own, *span, *rng.gamma(2, 500, 2)] for span in spans]
    names = "id arm age took time dead start stop state to cost fee"
    return Study(pd.DataFrame(rows, columns=names.split()).astype({"took": int, "dead": int}))


UTILITIES, PROFILE = {"well": 1, "ill": 0.5}, {"age": 0.1}
POWERS = {"cost": (0, 1), "effect": (1, 0), "icer": (-1, 1)}
"""Of the units of time and money, in each term of an analysis by arm."""
PROBABILITY, NUMBER, TIME, MONEY = "probability", (0, 0), (1, 0), (0, 1)


def mean(method):
    return lambda s: jc.mean_cost(s.costs, 6 * s.t, method=method), POWERS


def weighted(method):
    return lambda s: jc.weighted_qal_survival(
        s.paths, s.at(2.1, 4.1), UTILITIES, method=method
    ), NUMBER


def regression(model, **options):
    return lambda s: jc.cost_regression(s.costs, "age", 6 * s.t, model=model, **options).predict(
        PROFILE
    ), MONEY


ESTIMATORS = {
    **{x: mean(x) for x in ("zt", "bt", "partitioned", "lin_history", "lin_total")},
    "censoring model": (
        lambda s: jc.mean_cost(s.costs, 6 * s.t, censoring=jc.CensoringModel()),
        POWERS,
    ),
    "cost-effectiveness": (lambda s: jc.cost_effectiveness(s.costs, 6 * s.t, comparator=0), POWERS),
    "doubly robust": (
        lambda s: jc.cost_effectiveness(
            s.costs, 6 * s.t, comparator=0, adjust="age", propensity="age"
        ),
        POWERS,
    ),
    "curve": (lambda s: jc.cost_effectiveness_curve(s.costs, s.at(5, 6), comparator=0), POWERS),
    "compliers": (
        lambda s: jc.complier_effects(s.costs, 6 * s.t, comparator=0, received="took"),
        POWERS,
    ),
    "linear regression": regression("linear", intervals=2),
    "log regression": regression("log"),
    "gamma regression": regression("gamma"),
    "Cox": (lambda s: jc.cox(formula="age", **s.spells), NUMBER),
    "Weibull": (
        lambda s: jc.parametric_survival(formula="age", **s.spells).predict(PROFILE, times=s.at(3)),
        PROBABILITY,
    ),
    "spline mean": (
        lambda s: jc.parametric_survival(
            formula="age", family=jc.Spline([4 * s.t], "odds"), **s.spells
        ).restricted_mean(PROFILE, 20 * s.t),
        TIME,
    ),
    "averaged mean": (
        lambda s: (
            jc.compare_families(families=["weibull", "gompertz"], **s.spells)
            .average()
            .restricted_mean(20 * s.t)
        ),
        TIME,
    ),
    "Kaplan-Meier": (lambda s: jc.kaplan_meier(times=s.at(3, 6), **s.spells), PROBABILITY),
    "restricted mean": (
        lambda s: jc.kaplan_meier(group="arm", **s.spells).restricted_mean(6 * s.t),
        TIME,
    ),
    "cumulative incidence": (
        lambda s: jc.cumulative_incidence(
            times=s.at(3, 6), group="arm", censored=[False], **s.spells
        ),
        PROBABILITY,
    ),
    "occupancy by group": (
        lambda s: jc.multistate(s.paths, clock="forward").occupancy(s.at(3, 6), group="arm"),
        PROBABILITY,
    ),
    "Nelson-Aalen": (lambda s: jc.nelson_aalen(times=s.at(3, 6), **s.spells), NUMBER),
    "recurrent": (lambda s: jc.recurrent_model(s.visits, "age"), NUMBER),
    "intensity": (lambda s: jc.cumulative_intensity(s.visits, times=s.at(3, 6)), NUMBER),
    "mean events": (lambda s: jc.mean_events(s.visits, times=s.at(3, 6)), NUMBER),
    "gap survival": (lambda s: jc.gap_survival(s.visits, times=s.at(3, 6)), PROBABILITY),
    "gap costs": (
        lambda s: jc.gap_cost_distribution(s.visits, times=s.at(3), costs=[900 * s.m]),
        PROBABILITY,
    ),
    "QAL survival": (
        lambda s: jc.multistate(s.paths).qal_survival(s.at(2, 4), UTILITIES),
        PROBABILITY,
    ),
    "occupancy": (
        lambda s: jc.multistate(s.paths, clock="forward").occupancy(s.at(3, 6)),
        PROBABILITY,
    ),
    "mean QAL": (
        lambda s: jc.multistate(s.paths, hazards="exponential").mean_qal(UTILITIES, 6 * s.t),
        TIME,
    ),
    "present value": (
        lambda s: jc.multistate(s.paths, clock="forward").present_value(
            6 * s.t, state_costs={"ill": s.m / s.t}
        ),
        MONEY,
    ),
    "schedule": (
        lambda s: jc.multistate(s.paths, clock="forward").present_value(
            6 * s.t,
            state_costs={"ill": [jc.Schedule(s.m, s.t), jc.SinceEntry({0: s.m / s.t, s.t: 0})]},
        ),
        MONEY,
    ),
    "partitioned survival": (
        lambda s: s.partitioned.present_value(6 * s.t, state_costs={"ill": s.m / s.t}),
        MONEY,
    ),
    **{f"QAL by {x}": weighted(x) for x in ("zt", "naive")},
}
