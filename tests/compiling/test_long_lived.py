"""What a process that lives long, or has its own JAX settings, must be able to rely on."""

import gc
import subprocess
import sys
import warnings
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxcost as jc
from jaxcost.compiling import memory
from tests.estimators import ESTIMATORS, draw
from tests.test_accelerators import costs, cox, paths


def scaled_mean(by):
    fit = jc.inference.infer(lambda x, w: by * w @ x / w.sum(), np.arange(5.0), subjects=5)
    return fit.bootstrap(50)


def test_programs_beyond_the_most_are_freed_and_their_results_still_work(monkeypatch):
    monkeypatch.setattr(memory, "MOST_PROGRAMS", 6)
    first = scaled_mean(1.0)
    gc.collect()
    client = jax.devices()[0].client
    before = len(client.live_executables())
    gone = weakref.ref(scaled_mean(2.0).samples[0].estimate)
    for by in range(3, 9):
        assert scaled_mean(float(by)).estimate() == pytest.approx(2 * by)
    gc.collect()
    assert len(client.live_executables()) <= before + 4
    assert gone() is None
    np.testing.assert_array_equal(first.bootstrap(50).drawn(), first.drawn())


def test_programs_are_dropped_when_memory_maps_run_short(monkeypatch):
    monkeypatch.setattr(memory, "_programs", type(memory._programs)())
    monkeypatch.setattr(memory, "memory_maps", lambda: (1000 * len(memory._programs), 65_530))
    for at in range(100):
        memory.kept("often", lambda at=at: at)
        memory.kept(at, object)
        assert len(memory._programs) <= 28
    assert memory.kept("often", object) == 0


@pytest.fixture
def strict():
    """As a user sets them: for the process, and so for every thread."""
    settings = {
        "jax_numpy_rank_promotion": "raise",
        "jax_numpy_dtype_promotion": "strict",
        "jax_debug_nans": True,
        "jax_debug_infs": True,
    }
    before = {name: getattr(jax.config, name) for name in settings}

    def switch(values=settings):
        for name, value in values.items():
            jax.config.update(name, value)

    yield switch
    switch(before)


@pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")
@pytest.mark.parametrize("name", ESTIMATORS)
def test_strict_settings_change_no_analysis(name, strict):
    call = ESTIMATORS[name][0]
    usual = call(draw(1)).tidy()
    strict()
    assert call(draw(1)).tidy().equals(usual)


def test_strict_settings_and_failed_replicates(strict):
    strict()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        fit = jc.inference.infer(lambda x, w: jnp.sqrt(w @ x), np.array([-3.0, 1, 4, 2]), 4)
        assert 0 < fit.bootstrap(200).resampled.failed < 100


@pytest.mark.parametrize("study", [costs, cox, paths])
def test_strict_promotion_in_a_users_own_trace(study, strict):
    def total(weights):
        return sum(jnp.sum(x) for x in jax.tree.leaves(study(jax.random.key(0), weights)))

    strict()
    assert jax.eval_shape(jax.grad(total), jnp.ones(40)).shape == (40,)


def test_a_damaged_entry_of_the_cache_is_replaced_in_library_use(tmp_path):
    script = (
        "import sys, jax, numpy as np, jaxcost as jc\n"
        "jc.enable_cache(sys.argv[1])\n"
        "jax.config.update('jax_persistent_cache_min_compile_time_secs', 0)\n"
        "print(jc.inference.infer(jax.numpy.dot, np.arange(4.0), 4).se())"
    )

    def run():
        command = [sys.executable, "-W", "error", "-c", script, tmp_path]
        return subprocess.run(command, capture_output=True, text=True, check=True).stdout

    first, entries = run(), list(tmp_path.rglob("*-cache"))
    assert entries
    for path in entries:
        path.write_bytes(path.read_bytes()[:100])
    assert run() == first
    assert all(path.stat().st_size > 100 for path in entries)


@pytest.mark.parametrize("collecting", [True, False])
def test_the_garbage_collector_is_left_as_it_was_even_if_tracing_fails(collecting):
    (gc.enable if collecting else gc.disable)()
    try:
        with pytest.raises(ZeroDivisionError):
            memory.kept("failing", lambda: 1 / 0)
        assert gc.isenabled() == collecting
    finally:
        gc.enable()
