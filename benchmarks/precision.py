"""The error and speed of float32 replicates on this machine: `python -m benchmarks.precision`."""

import warnings

import jax
import numpy as np

import jaxcost as jc
from benchmarks.harness import timed

UTILITIES = {"waiting": 0.3, "transplanted": 0.8}
HEART = {"time": "days", "event": "dead"}
CASES = {
    "Cost-effectiveness, the demo's trial": lambda: jc.cost_effectiveness(
        jc.simulate.trial_data(0), 1461, comparator="standard", discount=0.03
    ),
    "Mean cost, 20,000 subjects": lambda: jc.mean_cost(jc.simulate.trial_data(0, 10_000), 1461),
    "Gamma regression": lambda: jc.cost_regression(
        jc.simulate.trial_data(0), "arm", 1461, model="gamma"
    ),
    "Cox": lambda: jc.cox(jc.datasets.stanford_heart(), "age + transplanted", **HEART),
    "Recurrent visits": lambda: jc.recurrent_model(jc.simulate.visit_data(0, 2000), "age + male"),
    "QAL survival, plug-in": lambda: jc.multistate(jc.datasets.stanford_paths()).qal_survival(
        [80, 400], UTILITIES
    ),
    "QAL survival, Weibull": lambda: jc.multistate(
        jc.datasets.stanford_paths(), hazards="weibull"
    ).qal_survival([80, 400], UTILITIES),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", jc.DataWarning)
    print(f"On {jax.local_devices()}\n")
    print(
        "| 1,000 bootstraps | Largest change of a limit or error, in errors | Failed, 64 / "
        "32 | Speed |"
    )
    print("|---" * 4 + "|")
    for name, call in CASES.items():
        result = call()
        double, single = (
            timed(lambda x=x, result=result: result.bootstrap(1000, precision=x, progress=False), 2)
            for x in ("float64", "float32")
        )
        a, b = (x.answer.tidy()[["se", "lower", "upper"]].to_numpy() for x in (double, single))
        finite = np.isfinite(a).all(axis=1)
        change = (np.abs(a[finite] - b[finite]) / a[finite, :1]).max()
        failed = f"{double.answer.failed_replicates} / {single.answer.failed_replicates}"
        print(
            f"| {name} | {change:.0e} | {failed} | {double.warm / single.warm:.1f}× |", flush=True
        )
