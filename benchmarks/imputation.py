"""A bootstrap that imputes again, beside a loop of R's mice; and its growth with the subjects."""

import json
import subprocess
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import jaxcost as jc
from benchmarks.harness import reference, report, timed
from jaxcost.limits import cores

REPLICATES, PEER_REPLICATES = 2000, 100
ADJUST = {"cost": "baseline_cost", "effect": "baseline_utility"}
_MICE = """
suppressMessages(library(mice)); given <- commandArgs(TRUE); set.seed(as.integer(given[3]))
wide <- reshape(read.csv(given[1]), idvar = "id", timevar = "month",
                v.names = c("utility", "cost"), direction = "wide")
arms <- split(wide[c("age", "gender", grep("utility|cost", names(wide), value = TRUE))], wide$trt)
treated <- rep(0:1, sapply(arms, nrow))
analyse <- function(d) with(d, c(
  .lm.fit(cbind(treated, 1, cost.0), cost.6 + cost.12)$coef[1],
  .lm.fit(cbind(treated, 1, utility.0), utility.0 + 2 * utility.6 + utility.12)$coef[1] / 4))
once <- function() {
  sets <- lapply(arms, function(arm) mice(arm[sample.int(nrow(arm), replace = TRUE), ],
                                          m = 2, maxit = 10, printFlag = FALSE))
  rowMeans(sapply(1:2, function(m) analyse(do.call(rbind, lapply(sets, complete, m)))))
}
invisible(once())
seconds <- system.time(draws <- replicate(as.integer(given[2]), once()))[["elapsed"]]
cat(jsonlite::toJSON(list(seconds = seconds, draws = draws), digits = NA, auto_unbox = TRUE))
"""


def _mice(path):
    """The seconds for all replicates with a loop on each core, and the draws of those it ran."""

    def run(seed):
        command = ["Rscript", "-e", _MICE, path, str(PEER_REPLICATES), str(seed)]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)

    with ThreadPoolExecutor(cores()) as pool:
        runs = list(pool.map(run, range(cores())))
    each = max(x["seconds"] for x in runs) / PEER_REPLICATES / cores()
    return each * REPLICATES, np.hstack([x["draws"] for x in runs])


def _compare(data, comparator, formula):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        missing = jc.Imputation(formula)
        return jc.cost_effectiveness(data, comparator=comparator, adjust=ADJUST, missing=missing)


def pbs():
    """Our time includes reading the file, the estimate's own 50 imputations, and all compiling."""
    path = reference("pbs.csv")
    roles = {"id": "id", "group": "trt", "time": "month", "utility": "utility", "cost": "cost"}

    def analyse():
        data = jc.CostData.from_visits(path, time_unit="months", **roles)
        return _compare(data, 1, "age + gender").bootstrap(REPLICATES, progress=False).tidy()

    ours = timed(analyse, 3)
    seconds, draws = _mice(path)
    np.testing.assert_allclose(ours.answer["se"][4:6], draws.std(axis=1), rtol=0.2)
    yield report("PBS: 2,000 bootstraps of two imputations each", ours, "a loop of mice", seconds)


def growth():
    for subjects in (150, 1500, 15_000):
        data = jc.simulate.questionnaire_data(0, subjects, dropout=0.35)
        result = _compare(data, "standard", "age + severe")
        ours = timed(lambda result=result: result.bootstrap(128, progress=False), 1)
        yield report(f"128 such bootstraps of five visits, {subjects:,} subjects an arm", ours)


CASES = {"imputation": pbs, "imputation-growth": growth}
