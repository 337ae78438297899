"""Intention-to-treat and complier effects (Yee, chapter 4)."""

from functools import partial

import jaxcost as jc
from simulations import cells
from simulations.running import monte_carlo


def replicate(trial, subjects, horizon, wtp, key):
    data, assigned, received = jc.simulate.compliance_trial(key, trial, 2 * subjects, horizon)
    return jc.kernels.complier_effects(*data, assigned, received, horizon, wtp=wtp).estimate


def instrument_bias(trial, horizon, wtp):
    """n times the bias of the complier net benefit, to order 1/n: −cov(B − βS, S) / share²."""

    def benefit(law):
        means = jc.simulate.yearly_truth(law, [horizon])
        return (wtp * means["life"] - means["cost"])[0]

    treated, untreated, always, never = map(benefit, trial[:4])
    p_always, p_never = trial.always_takers, trial.never_takers
    share, beta = 1 - p_always - p_never, treated - untreated
    takers = (share * treated + p_always * always) / (share + p_always)
    others = (share * untreated + p_never * never) / (share + p_never)
    covariance = p_never * (1 - p_never) * (takers - never - beta)
    covariance += p_always * (1 - p_always) * (always - others - beta)
    return -covariance / share**2


def run(design, replicates, seed):
    horizon, wtp = design["horizon"], design["wtp"]
    for number, setup in enumerate(design["setups"], start=1):
        classes = {
            name: jc.simulate.YearlyDesign(**design["shared"] | law) for name, law in setup.items()
        }
        trial = jc.simulate.ComplianceDesign(**classes)
        truth = jc.simulate.compliance_truth(trial, horizon, wtp, horizon)
        true_benefit = truth["complier_net_benefit"]
        for at, n in enumerate(design["subjects"]):
            draws = monte_carlo(
                partial(replicate, trial, n, horizon, wtp),
                replicates,
                100 * seed + 10 * number + at,
            )
            ours = dict(zip(truth, draws.T, strict=True))
            itt, complier = ours["itt_net_benefit"], ours["complier_net_benefit"]
            icer = ours["itt_icer"].mean()
            note = f"The mean of the replicates' ICERs is {icer:,.0f}."
            expected = true_benefit + instrument_bias(trial, horizon, wtp) / n
            limit = f"Without the bias of dividing by an estimated share it is {true_benefit:,.0f}."
            found = {
                "INB ITT": (cells.mean(itt), truth["itt_net_benefit"]),
                "INB complier": (cells.mean(complier)._replace(note=limit), expected),
                "INB ratio": (
                    cells.ratio_of_means(itt, complier),
                    truth["itt_net_benefit"] / expected,
                ),
                "ICER ITT": (
                    cells.ratio_of_means(ours["itt_cost"], ours["itt_effect"])._replace(note=note),
                    truth["itt_icer"],
                ),
                "ICER complier": (
                    cells.ratio_of_means(ours["complier_cost"], ours["complier_effect"]),
                    truth["complier_icer"],
                ),
                "ICER ratio": (cells.identity(icer / ours["complier_icer"].mean()), 1.0),
            }
            for column, (cell, exact) in found.items():
                yield f"setup {number}, n={n}", column, cell._replace(truth=exact)
