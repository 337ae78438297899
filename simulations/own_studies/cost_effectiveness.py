"""Do the intervals of two arms' censored costs and QALYs, and of their ICER, cover the truth?"""

import numpy as np

import jaxcost as jc

designs, horizon = list(jc.simulate.DEMO_ARMS.values()), 1461.0


def replicate(key):
    data, arm = jc.simulate.cost_trial(key, designs, subjects=1000)
    return jc.kernels.cost_effectiveness(*data[:3], arm, horizon, qaly=data.qaly)


means = [jc.simulate.true_means(design, horizon) for design in designs]
old, new = (np.array([arm["cost"], arm["qaly"]]) for arm in means)
truth = [*old, *new, *(new - old), np.divide(*(new - old))]
terms = [f"{arm} {term}" for arm in ("standard", "new", "extra") for term in ("cost", "QALYs")]
found = jc.monte_carlo(replicate, 1000, seed=0)
table = jc.monte_carlo_summary(found.estimate, truth, se=found.se, terms=[*terms, "ICER"])
print(table.to_string())
