"""What must not change an answer, and what an answer must be, for every estimator."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import jaxcost as jc
from jaxcost.inference import samples
from tests.estimators import ESTIMATORS, NUMBER, PROBABILITY, SIZE, Study, draw
from tests.samples import DATED

QUICK = settings(
    max_examples=4,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)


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
