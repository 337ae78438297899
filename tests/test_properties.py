"""What must not change an answer, and what an answer must be, for every estimator."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxcost as jc
from jaxcost.inference import samples
from tests.samples import DATED, state_data

SIZE = 48
QUICK = settings(
    max_examples=4,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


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


def changed(study, seed, t, m):
    """Other units and ids, one record split in two, and the rows shuffled."""
    rng, rows = np.random.default_rng(seed), study.rows
    whole = rows[(rows["stop"] <= 6) & (rows["id"] >= 16)].sample(1, random_state=rng)
    middle, half = whole["start"] + 0.25 * (whole["stop"] - whole["start"]), whole["cost"] / 4
    parts = whole.assign(stop=middle, to=None, cost=half), whole.assign(start=middle, cost=3 * half)
    rows = pd.concat([rows.drop(whole.index), *parts]).sample(frac=1, random_state=rng)
    names = np.array([f"patient {x}" for x in rng.permutation(SIZE)])
    rows = rows.assign(id=names[rows["id"]], cost=m * rows["cost"], fee=m * rows["fee"])
    return Study(rows.assign(**{x: t * rows[x] for x in ("time", "start", "stop")}), t, m)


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
    "censoring model": (lambda s: jc.mean_cost(s.costs, 6 * s.t, censoring=jc.CensoringModel()), POWERS),
    "cost-effectiveness": (lambda s: jc.cost_effectiveness(s.costs, 6 * s.t, comparator=0), POWERS),
    "curve": (lambda s: jc.cost_effectiveness_curve(s.costs, s.at(5, 6), comparator=0), POWERS),
    "compliers": (lambda s: jc.complier_effects(s.costs, 6 * s.t, comparator=0, received="took"), POWERS),
    "linear regression": regression("linear", intervals=2),
    "log regression": regression("log"),
    "gamma regression": regression("gamma"),
    "Cox": (lambda s: jc.cox(formula="age", **s.spells), NUMBER),
    "Weibull": (lambda s: jc.parametric_survival(formula="age", **s.spells).predict(PROFILE, times=s.at(3)), PROBABILITY),
    "Kaplan-Meier": (lambda s: jc.kaplan_meier(times=s.at(3, 6), **s.spells), PROBABILITY),
    "Nelson-Aalen": (lambda s: jc.nelson_aalen(times=s.at(3, 6), **s.spells), NUMBER),
    "recurrent": (lambda s: jc.recurrent_model(s.visits, "age"), NUMBER),
    "intensity": (lambda s: jc.cumulative_intensity(s.visits, times=s.at(3, 6)), NUMBER),
    "mean events": (lambda s: jc.mean_events(s.visits, times=s.at(3, 6)), NUMBER),
    "gap survival": (lambda s: jc.gap_survival(s.visits, times=s.at(3, 6)), PROBABILITY),
    "gap costs": (lambda s: jc.gap_cost_distribution(s.visits, times=s.at(3), costs=[900 * s.m]), PROBABILITY),
    "QAL survival": (lambda s: jc.multistate(s.paths).qal_survival(s.at(2, 4), UTILITIES), PROBABILITY),
    "occupancy": (lambda s: jc.multistate(s.paths, clock="forward").occupancy(s.at(3, 6)), PROBABILITY),
    "mean QAL": (lambda s: jc.multistate(s.paths, hazards="exponential").mean_qal(UTILITIES, 6 * s.t), TIME),
    "present value": (
        lambda s: jc.multistate(s.paths, clock="forward").present_value(6 * s.t, state_costs={"ill": s.m / s.t}),
        MONEY,
    ),
    **{f"QAL by {x}": weighted(x) for x in ("zt", "naive")},
}  # fmt: skip


def answer(name, study):
    """The estimates and errors in the units of the first study."""
    call, kind = ESTIMATORS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        result = call(study)
    table = result.tidy()
    values = table[["estimate", "se", "lower", "upper"]].to_numpy(float)
    assert not np.isnan(values).any() or result.warnings
    if kind == PROBABILITY:
        assert ((values >= 0) & (values <= 1)).all()
    if isinstance(kind, dict):
        powers = [kind.get(term.split("_")[-1], NUMBER) for term in table["term"]]
    else:
        powers = [NUMBER if kind == PROBABILITY else kind]
    return (
        values[:, :2] / np.prod(np.array([study.t, study.m]) ** np.array(powers), axis=1)[:, None]
    )


@pytest.mark.parametrize("name", ESTIMATORS)
@QUICK
@given(st.integers(0, 2**32), st.floats(1e-3, 1e4), st.floats(1e-3, 1e7))
def test_order_ids_splits_and_units_change_nothing(name, seed, t, m):
    study = draw(seed)
    first, second = answer(name, study), answer(name, changed(study, seed, t, m))
    np.testing.assert_allclose(second, first, rtol=1e-6, atol=1e-9 * np.nanmin(np.abs(first) + 1))


@pytest.mark.parametrize("name", ESTIMATORS)
def test_padding_changes_nothing(name, monkeypatch):
    study, usual = draw(1), samples.bucket.__code__
    first = answer(name, study)
    # Every module holds the one function, so its body is exchanged.
    monkeypatch.setattr(samples.bucket, "__code__", (lambda size: -(-size // 200) * 200).__code__)
    assert samples.bucket.__code__ is not usual
    np.testing.assert_allclose(answer(name, study), first, rtol=1e-7, atol=1e-10)


@settings(QUICK, max_examples=60)
@given(
    st.lists(
        st.tuples(st.integers(0, 3), st.booleans(), st.integers(-1, 2)), min_size=1, max_size=6
    )
)
def test_the_smallest_tables_give_numbers_or_a_reason(rows):
    table = pd.DataFrame(rows, columns=["time", "dead", "cost"]).assign(start=0, stop=0)
    for call in (
        lambda: jc.mean_cost(jc.CostData(table.assign(id=table.index), **DATED), 2),
        lambda: jc.kaplan_meier(table, time="time", event="dead", times=[0, 2]),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", jc.DataWarning)
            try:
                result = call()
            except jc.DataError:
                continue
        assert result.tidy().notna().all(axis=None) or result.warnings
