"""Cost regressions beside lme4 and statsmodels, and the memory of a present value.

JAXCOST_PEER_PYTHON names the Python of an environment with statsmodels, and R must be on the path.
"""

import json
import os
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np

import jaxcost as jc
from benchmarks.harness import report, timed

FORMULA = "procedure + comorbid + age + days + I(days**2)"
_LME4 = f"""
d <- read.csv("stays.csv")
fit <- function() lme4::lmer(log(charge) ~ {FORMULA} + (days | hospital), d,
                             control = lme4::lmerControl(calc.derivs = FALSE))
answer <- lme4::fixef(fit())[["days"]]
cat(jsonlite::toJSON(c(median(replicate(3, system.time(fit())[[3]])), answer), digits = 12))
"""
_STATSMODELS = f"""
import json, time, numpy as np, pandas as pd, statsmodels.formula.api as smf
d = pd.read_csv("stays.csv")
start = time.perf_counter()
fit = smf.mixedlm("np.log(charge) ~ {FORMULA}", d, groups="hospital", re_formula="days").fit()
print(json.dumps([time.perf_counter() - start, fit.params["days"]]))
"""


def multilevel():
    """No peer weights for censoring, so all fit every stay as it is."""
    table = jc.simulate.inpatient_stays()
    options = {"cost": "charge", "model": "log", "random_by": "hospital", "random": "days"}
    ours = timed(lambda: jc.cost_regression(table, FORMULA, **options).tidy().set_index("term"))
    peers = {
        "lme4": ["Rscript", "-e", _LME4],
        "statsmodels": [
            os.path.abspath(os.environ["JAXCOST_PEER_PYTHON"]),
            "-Wignore",
            "-c",
            _STATSMODELS,
        ],
    }
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder) / "stays.csv", index=False)
        for name, command in peers.items():
            seconds, answer = json.loads(
                subprocess.run(command, cwd=folder, stdout=subprocess.PIPE, check=True).stdout
            )
            np.testing.assert_allclose(ours.answer["estimate"]["days"], answer, rtol=2e-3)
            yield report(
                "A random-slope model of 58,000 stays in 600 hospitals", ours, name, seconds
            )


def present_value(subjects=100_000):
    table = jc.simulate.cost_cohort(subjects, informative=True)

    def analyse():
        roles = {name: name for name in ("id", "start", "stop", "state", "to")}
        paths, censoring = (
            jc.StateData(table, **roles, time_unit="years"),
            jc.CensoringModel("trt + age"),
        )
        moves = jc.cost_regression(
            paths,
            "to + trt + age + time + I(time**2)",
            5,
            cost="transition_cost",
            repeated=True,
            censoring=censoring,
        )
        stays = jc.cost_regression(
            paths,
            "state + trt + age + time",
            5,
            cost="sojourn_cost",
            states=True,
            censoring=censoring,
        )
        fit = jc.multistate(paths, "trt + age", clock="forward")
        return (
            fit.present_value(
                5,
                state_costs=stays,
                transition_costs=moves,
                discount=0.03,
                profile={"trt": 1, "age": 65},
            )
            .tidy()
            .iloc[-1]
        )

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", jc.DataWarning)
        ours = timed(analyse, 1)
    total = ours.answer
    assert (
        abs(total["estimate"] - jc.simulate.cohort_truth(1, 65, 5, 0.03)["cost"]) < 4 * total["se"]
    )
    yield report(f"A present value with errors, {subjects:,} patients, all fits included", ours)


CASES = {"multilevel": multilevel, "present-value": present_value}
