"""The Andersen-Gill model of simulated repeat visits, with a frailty and with stays in hospital."""

import jaxcost as jc

DESIGN = jc.simulate.CohortDesign(intercept=-4.0, frailty_variance=0.5)


def replicate(key):
    cohort = jc.simulate.visit_cohort(key, DESIGN, 800, most_visits=32)
    return jc.kernels.recurrent_model(
        cohort.x, cohort.end, cohort.visits, cohort.admission, cohort.discharge, most_rows=2400
    )


fits = jc.monte_carlo(replicate, 1000, seed=0)
terms = ["unsubsidised", "age", "male", "urban"]
print(jc.monte_carlo_summary(fits.estimate, DESIGN.effects, se=fits.se, terms=terms).to_string())
