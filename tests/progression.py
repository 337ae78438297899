"""What the tests of partitioned survival share."""

import numpy as np

import jaxcost as jc

FREE, ILL = "progression_free", "progressed"
NEW, STANDARD = {"arm": "new"}, {"arm": "standard"}
UTILITIES = {FREE: 0.8, ILL: 0.55}
COSTS = {FREE: 20_000, ILL: 9000}


def fit_both(first, second=None, formula="arm", **options):
    """Progression-free survival in one table, and overall survival in that or another."""
    second = first if second is None else second
    return {
        FREE: jc.parametric_survival(
            first, formula, time="pfs_years", event="pfs_event", **options
        ),
        ILL: jc.parametric_survival(second, formula, time="os_years", event="dead", **options),
    }


def weibull_of(fit, arm):
    """The rate and shape of one arm, from a Weibull fit's coefficients."""
    intercept, effect, log_scale = fit.tidy()["estimate"]
    return np.exp(-intercept - effect * (arm == "new")), np.exp(-log_scale)


def value_of(model, profile=None, **options):
    options = {"state_costs": COSTS, "utilities": UTILITIES, "discount": 0.035} | options
    return model.present_value(40, profile=profile, **options)


def estimates(value):
    """Each cost, their total, the time alive and the QALYs."""
    return np.append(value.tidy()["estimate"], value.effects()["estimate"])
