"""QAL survival from Weibull hazards, fitted to simulated paths through illness and death."""

import jaxcost as jc

laws = {
    ("well", "ill"): jc.Weibull(rate=0.04, shape=1.3),
    ("well", "dead"): jc.Weibull(rate=0.03, shape=1.8),
    ("ill", "dead"): jc.Weibull(rate=0.08, shape=1.5),
}
model, q, utilities = jc.StateModel(laws, "well"), [10, 16, 24], {"well": 1.0, "ill": 0.3}


def replicate(key):
    paths = model.simulate(key, 400, censoring=jc.Exponential(0.02))
    return jc.kernels.fit_multistate(paths, laws, hazards="weibull").qal_survival(q, utilities)


found = jc.monte_carlo(replicate, 1000, seed=0)
truth = model.qal_survival(q, utilities).tidy()["estimate"]
terms = [f"P(QAL > {x})" for x in q]
print(jc.monte_carlo_summary(found.estimate, truth, se=found.se, terms=terms).to_string())
