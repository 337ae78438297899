"""The same replicates, wherever and however they run."""

import json
import os
import shutil
import subprocess
import sys
import tracemalloc
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from distributed import Client, LocalCluster

import jaxcost as jc
from jaxcost.inference import replicate_draws
from jaxcost.inference.execution import checkpoints, jobs
from jaxcost.inference.execution.checkpoints import Checkpoint
from simulations.__main__ import main as simulations
from tests.inference import study
from tests.inference.study import draws, resampled

ROOT = Path(__file__).parents[3]


@pytest.fixture(scope="module")
def usual():
    return draws(), resampled()


@pytest.fixture(scope="module")
def client():
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with LocalCluster(n_workers=2, processes=True, **local) as cluster, Client(cluster) as found:
        yield found


def same(found, expected):
    np.testing.assert_allclose(found, expected, rtol=1e-9, atol=1e-12)


def elsewhere(*arguments, **variables):
    command = [sys.executable, "-m", "tests.inference.study", *arguments]
    return subprocess.run(command, cwd=ROOT, env=os.environ | variables, timeout=600).returncode


def test_across_chunk_sizes(usual):
    same(draws(chunk_size=7), usual[0])
    same(resampled(chunk_size=7), usual[1])


def test_across_four_devices(usual, tmp_path):
    assert elsewhere(tmp_path / "out.npz", JAX_NUM_CPU_DEVICES="4") == 0
    first, second, devices = np.load(tmp_path / "out.npz").values()
    assert devices == 4
    same(first, usual[0])
    same(second, usual[1])


def test_on_a_cluster(usual, client):
    same(draws(client=client, chunk_size=32), usual[0])
    same(resampled(client=client, chunk_size=32), usual[1])
    with pytest.raises(jc.DataError, match=r"extra \[dask\]"):
        draws(client="127.0.0.1")


def test_with_a_worker_killed_in_mid_run(usual, client, tmp_path, monkeypatch):
    victims, save = [min(client.run(os.getpid).values())], Checkpoint.save

    def save_and_kill(*arguments):
        save(*arguments)
        if victims:
            os.kill(victims.pop(), 9)

    monkeypatch.setattr(Checkpoint, "save", save_and_kill)
    same(draws(client=client, chunk_size=1, checkpoint=tmp_path), usual[0])
    assert not victims


def test_a_table_on_a_cluster_with_checkpoints(client, tmp_path):
    words = ["pradhan-3.1", "--replicates", "20", "--out"]
    simulations([*words, str(tmp_path / "a")])
    more = ["--scheduler", client.scheduler.address, "--checkpoint", str(tmp_path / "kept")]
    simulations([*words, str(tmp_path / "b"), *more])
    a, b = ((tmp_path / x / "pradhan-3.1.md").read_text() for x in "ab")
    assert a == b
    assert list((tmp_path / "kept").rglob("*.npz"))


def test_a_run_killed_and_resumed(usual, tmp_path, monkeypatch):
    folder, run, spans = tmp_path / "kept", jobs.Job.stream, []
    assert elsewhere(tmp_path / "out.npz", folder) == -9
    assert len(list(folder.glob("*.npz"))) == 4
    (folder / "0000000016-0000000032.npz").write_bytes(b"PK torn")
    monkeypatch.setattr(jobs.Job, "stream", lambda *x: spans.extend(x[1]) or run(*x))
    with pytest.warns(jc.DataWarning, match="is damaged"):
        same(draws(chunk_size=16, checkpoint=folder), usual[0])
    assert sorted(span.start for span in spans) == [0, 16, *range(64, 403, 16)]
    same(draws(chunk_size=100, checkpoint=folder), usual[0])


def scaled(by):
    return lambda key: by * jax.random.uniform(key)


def test_a_checkpoint_of_anything_else_is_refused(tmp_path):
    first = jc.monte_carlo(scaled(1), 10, checkpoint=tmp_path)
    same(jc.monte_carlo(scaled(1), 30, checkpoint=tmp_path)[:10], first)
    same(jc.monte_carlo(scaled(1), 4, checkpoint=tmp_path), first[:4])

    def rarely_other(key):
        return jnp.where(scaled(1)(key) > 1 - 1e-9, 0, scaled(1)(key))

    for function, options in (
        (scaled(2), {}),
        (rarely_other, {}),
        (scaled(1), {"seed": 1}),
        (scaled(1), {"precision": "float32"}),
    ):
        with pytest.raises(jc.DataError, match="holds another study"):
            jc.monte_carlo(function, 10, checkpoint=tmp_path, **options)
    (tmp_path / "study.json").write_text(json.dumps({"format_version": 2}))
    with pytest.raises(jc.DataError, match="format that this version does not know"):
        jc.monte_carlo(scaled(1), 10, checkpoint=tmp_path)
    (tmp_path / "study.json").unlink()
    with pytest.raises(jc.DataError, match="not a folder that is empty"):
        jc.monte_carlo(scaled(1), 10, checkpoint=tmp_path)


