"""Do the intervals of a two-part regression of censored costs cover its coefficients and means?"""

import numpy as np

import jaxcost as jc

coefficients, profiles = [9.0, 0.3, 0.2, 1.0, 0.5, -0.4], [[0.0, 0.0], [1.0, 0.5]]


def replicate(key):
    data = jc.simulate.censored_totals(key, coefficients, subjects=1000, model="two_part")
    options = {"model": "two_part", "arm": data.arm}
    fit = jc.kernels.cost_regression(*data[:5], **options)
    return fit, jc.kernels.predicted_costs(*data[:5], profiles=profiles, **options)


fit, means = jc.monte_carlo(replicate, 1000, seed=0)
estimate, se = np.hstack([fit.estimate, means.estimate]), np.hstack([fit.se, means.se])
truth = [*coefficients, *jc.simulate.totals_truth(coefficients, profiles, model="two_part")]
terms = [part + term for part in ("", "any: ") for term in ("Intercept", "arm", "x")]
terms += [f"mean at {profile}" for profile in profiles]
print(jc.monte_carlo_summary(estimate, truth, se=se, terms=terms).to_string())
