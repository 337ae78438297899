"""A lifetime decision with constant hazards, in closed form and as the library is given it."""

import numpy as np

import jaxcost as jc

DISCOUNT, WTP, HORIZON = 0.03, 30_000, 40
INPUTS = {
    "ratio": jc.Uncertain(0.7, interval=(0.49, 1.0), law="lognormal", name="ratio"),
    "progression": jc.Uncertain(0.4, se=0.1, law="gamma", name="progression"),
    "death": jc.Uncertain(0.5, se=0.1, law="lognormal", name="death"),
    "utility": jc.Uncertain(0.8, se=0.08, law="beta", name="utility"),
    "loss": jc.Uncertain(0.2, se=0.05, law="gamma", name="loss"),
    "price": jc.Uncertain(6000, se=600, law="gamma", name="price"),
    "care": jc.Uncertain(8000, se=0, name="care"),
}
BASE = {name: own.value for name, own in INPUTS.items()}


def outcomes(ratio, progression, death, utility, loss, price, care):
    """Cost and QALYs without the treatment, and then with it."""

    def lasting(rate):
        return -np.expm1(-(rate + DISCOUNT) * HORIZON) / (rate + DISCOUNT)

    found = []
    for rate, drug in ((progression, 0), (progression * ratio, price)):
        well, ill = lasting(rate), rate * (lasting(rate) - lasting(death)) / (death - rate)
        found += [drug * well + care * ill, utility * well + (utility - loss) * ill]
    return found


def net_benefit(wtp=WTP, **changed):
    cost, qalys, new_cost, new_qalys = outcomes(**BASE | changed)
    return wtp * (new_qalys - qalys) - (new_cost - cost)


def strategies(fit=None, **changed):
    x = INPUTS | changed
    laws = {("well", "ill"): x["progression"], ("ill", "dead"): x["death"]}
    model = jc.StateModel(
        {k: jc.Exponential(r) for k, r in laws.items()}, "well", time_unit="years"
    )
    model = fit or model
    treated = model.with_hazard_ratios({("well", "ill"): x["ratio"]})
    options = {"utilities": {"well": x["utility"], "ill": x["utility"] - x["loss"]}}
    return {
        name: own.present_value(
            HORIZON, state_costs={"well": drug, "ill": x["care"]}, discount=DISCOUNT, **options
        )
        for name, own, drug in (("old", model, 0), ("new", treated, x["price"]))
    }


def nested_evppi(names, outer, inner, seed=0):
    """The value of learning some inputs, and its error, by two loops over SciPy's own draws."""
    from scipy import stats

    laws = {
        "ratio": stats.lognorm(np.log(1 / 0.7) / stats.norm.ppf(0.975), scale=0.7),
        "progression": stats.gamma(16, scale=0.025),
        "death": stats.lognorm(np.sqrt(np.log(1.04)), scale=0.5 / np.sqrt(1.04)),
        "utility": stats.beta(19.2, 4.8),
        "loss": stats.gamma(16, scale=0.0125),
        "price": stats.gamma(100, scale=60),
    }
    rng, means = np.random.default_rng(seed), []
    for _ in range(outer // 100):
        sizes = {name: (100, 1 if name in names else inner) for name in laws}
        drawn = {name: law.rvs(sizes[name], random_state=rng) for name, law in laws.items()}
        means.append(net_benefit(**drawn).mean(axis=1))
    means = np.concatenate(means)
    gains = np.maximum(-np.sign(means.mean()) * means, 0)
    return gains.mean(), gains.std() / np.sqrt(len(gains))