def test_a_bootstrap_of_other_data_is_refused(tmp_path):
    def run(costs):
        return jc.inference.infer(jnp.dot, costs, subjects=9).bootstrap(50, checkpoint=tmp_path)

    same(run(np.arange(9.0)).drawn(), run(np.arange(9.0)).drawn())
    with pytest.raises(jc.DataError, match="holds another study"):
        run(np.arange(9.0) + 1)


def test_a_stored_checkpoint_of_format_1_opens(tmp_path):
    folder = shutil.copytree(ROOT / "tests/inference/checkpoint-1", tmp_path / "kept")
    with pytest.raises(jc.DataError, match="come out differently"):
        jc.monte_carlo(scaled(2), 8, checkpoint=folder)
    with pytest.warns(jc.DataWarning, match="was begun with"):
        same(jc.monte_carlo(scaled(1), 8, checkpoint=folder), jc.monte_carlo(scaled(1), 8))


def test_a_million_replicates_need_no_more_than_their_output():
    study = jax.jit(lambda key: jax.random.normal(key, (20,)).mean())
    jc.monte_carlo(study, 10_000)
    tracemalloc.start()
    means = jc.monte_carlo(study, 1_000_000, progress=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * means.nbytes
    assert means.std() == pytest.approx(20**-0.5, rel=0.005)


def test_float32_gives_the_same_replicates_less_exactly(usual):
    single = resampled(precision="float32")
    assert 1e-9 < np.abs((single - usual[1]) / usual[1].std(axis=0)).max() < 1e-3
    assert draws(precision="float32").dtype == np.float32


def test_a_draw_is_the_upper_word_of_random_bits_times_the_size(x64):
    key, sizes = jax.random.key(3), np.array([1, 2, 160, 70_000, 2**31 - 1] * 200)
    words = np.asarray(jax.random.bits(key, (500,), jnp.uint64))
    halves = np.stack([words >> 32, words & 0xFFFFFFFF], axis=1).ravel()
    assert (replicate_draws._offsets(key, sizes) == halves * sizes.astype(np.uint64) >> 32).all()
    same(jax.random.key_data(jax.random.key(2**40 + 7)), jobs.seed_words(2**40 + 7))


def test_a_worker_refuses_a_study_whose_globals_it_lacks(client, monkeypatch):
    monkeypatch.setattr(study, "SHIFT", 5.0)
    with pytest.raises(jc.DataError, match="another program than here"):
        jc.monte_carlo(study.shifted, 10, client=client)


def test_other_software_needs_the_seed_and_replicates_that_vary(tmp_path, monkeypatch):
    def rare(chance):
        return lambda key: jax.random.uniform(key) < chance

    jc.monte_carlo(rare(1e-9), 100, checkpoint=tmp_path)
    monkeypatch.setattr(checkpoints, "__version__", "later")
    for seed, message in ((5, "holds another study"), (0, "too uniform")):
        with pytest.raises(jc.DataError, match=message):
            jc.monte_carlo(rare(1e-8), 100, seed, checkpoint=tmp_path)


def test_a_checkpoint_keeps_jaxs_own_types(tmp_path):
    first, second = (
        jc.monte_carlo(lambda key: scaled(1)(key).astype(jnp.bfloat16), 9, checkpoint=tmp_path)
        for _ in range(2)
    )
    assert first.tobytes() == second.tobytes()


def test_a_study_may_use_a_simulated_critical_value():
    def exceeds(key):
        return jax.random.normal(key) > np.median(jc.monte_carlo(jax.random.normal, 101))

    assert jc.monte_carlo(exceeds, 101).sum() == 50


def test_a_manifest_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    def power_cut(descriptor):
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):  # noqa: PT012
        patch.setattr(os, "fsync", power_cut)
        jc.monte_carlo(scaled(1), 10, checkpoint=tmp_path)
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("left", ["", '{\n  "format_version": 1,\n  "se'])
def test_a_manifest_that_was_cut_short_is_begun_again(left, tmp_path):
    (tmp_path / "study.json").write_text(left)
    same(jc.monte_carlo(scaled(1), 10, checkpoint=tmp_path), jc.monte_carlo(scaled(1), 10))
    assert json.loads((tmp_path / "study.json").read_text())["seed"] == 0


def test_another_programs_manifest_is_left_alone(tmp_path):
    (tmp_path / "study.json").write_text('{"name": ')
    with pytest.raises(jc.DataError, match="not a folder that is empty"):
        jc.monte_carlo(scaled(1), 10, checkpoint=tmp_path)
    assert (tmp_path / "study.json").read_text() == '{"name": '


def test_a_users_estimator_on_a_cluster_is_the_one_that_was_fitted(client):
    cap = [4.0]
    fit = jc.inference.infer(lambda x, w: w @ jnp.minimum(x, cap[0]), np.arange(9.0), subjects=9)
    same(fit.bootstrap(50, client=client).drawn(), fit.bootstrap(50).drawn())
    cap[0] = 5.0
    with pytest.raises(jc.DataError, match="no longer computes what it did at the fit"):
        fit.bootstrap(50, client=client)
