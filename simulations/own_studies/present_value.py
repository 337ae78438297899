"""Discounted costs, life-years and QALYs from nonparametric hazards, on simulated Markov paths."""

import jaxcost as jc

rates = {("well", "ill"): 0.25, ("well", "dead"): 0.06, ("ill", "dead"): 0.3}
laws = {pair: jc.Weibull(rate, shape=1.2) for pair, rate in rates.items()}
model = jc.StateModel(laws, "well", clock="forward", time_unit="years")
prices = {
    "state_costs": {"well": 1000, "ill": 5000},
    "transition_costs": {("well", "ill"): 8000},
    "utilities": {"well": 0.9, "ill": 0.5},
}


def replicate(key):
    paths = model.simulate(key, 400, censoring=jc.Exponential(0.1))
    fit = jc.kernels.fit_multistate(paths, laws, clock="forward")
    return fit.present_value(5, discount_rate=0.03, **prices)


found = jc.monte_carlo(replicate, 1000, seed=0)
exact = model.present_value(5, discount=0.03, **prices)
terms, truth = ([*exact.tidy()[x], *exact.effects()[x]] for x in ("term", "estimate"))
print(jc.monte_carlo_summary(found.estimate, truth, se=found.se, terms=terms).to_string())
