"""Time and memory at 1, 10 and 100 times the usual size: `python -m benchmarks.scaling`."""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import jax

import jaxcost as jc
from benchmarks.harness import fresh, peak_bytes, timed

COSTS = {"id": "id", "time": "time", "event": "dead", "cost": "cost", "group": "arm"}
COSTS |= {"start": "start", "stop": "stop", "time_unit": "days"}
PATHS = {name: name for name in ("id", "start", "stop", "state", "to")} | {"time_unit": "years"}
UTILITIES = {"well": 0.9, "ill": 0.5}


def reading(suffix, write):
    def prepare(size, folder):
        write(jc.simulate.trial_table(0, size // 2), path := folder / f"trial{suffix}")
        return lambda: jc.CostData(path, **COSTS)

    return prepare


def on_costs(analyse):
    def prepare(size, folder):
        table = jc.simulate.trial_table(0, size // 2)
        return lambda: analyse(jc.CostData(table, **COSTS)).tidy()

    return prepare


def on_paths(analyse):
    def prepare(size, folder):
        table = jc.simulate.cost_cohort(size)
        return lambda: analyse(jc.StateData(table, **PATHS)).tidy()

    return prepare


def on_visits(analyse):
    def prepare(size, folder):
        data = jc.simulate.visit_data(0, size)
        return lambda: analyse(data).tidy()

    return prepare


def survival(fit):
    def prepare(size, folder):
        table = jc.simulate.inpatient_stays(size, 10)
        return lambda: fit(table, "procedure + age", time="days", event="discharged").tidy()

    return prepare


def multilevel(size, folder):
    table = jc.simulate.inpatient_stays(size, max(size // 100, 20))
    options = {"cost": "charge", "model": "log", "random_by": "hospital", "random": "days"}
    return lambda: jc.cost_regression(table, "procedure + days", **options).tidy()


def present_value(paths):
    costs = jc.cost_regression(paths, "to + trt + time", 5, cost="transition_cost")
    fit = jc.multistate(paths, "trt", clock="forward")
    return fit.present_value(5, transition_costs=costs, discount=0.03, profile={"trt": 1})


def study(size, folder):
    @jax.jit
    def replicate(key):
        life = jax.random.exponential(key, (50,))
        return jc.kernels.fit_cox((jax.numpy.arange(50.0) % 2)[:, None], life, life < 2).parameters

    return lambda: jc.monte_carlo(replicate, 10 * size, progress=False)


ARMS = {"comparator": "standard", "discount": 0.03}
CASES = {
    "Reading CSV": reading(".csv", lambda x, path: x.to_csv(path, index=False)),
    "Reading CSV with decimal commas": reading(
        ".csv", lambda x, path: x.to_csv(path, index=False, sep=";", decimal=",")
    ),
    "Cost-effectiveness": on_costs(lambda x: jc.cost_effectiveness(x, 1461, **ARMS)),
    "Its bootstrap, 200 replicates": on_costs(
        lambda x: jc.cost_effectiveness(x, 1461, **ARMS).bootstrap(200, progress=False)
    ),
    "The same over time, 4 times": on_costs(
        lambda x: jc.cost_effectiveness_curve(x, [365, 730, 1095, 1461], **ARMS)
    ),
    "Cost regression by interval": on_costs(
        lambda x: jc.cost_regression(x, "arm", 1461, intervals=4)
    ),
    "Random slopes": multilevel,
    "Cox": survival(jc.cox),
    "Weibull": survival(jc.parametric_survival),
    "Recurrent visits": on_visits(lambda x: jc.recurrent_model(x, "age + male")),
    "QAL survival, plug-in": on_paths(lambda x: jc.multistate(x).qal_survival([1, 3], UTILITIES)),
    "QAL survival, Zhao-Tsiatis": on_paths(
        lambda x: jc.weighted_qal_survival(x, [1, 3], UTILITIES)
    ),
    "Present value": on_paths(present_value),
    "A Cox study of 10 replicates a subject": study,
}


def measure(name, size):
    warnings.simplefilter("ignore", jc.DataWarning)
    with tempfile.TemporaryDirectory() as folder:
        found = timed(CASES[name](size, Path(folder)), repeats=1 if size > 10_000 else 3)
    return f"{found.first:.2g} / {found.warm:.2g} s, {peak_bytes() / 1e9:.2f} GB"


if __name__ == "__main__":
    os.environ["JAXCOST_CACHE"] = "off"
    sizes = (1000, 10_000, 100_000)
    print("| First / warm, peak memory | " + " | ".join(f"{x:,} subjects" for x in sizes) + " |")
    print("|---" * 4 + "|")
    for name in (x for x in CASES if all(word in x for word in sys.argv[1:])):
        print(
            f"| {name} | " + " | ".join(fresh(measure, name, x) for x in sizes) + " |", flush=True
        )
