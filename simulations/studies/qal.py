"""Estimates of the survival of quality-adjusted lifetime (Pradhan, chapters 4 and 5)."""

import warnings

import numpy as np

import jaxcost as jc
from simulations import cells
from simulations.running import monte_carlo


def state_model(laws):
    """From {"from to": parameters}."""
    transitions = {
        tuple(pair.split()): (jc.Weibull if "shape" in law else jc.Exponential)(**law)
        for pair, law in laws.items()
    }
    return jc.StateModel(transitions, initial="0")


def estimate(method, paths, panel):
    """One method's curve. "parametric" and "unobserved" fit the true families."""
    laws = {tuple(pair.split()): law for pair, law in panel["laws"].items()}
    q, utilities = panel["q"], panel["utilities"]
    if method in ("zt", "naive"):
        pace = [utilities[state] for state in dict.fromkeys(source for source, _ in laws)]
        return jc.kernels.weighted_qal_survival(paths, q, pace, method=method, errors=False)
    options = {"hazards": method}
    if method in ("parametric", "unobserved"):
        options = {
            "hazards": {x: "weibull" if "shape" in laws[x] else "exponential" for x in laws},
            "dependence": [pair for pair, law in laws.items() if "dependence" in law],
            "unknown": method == "unobserved",
        }
    fit = jc.kernels.fit_multistate(paths, laws, starts=1, **options)
    return fit.qal_survival(q, utilities, errors=False)


def replicate_of(panel, subjects):
    """The function of a key that gives each estimator's curve for one simulated sample."""
    model, censoring = state_model(panel["laws"]), jc.Exponential(panel["censoring"])

    def replicate(key):
        paths = model.simulate(key, subjects, censoring=censoring, sojourns=panel.get("sojourns"))
        return {name: estimate(x, paths, panel) for name, x in panel["estimators"].items()}

    return replicate


def run(design, replicates, seed):
    for number, own in enumerate(design.get("panels", [{}])):
        panel = design | own
        truth = state_model(panel["laws"]).qal_survival(panel["q"], panel["utilities"]).tidy()
        for size, n in enumerate(panel["subjects"]):
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*hold NaN")  # The cells' notes count them.
                draws = monte_carlo(
                    replicate_of(panel, n),
                    replicates,
                    100 * seed + 10 * number + size,
                    light=n < panel.get("optimise_from", np.inf),
                )
            for at, (q, true) in enumerate(zip(panel["q"], truth["estimate"], strict=True)):
                row = ", ".join(filter(None, [panel.get("name"), f"q={q}", f"n={n}"]))
                yield row, "true", cells.exact(true)
                for name, curves in draws.items():
                    found = curves[np.isfinite(curves[:, at]), at]
                    failed = replicates - len(found)
                    note = (
                        f"{failed} of {replicates} fits failed, and are left out." if failed else ""
                    )
                    yield row, f"{name} bias", cells.mean(found - true)._replace(note=note)
                    yield row, f"{name} SSE", cells.deviation(found)
