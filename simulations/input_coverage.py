"""Uncertain inputs and the value of information: `python -m simulations.input_coverage`."""

import numpy as np
import pandas as pd
from scipy import stats

import jaxcost as jc
from simulations.coverage import main, outcome
from simulations.plain import decision
from simulations.state_coverage import read

RATES = {("well", "ill"): decision.BASE["progression"], ("ill", "dead"): decision.BASE["death"]}
TRUTH = jc.StateModel({pair: jc.Exponential(rate) for pair, rate in RATES.items()}, "well")
GROUPS = (["ratio"], ["utility"], ["progression", "utility", "price"], ["ratio", "progression"])


def reported(seed):
    """Each input as another study would have estimated it, with the error that it would state."""
    rng, true = np.random.default_rng(seed), decision.BASE
    ratio, spread = true["ratio"] * rng.lognormal(0, 0.15), np.exp(1.959964 * 0.15)
    interval = ratio / spread, ratio * spread
    found = {"ratio": jc.Uncertain(ratio, interval=interval, law="lognormal", name="ratio")}
    for name, se, law in (
        ("utility", 0.03, "beta"),
        ("loss", 0.03, "gamma"),
        ("price", 600, "gamma"),
    ):
        found[name] = jc.Uncertain(rng.normal(true[name], se), se=se, law=law, name=name)
    return found


def inputs(seed):
    """Hazards from 200 patients, and a hazard ratio, utilities and a price from elsewhere."""
    paths = read(TRUTH.sample(200, seed, censoring=3.0), time_unit="years")
    fit, given = jc.multistate(paths, hazards="exponential"), reported(seed)
    fixed = {name: own.value for name, own in given.items()}
    for name, own in (("with their errors", given), ("taken as known", fixed)):
        values = decision.strategies(fit, **own)
        result = jc.compare_present_values(values, comparator="old", wtp=decision.WTP)
        results = {"normal": result}
        if own is given:
            results["probabilistic"] = result.probabilistic(500, seed)
        for kind, found in results.items():
            row = found.net_benefit().iloc[0]
            yield outcome(row, decision.net_benefit(), inputs=name, interval=kind)


def _linear():
    """Net benefit is 100 − 10 price − 5 care, about the inputs' values."""
    price, care = jc.Uncertain(500, se=30, name="price"), jc.Uncertain(0, se=80, name="care")
    model = jc.StateModel({("alive", "dead"): jc.Exponential(0.2)}, "alive")
    treated = model.with_hazard_ratios({("alive", "dead"): 0.5})
    values = {
        "old": model.present_value(400, state_costs={"alive": care}),
        "new": treated.present_value(400, state_costs={"alive": care + price}),
    }
    result = jc.compare_present_values(values, comparator="old", wtp=1020)
    for names, spread in ((["price"], 300), (["care"], 400), (["price", "care"], 500)):
        z = 100 / spread
        yield "linear", result, names, spread * (stats.norm.pdf(z) - z * stats.norm.sf(z)), 0.0


def _curved():
    result = jc.compare_present_values(decision.strategies(), comparator="old", wtp=decision.WTP)
    for names in GROUPS:
        yield "curved", result, names, *decision.nested_evppi(names, 40_000, 2000)


def information(seeds=30):
    """Beside a closed form or nested Monte Carlo; and the stated error beside the real spread."""
    rows = []
    for model, result, names, truth, error in (*_linear(), *_curved()):
        found = pd.concat([result.evppi(names, seed=seed, draws=4000) for seed in range(seeds)])
        spread = found["evppi"].std()
        ours = found["evppi"].mean(), spread / np.sqrt(seeds), found["mc_se"].mean(), spread
        rows.append((model, ", ".join(names), truth, error, *ours))
    columns = "model inputs reference its_error mean mean_error stated_error spread"
    return pd.DataFrame(rows, columns=columns.split())


if __name__ == "__main__":
    main({"inputs": inputs}, 1000, {"information": information})
