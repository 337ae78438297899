import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import jaxcost as jc
from jaxcost.compiling import memory
from jaxcost.inference.execution import chunks, plans, progress, workloads


def normal_mean(key):
    x = jax.random.normal(key, (10,))
    return {"mean": x.mean(), "se": x.std(ddof=1) / 10**0.5, "first": x[:2]}


def test_the_pytree_comes_back_stacked_in_float64_whatever_the_chunks():
    draws = jc.monte_carlo(normal_mean, 1300, seed=3)
    assert draws["first"].shape == (1300, 2)
    assert isinstance(draws["mean"], np.ndarray)
    assert draws["mean"].dtype == np.float64
    assert len(np.unique(draws["mean"])) == 1300
    assert_array_equal(
        jc.monte_carlo(normal_mean, 50, seed=3, chunk_size=7)["first"], draws["first"][:50]
    )
    assert not jax.config.jax_enable_x64


def test_a_changed_closure_is_not_missed_and_an_unchanged_one_is_not_compiled_again():
    shift = np.zeros(5000)

    def replicate(key):
        return jnp.sum(jax.random.uniform(key) * 0 + shift)

    assert jc.monte_carlo(replicate, 2)[0] == 0
    programs = set(memory._programs)
    jc.monte_carlo(replicate, 2, seed=1)
    assert set(memory._programs) == programs
    shift = np.where(np.arange(5000) == 2500, 1.0, 0)
    assert jc.monte_carlo(replicate, 2)[0] == 1


def test_the_memory_budget_bounds_the_chunk(monkeypatch):
    used, run = [], chunks._on_threads
    monkeypatch.setattr(chunks, "_on_threads", lambda *a: used.extend(a[2:]) or run(*a))
    jc.monte_carlo(lambda key: jax.random.normal(key, (100_000,)).mean(), 64, memory=2e7)
    assert used[0].size * used[1] * 800_000 <= 2e7


def test_progress_shows_on_long_work_only(capsys, monkeypatch):
    jc.monte_carlo(normal_mean, 1300)
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    jc.monte_carlo(normal_mean, 1300)
    assert "1300/1300" in capsys.readouterr().err
    jc.monte_carlo(normal_mean, 1300, progress=False)
    assert capsys.readouterr().err == ""


def test_the_summary_matches_the_exact_law_of_a_normal_mean():
    count = 40_000
    draws = jc.monte_carlo(normal_mean, count)
    found = jc.monte_carlo_summary(draws["mean"], 0, se=draws["se"]).iloc[0]
    sd, coverage = 10**-0.5, 1 - 2 * stats.t.sf(stats.norm.ppf(0.975), 9)
    se_law = stats.chi(9, scale=sd / 3)
    exact = {
        "bias": (0, sd),
        "empirical_sd": (sd, sd / 2**0.5),
        "mean_se": (se_law.mean(), se_law.std()),
        "coverage": (coverage, (coverage * (1 - coverage)) ** 0.5),
    }
    for name, (value, spread) in exact.items():
        assert_allclose(found[f"{name}_mc_se"], spread / count**0.5, rtol=0.05)
        assert abs(found[name] - value) < 4 * found[f"{name}_mc_se"]


def test_nan_replicates_are_kept_counted_and_reported():
    with pytest.warns(jc.DataWarning, match="of 200 replicates hold NaN"):
        draws = jc.monte_carlo(lambda key: jnp.log(jax.random.normal(key)), 200)
    with pytest.warns(jc.DataWarning, match="left out"):
        summary = jc.monte_carlo_summary(draws, 0)
    assert summary["failed"][0] == np.isnan(draws).sum() > 50


def test_a_replicate_that_ignores_its_key_is_flagged():
    with pytest.warns(jc.DataWarning, match="Every replicate is the same"):
        jc.monte_carlo(lambda key: np.random.default_rng().normal(), 5)


def test_the_summary_matches_labels_and_checks_its_input():
    table = pd.DataFrame({"a": [1, 1.5, 0.5], "b": [2, 2.5, 1.5]})
    summary = jc.monte_carlo_summary(table, {"b": 2, "a": 1}, se=table[["b", "a"]])
    assert summary[["term", "bias", "mean_se"]].to_numpy().tolist() == [["a", 0, 1], ["b", 0, 2]]
    for estimate, options in [
        ([], {}),
        ({"a": [1, 2]}, {}),
        ([1, 2], {"se": [1, -1]}),
        ([1, 2], {"covered": [1, 2]}),
    ]:
        with pytest.raises(jc.DataError):
            jc.monte_carlo_summary(estimate, 1, **options)


@pytest.mark.parametrize(
    "call", [jnp.linalg.cholesky, jnp.linalg.inv, jnp.linalg.eigvalsh, jnp.linalg.pinv]
)
def test_replicates_that_call_lapack_run_one_chunk_at_a_time(call):
    # Two such chunks at once can deadlock inside jaxlib.
    nested = jax.make_jaxpr(lambda x: jax.lax.map(jax.jit(call), x))(np.ones((2, 3, 3)))
    assert plans.plan_chunks(100, workloads.workload(nested.jaxpr), 1e9, None).threads == 1
    assert not workloads.workload(jax.make_jaxpr(jnp.exp)(1.0).jaxpr).solitary
