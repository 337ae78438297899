"""Intention-to-treat and complier effects (Yee, chapter 4)."""

from functools import partial

import jax.numpy as jnp

import jaxcost as jc
from jaxcost import kernels
from simulations import cells
from simulations.running import monte_carlo


def replicate(trial, subjects, horizon, key):
    """The differences between the arms in cost, life and uptake."""
    data, assigned, received = jc.simulate.compliance_trial(key, trial, 2 * subjects, horizon)
    sample = kernels.cost_sample(*data, float(horizon))

    def arm(members):
        return jnp.array(
            [*kernels.weighted_means(sample, members), members @ received / members.sum()]
        )

    return arm(1.0 * assigned) - arm(1.0 * ~assigned)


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
        new, old = (jc.simulate.yearly_truth(law, [horizon]) for law in trial[:2])
        true_cost, true_life = ((new[name] - old[name])[0] for name in ("cost", "life"))
        true_benefit, true_share = (
            wtp * true_life - true_cost,
            1 - trial.always_takers - trial.never_takers,
        )
        for at, n in enumerate(design["subjects"]):
            draws = monte_carlo(
                partial(replicate, trial, n, horizon), replicates, 100 * seed + 10 * number + at
            )
            (cost, life, share), row = draws.T, f"setup {number}, n={n}"
            benefit, icer, complier_icer = (
                wtp * life - cost,
                cost / life,
                (cost / share) / (life / share),
            )
            note = f"The mean of the replicates' ICERs is {icer.mean():,.0f}."
            expected = true_benefit + instrument_bias(trial, horizon, wtp) / n
            limit = f"Without the bias of dividing by an estimated share it is {true_benefit:,.0f}."
            found = {
                "INB ITT": (cells.mean(benefit), true_share * true_benefit),
                "INB complier": (cells.mean(benefit / share)._replace(note=limit), expected),
                "INB ratio": (
                    cells.ratio_of_means(benefit, benefit / share),
                    true_share * true_benefit / expected,
                ),
                "ICER ITT": (
                    cells.ratio_of_means(cost, life)._replace(note=note),
                    true_cost / true_life,
                ),
                "ICER complier": (
                    cells.ratio_of_means(cost / share, life / share),
                    true_cost / true_life,
                ),
                "ICER ratio": (cells.exact(icer.mean() / complier_icer.mean()), 1.0),
            }
            for column, (cell, truth) in found.items():
                yield row, column, cell._replace(truth=truth)
