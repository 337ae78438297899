"""QAL survival from simulated paths in which half of the illnesses began at an unknown time."""

import jax

import jaxcost as jc

rates = {("well", "ill"): 0.02, ("well", "dead"): 0.005, ("ill", "dead"): 0.04}
model = jc.StateModel({pair: jc.Exponential(rate) for pair, rate in rates.items()}, "well")
q, utilities = [20, 35, 55], {"well": 1.0, "ill": 0.3}


def replicate(key):
    first, second = jax.random.split(key)
    paths = model.simulate(first, 200, censoring=jc.Exponential(0.01))
    unknown = jax.random.bernoulli(second, 0.5, paths.to.shape)
    fit = jc.kernels.fit_multistate(paths, rates, hazards="exponential", unknown=unknown, starts=1)
    return fit.qal_survival(q, utilities)


found = jc.monte_carlo(replicate, 1000, seed=0)
truth = model.qal_survival(q, utilities).tidy()["estimate"]
terms = [f"P(QAL > {x})" for x in q]
print(jc.monte_carlo_summary(found.estimate, truth, se=found.se, terms=terms).to_string())
