"""A Weibull model of simulated lifetimes with late entry and clusters."""

import jaxcost as jc

TERMS, TRUTH = ["Intercept", "treated", "score", "log(scale)"], [1.0, 0.4, -0.2, -0.3]


def replicate(key):
    rows = jc.simulate.lifetimes(
        key, TRUTH, 600, family="weibull", follow_up=8, latest_entry=1, cluster_size=3, frailty=1
    )
    return jc.kernels.parametric_survival(
        rows.x, rows.time, rows.event, family="weibull", entry=rows.entry, cluster=rows.cluster
    )


fits = jc.monte_carlo(replicate, 1000, seed=0)
print(jc.monte_carlo_summary(fits.estimate, TRUTH, se=fits.se, terms=TERMS).to_string())
