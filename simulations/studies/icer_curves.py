"""The ICER over time, and the coverage of its bands (Yee, chapter 3)."""

import jax
import jax.numpy as jnp
import numpy as np

import jaxcost as jc
from jaxcost import kernels
from simulations import cells
from simulations.running import monte_carlo

EFFECTS = {"T": 1, "S": 2}
FORMS = ("Sb_S", "Fb_S", "Fb_F")


def grid(design):
    start, stop = design["window"]
    return np.linspace(start, stop, round((stop - start) / design["step"]) + 1)


def arm_designs(design, scenario):
    """The standard arm, then the treated."""
    fields = (design["shared"] | design[arm] | scenario[arm] for arm in ("standard", "treatment"))
    return [jc.simulate.YearlyDesign(**arm) for arm in fields]


def true_differences(arms, times):
    """[time, (cost, life, survival)]"""
    old, new = (jc.simulate.yearly_truth(arm, times) for arm in arms)
    return np.column_stack([new[name] - old[name] for name in ("cost", "life", "survival")])


def one_trial(design, arms, truth, key):
    """Per effect: the differences, the ICER's error, and whether each band holds the truth."""
    times = jnp.asarray(grid(design))
    data_key, multiplier_key = jax.random.split(key)

    def analyse(key, arm):
        data = jc.simulate.yearly_arm(key, arm, design["subjects"], int(design["window"][1]))
        values, scores = kernels.curve_influence(kernels.curve_sample(*data, times))
        scores = scores.reshape(len(scores), -1)
        return values, scores.T @ scores

    values, covariances = jax.vmap(analyse)(jax.random.split(data_key), arms)
    differences, covariance = values[1] - values[0], covariances.sum(axis=0)
    draws = kernels.gaussian_draws(multiplier_key, covariance, design["multipliers"]).reshape(
        -1, len(times), 3
    )
    pointwise = jnp.einsum("tatb->tab", covariance.reshape(differences.shape * 2))

    def judge(effect):
        pair = jnp.array([0, effect])
        parts, spread, icer = (
            differences[:, pair],
            pointwise[:, pair][:, :, pair],
            truth[:, 0] / truth[:, effect],
        )
        b_s, b_f = kernels.ratio_criticals(parts, spread, draws[:, :, pair], 0.95)
        se, (x, y) = kernels.ratio_se(parts, spread), parts.T
        held = [jnp.abs(x / y - icer) <= b_s * se]
        held += [kernels.fieller(x, y, spread, critical).contains(icer) for critical in (b_s, b_f)]
        return parts, se, jnp.all(jnp.stack(held), axis=1)

    return jax.vmap(judge)(jnp.array(list(EFFECTS.values())))


def simulate(design, replicates, seed):
    """Each scenario's truth and replicates. The scenarios share one compiled program."""
    scenarios = [arm_designs(design, scenario) for scenario in design["scenarios"]]
    truths = np.array([true_differences(arms, grid(design)) for arms in scenarios])
    fields = zip(*(zip(*arms, strict=True) for arms in scenarios), strict=True)
    stacked = jc.simulate.YearlyDesign(*(np.array(field, float) for field in fields))

    def replicate(key):
        keys = jax.random.split(key, len(scenarios))
        return jax.lax.map(lambda each: one_trial(design, *each), (stacked, truths, keys))

    draws = monte_carlo(replicate, replicates, seed)
    return [(truth, *(part[:, at] for part in draws)) for at, truth in enumerate(truths)]


def table_cells(design, results):
    for number, (truth, parts, errors, held) in enumerate(results, start=1):
        for at, (name, effect) in enumerate(EFFECTS.items()):
            block = f"scenario {number}, ICER_{name}"
            for time in design["times"]:
                t = int(np.abs(grid(design) - time).argmin())
                estimate, sse, ese = cells.ratio_statistics(parts[:, at, t], errors[:, at, t])
                row = f"{block}, t={time}"
                yield row, "bias", estimate.times(100 * truth[t, effect] / truth[t, 0], plus=-100)
                for column, cell in (("estimate", estimate), ("SSE", sse), ("ESE", ese)):
                    yield row, column, cell.times(1e-3)
            for form, covered in zip(FORMS, held[:, at].T, strict=True):
                yield f"{block}, band", form, cells.mean(covered)


def run(design, replicates, seed):
    return table_cells(design, simulate(design, replicates, seed))
