"""Whole programs on disk: used when they are the same, and never when they may not be."""

import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from jax.experimental import serialize_executable
from numpy.testing import assert_allclose

import jaxcost as jc
from jaxcost.compiling import folder, memory, names, program, store
from tests.samples import cost_data, tied_table

pytestmark = pytest.mark.filterwarnings("ignore::jaxcost.DataWarning")


@pytest.fixture
def entries(tmp_path, monkeypatch):
    """An empty store, and no program in memory. It gives a function that lists the store."""
    monkeypatch.setattr(folder, "_chosen", [])
    monkeypatch.setenv("JAXCOST_CACHE", str(tmp_path / "cache"))
    monkeypatch.setattr(memory, "_programs", type(memory._programs)())
    return lambda: sorted((tmp_path / "cache").rglob("*.program"))


def anew(call):
    """As in a new process."""
    memory._programs.clear()
    return call()


def survival(last=4.0):
    """Kaplan-Meier with no censoring: three of four are alive."""
    table = pd.DataFrame({"t": [1.0, 2, 3, last], "dead": 1})
    return jc.kaplan_meier(table, [1.5], time="t", event="dead").tidy()["estimate"].item()


def test_a_returning_user_traces_and_compiles_nothing(entries, traces):
    def analyse(seed, subjects):
        table = tied_table(seed, subjects, arms=2)
        result = jc.cost_effectiveness(cost_data(table, group="arm"), 8, comparator=0)
        return result.bootstrap(100).tidy()

    first = analyse(1, 60)
    assert traces
    traces.clear()
    assert anew(lambda: analyse(1, 60)).equals(first)
    assert not anew(lambda: analyse(2, 54)).equals(first)
    assert traces == []


def test_jaxs_own_cache_does_not_spoil_the_store(entries, traces, monkeypatch):
    before = jax.config.jax_persistent_cache_min_compile_time_secs
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    try:
        with monkeypatch.context() as patch:
            patch.setattr(folder, "_chosen", [None])
            survival()
        anew(survival)
        for path in entries():
            path.unlink()
        anew(survival)
    finally:
        jax.config.update("jax_persistent_cache_min_compile_time_secs", before)
    traces.clear()
    assert anew(survival) == 0.75
    assert traces == []


@pytest.mark.parametrize("damage", ["cut", "empty", "flipped", "swapped", "shared"])
def test_a_damaged_entry_is_replaced(damage, entries, traces):
    survival()
    paths = entries()
    contents = [path.read_bytes() for path in paths]
    assert len(paths) > 1
    for path, own, other in zip(paths, contents, contents[1:] + contents[:1], strict=True):
        flipped = own[:-500] + bytes([own[-500] ^ 1]) + own[-499:]
        kinds = {"cut": own[:-9], "empty": b"", "flipped": flipped, "swapped": other, "shared": own}
        path.write_bytes(kinds[damage])
        path.chmod(0o666 if damage == "shared" else 0o600)
    for traced in (True, False):
        traces.clear()
        assert anew(survival) == 0.75
        assert bool(traces) == traced


@pytest.mark.parametrize("name", ["serialize", "deserialize_and_load", "a program that cannot run"])
def test_if_jaxs_interface_fails_programs_are_compiled_as_usual(name, entries, monkeypatch):
    def fail(*_):
        raise RuntimeError

    if hasattr(serialize_executable, name):
        monkeypatch.setattr(serialize_executable, name, fail)
    else:
        monkeypatch.setattr(serialize_executable, "deserialize_and_load", lambda *_: fail)
    assert [anew(survival), anew(survival)] == [0.75, 0.75]


