"""Multi-state models beside NumPy and R's survival. R must be on the path."""

import json
import subprocess
import tempfile
from pathlib import Path

import jax
import numpy as np

import jaxcost as jc
from benchmarks.harness import on_every_core, report, timed
from simulations import harness
from simulations.plain import qal as plain
from simulations.studies.qal import replicate_of

_SURVFIT = """
library(survival)
d <- read.csv(commandArgs(TRUE)[1], na.strings = "")
d$to <- factor(ifelse(is.na(d$to), "censor", d$to), c("censor", "ill", "dead"))
d$state <- factor(d$state, c("well", "ill", "dead"))
seconds <- system.time(found <- summary(
  survfit(Surv(start, stop, to) ~ 1, d, id = id, istate = state), times = 365 * 1:5))[[3]]
cat(jsonlite::toJSON(list(seconds = seconds, answer = c(found$pstate, found$std.err)), digits = 12,
                     auto_unbox = TRUE))
"""


def qal_table(replicates=10_000, looped=2000):
    """The peer's loop is timed on fewer replicates, and scaled up.

    The replicates are jitted, as in the Cox study, so a warm call does not trace them again.
    """
    design = harness.tables()["pradhan-5.5"]["design"]
    sizes, estimators = design["subjects"], (plain.plug_in, plain.zhao_tsiatis)
    studies = [jax.jit(replicate_of(design, n)) for n in sizes]
    ours = timed(lambda: [jc.monte_carlo(one, replicates, progress=False) for one in studies], 3)
    seconds, theirs = on_every_core(
        lambda: [plain.study(design, n, looped, estimators) for n in sizes]
    )
    for own, other in zip(ours.answer, theirs, strict=True):
        gap = np.stack([own["NP"], own["ZT"]], axis=1).mean(axis=0) - other.mean(axis=0)
        assert (np.abs(gap) < 5 * other.std(axis=0) / looped**0.5).all()
    case = f"Pradhan's Table 5.5, {replicates:,} replicates"
    yield report(case, ours, "a NumPy loop", seconds * replicates / looped)


def occupancy(subjects=100_000):
    """Times are whole days, which suits R: its work grows as subjects times distinct times."""
    rates = {("well", "ill"): 1 / 900, ("well", "dead"): 1 / 3000, ("ill", "dead"): 1 / 500}
    model = jc.StateModel({pair: jc.Exponential(rate) for pair, rate in rates.items()}, "well")
    table = model.sample(subjects, censoring=jc.Weibull(1 / 1800, 3))
    length = np.ceil(table["stop"] - table["start"])
    table["stop"] = length.groupby(table["id"]).cumsum()
    table["start"] = table["stop"] - length

    def analyse():
        paths = jc.StateData(table, id="id", start="start", stop="stop", state="state", to="to")
        return jc.multistate(paths, clock="forward").occupancy(365 * np.arange(1, 6)).tidy()

    ours = timed(analyse, 3)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "paths.csv", index=False)
        (Path(folder) / "peer.R").write_text(_SURVFIT)
        command = ["Rscript", "peer.R", "paths.csv"]
        theirs = json.loads(
            subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout
        )
    np.testing.assert_allclose(
        ours.answer[["estimate", "se"]].T.to_numpy().ravel(), theirs["answer"], atol=1e-8
    )
    yield report(
        f"Occupancy with errors, {subjects:,} subjects", ours, "R's survfit", theirs["seconds"]
    )


CASES = {"qal-table": qal_table, "occupancy": occupancy}
