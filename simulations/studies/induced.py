"""The bias of Kaplan-Meier on the scale of quality-adjusted lifetime (Pradhan, chapter 3)."""

import jaxcost as jc
from simulations import cells
from simulations.running import monte_carlo
from simulations.studies.qal import replicate_of, state_model


def run(design, replicates, seed):
    model, censoring = state_model(design["laws"]), jc.Exponential(design["censoring"])
    for number, panel in enumerate(design["panels"]):
        name = "w=({}, {})".format(*panel["utilities"].values())
        exact = model.induced_censoring(panel["q"], panel["utilities"], censoring=censoring)
        yield name, "correlation", cells.exact(exact.correlation)
        replicate = replicate_of(
            design | panel | {"estimators": {"K-M": "naive"}}, design["subjects"]
        )
        draws = monte_carlo(replicate, replicates, 100 * seed + number)["K-M"]
        for q, own, (_, limit) in zip(panel["q"], draws.T, exact.bias.iterrows(), strict=True):
            yield f"{name}, q={q}", "bias", cells.exact(limit["second_order_bias"])
            yield f"{name}, q={q}", "K-M bias", cells.mean(own - limit["survival"])