def test_a_full_disk_leaves_no_draft(entries, monkeypatch, tmp_path):
    def full(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(Path, "replace", full)
    assert survival() == 0.75
    assert [x for x in tmp_path.rglob("*") if x.is_file()] == []


def test_the_store_is_private_and_holds_no_data(entries):
    secret = 4321.987654321
    survival(secret)
    cohort = np.full(50, secret)
    jc.monte_carlo(lambda key: jax.random.choice(key, cohort), 3)
    jc.monte_carlo(jax.jit(lambda key: jax.random.choice(key, cohort + 0)), 3)
    jc.inference.infer(lambda x, w: w @ (x + cohort), cohort, 50).bootstrap(50)
    assert {x.stat().st_mode & 0o777 for x in entries()} == {0o600}
    assert entries()[0].parent.stat().st_mode & 0o777 == 0o700
    assert not any(np.float64(secret).tobytes() in x.read_bytes() for x in entries())
    assert {x.read_bytes().count(b"4321.98") for x in entries()} == {0}
    entries()[0].parent.chmod(0o755)
    assert folder.store_folder() is None


def test_off_keeps_nothing(entries, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    assert jc.enable_cache("off") is None
    survival()
    monkeypatch.setattr(folder, "_chosen", [])
    monkeypatch.setenv("JAXCOST_CACHE", "off")
    anew(survival)
    assert list(tmp_path.iterdir()) == []


def test_the_store_is_bounded_and_keeps_what_was_used_last(entries, monkeypatch):
    monkeypatch.setattr(folder, "_CACHE_BYTES", 50_000)
    monkeypatch.setattr(folder, "_TIDY_BYTES", 10_000)
    store.stored("often", lambda: "first")
    for at in range(40):
        store.stored(at, lambda: bytes(5000))
        for path in entries():  # A file's clock may be too coarse to tell these writes apart.
            os.utime(path, (earlier := path.stat().st_mtime - 1, earlier))
        assert store.stored("often", lambda: "again") == "first"
        assert sum(x.stat().st_size for x in entries()) <= 50_000
    assert len(entries()) > 5


@pytest.mark.parametrize(
    ("owner", "name", "value"),
    [
        (jax, "__version__", "0.10.99"),
        (names.jaxlib.version, "__version__", "0.10.99"),
        (np, "__version__", "9"),
        (folder, "_processor", lambda: "another"),
        (os, "environ", None),
    ],
)
def test_nothing_is_shared_with_other_software_or_processors(owner, name, value, entries):
    assert store.stored("key", lambda: "old") == "old"
    with pytest.MonkeyPatch.context() as patch:
        if value is None:
            patch.setenv("XLA_FLAGS", "--xla_cpu_enable_fast_math=true")
        else:
            patch.setattr(owner, name, value)
        patch.setattr(names, "_software", names._software.__wrapped__)
        assert store.stored("key", lambda: "new") == "new"
    assert store.stored("key", lambda: "newer") == "old"


def test_settings_and_types_are_part_of_a_name():
    found = [names.name_of(x) for x in (1, 1.0, True, "1", (1,), [1], np.float32(1), 0.0, -0.0)]
    settings = [jax.enable_x64(True), jax.threefry_partitionable(False)]
    for setting in (
        *settings,
        jax.default_matmul_precision("bfloat16"),
        jc.kernels.laid_out_for("tpu"),
    ):
        with setting:
            found.append(names.name_of(1))
    assert None not in found
    assert len(set(found)) == len(found)


SHIFT = 0.0


def shifted(x):
    return x + SHIFT


@dataclass(frozen=True)
class Shifted:
    def __call__(self, x, weights):
        return weights @ shifted(x) / weights.sum()


def test_a_users_function_is_never_known_by_its_name(entries, monkeypatch):
    assert [names.name_of(x) for x in (shifted, Shifted(), lambda: 0, np.ones(2))] == [None] * 4
    for shift in (0.0, 5.0):
        monkeypatch.setitem(globals(), "SHIFT", shift)
        assert anew(lambda: program(shifted)(np.ones(1))) == 1 + shift
        fit = anew(lambda: jc.inference.infer(Shifted(), np.ones(4), 4).bootstrap(50))
        assert_allclose([fit.estimate().item(), *fit.drawn().ravel()], 1 + shift)
        drawn = anew(lambda: jc.monte_carlo(lambda key: shifted(jnp.ones(())), 2))
        assert_allclose(drawn, 1 + shift)


def test_a_users_study_is_traced_again_but_not_compiled(entries, traces):
    first = jc.monte_carlo(lambda key: jax.random.uniform(key), 9)
    traces.clear()
    assert_allclose(anew(lambda: jc.monte_carlo(lambda key: jax.random.uniform(key), 9)), first)
    assert "chunk" in traces
    assert "jit(chunk)" not in traces


SCRIPT = """
import json, sys, jax, numpy as np
before = dict(jax.config.values)
from jaxcost.kernels.numerics import arithmetic
from jaxcost.compiling import program
exec(sys.argv[1])
traced = []
jax.monitoring.register_event_duration_secs_listener(lambda *x, **_: traced.append(x))
found = program(arithmetic.answer)(np.ones(1)).item()
print(json.dumps([found, bool(traced), dict(jax.config.values) == before]))
"""


def test_edits_to_the_source_and_processes_side_by_side(tmp_path):
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(jc.__file__).parent, tmp_path / "jaxcost", ignore=ignored)
    source = tmp_path / "jaxcost/kernels/numerics/arithmetic.py"
    source.write_text(source.read_text("utf-8") + "\ndef answer(x):\n    return x + 1\n", "utf-8")
    variables = {k: v for k, v in os.environ.items() if k != "JAXCOST_CACHE"}
    variables["PYTHONPATH"] = str(tmp_path)
    variables["XDG_CACHE_HOME"] = variables["LOCALAPPDATA"] = str(tmp_path / "home")

    def run(then=""):
        command = [sys.executable, "-B", "-W", "error", "-c", SCRIPT, then]
        done = subprocess.run(command, cwd=tmp_path, env=variables, capture_output=True, check=True)
        found, traced, settings_kept = json.loads(done.stdout)
        assert settings_kept
        return found, traced

    with ThreadPoolExecutor(2) as pool:
        assert [found for found, _ in pool.map(run, ["", ""])] == [2, 2]
    assert run() == (2, False)
    # An edit while a process runs, which keeps the file's size and time: the old code still runs.
    edit = (
        "import os, pathlib; p = pathlib.Path(arithmetic.__file__); s = p.stat();"
        "p.write_bytes(p.read_bytes().replace(b'return x + 1', b'return x + 7'));"
        "os.utime(p, ns=(s.st_atime_ns, s.st_mtime_ns))"
    )
    assert run(edit) == (2, True)
    assert run() == (8, True)
    assert len([x for x in (tmp_path / "home").rglob("*") if x.is_file()]) == 2
