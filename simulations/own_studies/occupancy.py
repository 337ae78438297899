"""The Aalen-Johansen estimate of state occupancy, on simulated Markov paths."""

import jaxcost as jc

laws = {
    ("well", "ill"): jc.Weibull(rate=0.25, shape=1.2),
    ("well", "dead"): jc.Exponential(rate=0.06),
    ("ill", "dead"): jc.Weibull(rate=0.3, shape=1.3),
}
model, times = jc.StateModel(laws, "well", clock="forward"), [2, 4]


def replicate(key):
    paths = model.simulate(key, 400, censoring=jc.Exponential(0.1))
    return jc.kernels.fit_multistate(paths, laws, clock="forward").occupancy(times)


found = jc.monte_carlo(replicate, 1000, seed=0)
truth = model.occupancy(times).tidy()["estimate"]
terms = [f"{state} at {time}" for state in model.states for time in times]
print(jc.monte_carlo_summary(found.estimate, truth, se=found.se, terms=terms).to_string())
