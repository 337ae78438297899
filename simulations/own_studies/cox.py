"""A Cox model of simulated lifetimes with late entry, strata, tied times and clusters."""

import jaxcost as jc

EFFECTS = [-0.5, 0.3]
DESIGN = {"follow_up": 6, "latest_entry": 1, "stratum_effects": [0, 0.7], "rounding": 0.02}


def replicate(key):
    rows = jc.simulate.lifetimes(
        key, [-1.5, *EFFECTS, 1.3], 600, covariates="ph", cluster_size=3, frailty=1, **DESIGN
    )
    return jc.kernels.cox(
        rows.x, rows.time, rows.event, entry=rows.entry, strata=rows.stratum, cluster=rows.cluster
    )


fits = jc.monte_carlo(replicate, 1000, seed=0)
terms = ["treated", "score"]
print(jc.monte_carlo_summary(fits.estimate, EFFECTS, se=fits.se, terms=terms).to_string())
