"""Cox models beside R's survival and mets, and the PyPI packages survival, lifelines and
statsmodels.

JAXCOST_PEER_PYTHON names the Python of an environment with those three, and R must be on the path.
A peer's loop is timed on fewer replicates and scaled up; a peer far behind is stopped.
"""

import json
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd

import jaxcost as jc
from benchmarks.harness import cores, report, timed

HERE = Path(__file__).parent
COVARIATES = ["unsubsidised", "age", "male", "urban"]
FORMULA = " + ".join(COVARIATES)


def peers(case, table, counts, patience):
    """Each peer's name, seconds per replicate, answer and replicates. `counts` is by command."""
    python = os.environ.get("JAXCOST_PEER_PYTHON")
    if not python:
        sys.exit("Set JAXCOST_PEER_PYTHON: see docs/performance.md.")
    with tempfile.TemporaryDirectory() as folder:
        table.to_numpy(float).T.tofile(Path(folder) / "table.bin")
        (Path(folder) / "columns.txt").write_text("\n".join(table.columns) + "\n")
        for name, count in counts.items():
            program = (
                ["Rscript", HERE / "peers.R"] if name == "R" else [python, "-I", HERE / "peers.py"]
            )
            command = [*program, case, folder, str(count), name]
            # A loop of replicates runs on every core at once.
            copies = cores() if case in ("study", "bootstrap") else 1
            limit = None if name in ("R", "survival") else patience
            run = partial(subprocess.run, stdout=subprocess.PIPE, check=True, timeout=limit)
            try:
                with ThreadPoolExecutor(copies) as pool:
                    text = list(pool.map(run, [command] * copies))[-1].stdout
            except subprocess.TimeoutExpired:
                print(f"{name} was stopped after {patience} s", file=sys.stderr)
                continue
            for found in map(json.loads, text.splitlines()):
                each = found["seconds"] / count / copies
                yield found["peer"], each, np.array(found["answer"]), count


def against_fastest(case, ours, seconds):
    fastest = min(seconds, key=seconds.get)
    print(f"{case}: { {peer: round(x, 1) for peer, x in seconds.items()} }", file=sys.stderr)
    return report(case, ours, fastest, seconds[fastest])


def simulated_rows(key):
    """The covariates, times and events of one replicate of the study."""
    u = jax.random.uniform(key, (4, 200), minval=1e-300)
    x = jnp.stack([jax.scipy.special.ndtri(u[0]), u[1] < 0.5], axis=1)
    life, lost = -jnp.log(u[2]) * jnp.exp(0.5 * (x[:, 1] - x[:, 0])), 3 * u[3]
    return x, jnp.minimum(life, lost), life <= lost


@jax.jit
def simulated_fit(key):
    fit = jc.kernels.fit_cox(*simulated_rows(key))
    return fit.parameters, fit.covariance


def study(replicates=10_000):
    ours = timed(lambda: jc.monte_carlo(simulated_fit, replicates, progress=False)[0], repeats=7)
    mean, sd = ours.answer.mean(axis=0), ours.answer.std(axis=0)
    counts, seconds = (
        {"R": replicates, "survival": replicates, "statsmodels": 60, "lifelines": 40},
        {},
    )
    for peer, each, answer, count in peers("study", pd.DataFrame({"id": [0]}), counts, 60):
        assert (np.abs(answer - np.append(mean, sd)) < 6 * np.tile(sd, 2) / count**0.5).all()
        seconds[peer] = each * replicates
    yield against_fastest(f"{replicates:,} simulated Cox fits, n = 200", ours, seconds)


def large_table(subjects=250_000):
    """Four simulated rows for each subject, and the formula of their ten covariates."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(4 * subjects, 10))
    life, lost = rng.exponential(np.exp(-x @ np.linspace(-0.3, 0.3, 10))), rng.uniform(0, 1, len(x))
    exit = np.ceil(365 * np.minimum(life, lost)).reshape(-1, 4).cumsum(axis=1)
    entry = np.column_stack([np.zeros(subjects), exit[:, :-1]])
    table = pd.DataFrame(x).add_prefix("x")
    formula = " + ".join(table.columns)
    table = table.assign(
        id=np.arange(len(x)) // 4, entry=entry.ravel(), exit=exit.ravel(), event=life <= lost
    )
    return table, formula


def large():
    table, formula = large_table()

    def fit(ties):
        options = {
            "time": "exit",
            "entry": "entry",
            "event": "event",
            "cluster": "id",
            "ties": ties,
        }
        return jc.cox(table, formula, **options).tidy()[["estimate", "se"]].to_numpy().T.ravel()

    ours, seconds = timed(lambda: fit("efron"), repeats=3), {}
    counts = dict.fromkeys(["R", "survival", "statsmodels", "lifelines"], 1)
    for peer, taken, answer, _ in peers("large", table, counts, 20):
        breslow = "Breslow" in peer
        np.testing.assert_allclose(
            answer,
            fit("breslow") if breslow else ours.answer,
            rtol=1e-2 if breslow else 1e-5,
            atol=1e-7,
        )
        seconds[peer] = taken
    yield against_fastest(
        f"One Cox fit of {len(table):,} rows, ten covariates, Efron, robust", ours, seconds
    )


def _cohort(subjects):
    """The simulated cohort, and its rows for the peers. A day of discharge is (day − 1, day]."""
    people = jc.simulate.visit_tables(0, subjects)[0]
    data = jc.simulate.visit_data(0, subjects)
    table = data.rows().merge(people[["id", *COVARIATES]])
    table["entry"] -= table.pop("closed")
    return data, table


def bootstrap(replicates=2000):
    data, table = _cohort(28_000)
    fit = jc.recurrent_model(data, FORMULA)
    ours = timed(lambda: fit.bootstrap(replicates, progress=False).tidy()["se"], repeats=1)
    counts, seconds = {"R": 60, "survival": 60, "statsmodels": 2, "lifelines": 2}, {}
    for peer, each, answer, count in peers("bootstrap", table, counts, 12):
        assert (np.abs(answer / ours.answer - 1) < 4 / (2 * count - 2) ** 0.5).all()
        seconds[peer] = each * replicates
    yield against_fastest(
        f"{replicates:,} bootstraps of the cohort's Andersen-Gill model", ours, seconds
    )


def varying():
    """R expands the rows by event time. JAXCOST_TT_SUBJECTS sets a size that fits its memory."""
    subjects = int(os.environ.get("JAXCOST_TT_SUBJECTS", 28_000))
    data, table = _cohort(subjects)
    ours = timed(
        lambda: jc.recurrent_model(data, FORMULA, time_varying=COVARIATES).tidy(), repeats=3
    )
    ((peer, seconds, answer, _),) = peers("varying", table, {"R": 1}, None)
    np.testing.assert_allclose(
        answer, ours.answer[["estimate", "se"]].to_numpy().T.ravel(), rtol=1e-5, atol=1e-8
    )
    yield report(f"Four log-time coefficients, {subjects:,} subjects", ours, peer, seconds)


CASES = {"cox-study": study, "cox-large": large, "cox-bootstrap": bootstrap, "cox-varying": varying}
