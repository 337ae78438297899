"""Zhao and Tsiatis's QAL survival, on simulated paths whose sojourns depend on each other."""

import jaxcost as jc

laws = {
    ("well", "ill"): jc.Exponential(rate=0.02),
    ("well", "dead"): jc.Exponential(rate=0.005),
    ("ill", "dead"): jc.Exponential(rate=0.04, dependence=0.02),
}
model, q, utilities = jc.StateModel(laws, "well"), [20, 35, 55], {"well": 1.0, "ill": 0.5}


def replicate(key):
    paths = model.simulate(key, 400, censoring=jc.Exponential(0.01))
    return jc.kernels.weighted_qal_survival(paths, q, list(utilities.values()), method="zt")


found = jc.monte_carlo(replicate, 1000, seed=0)
truth = model.qal_survival(q, utilities).tidy()["estimate"]
terms = [f"P(QAL > {x})" for x in q]
print(jc.monte_carlo_summary(found.estimate, truth, se=found.se, terms=terms).to_string())
