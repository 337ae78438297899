"""Yee's Table 3.1, one replicate at a time, from the formulas of her §3.2 and §3.6.

`python -m simulations.plain.icer_curves` prints the runs behind the table's notes.
"""

import numpy as np

READINGS = ("as stated", "final cost at death", "every year begun is paid")


def draw_arm(rng, arm, subjects, reading=READINGS[0], years=10):
    """Follow-up, deaths, and each subject's cost times and observed amounts."""
    death = arm["scale"] * rng.weibull(arm["shape"], subjects)
    lost = rng.uniform(0, arm["longest_follow_up"], subjects)
    time = np.minimum(death, lost)
    yearly = np.arange(years) + rng.random((subjects, years))
    if reading == READINGS[2]:
        yearly = np.where(
            np.arange(years) < death[:, None], np.minimum(yearly, death[:, None]), np.inf
        )
    lead = 0 if reading == READINGS[1] else arm["terminal_lead"]
    when = np.column_stack(
        [np.zeros(subjects), np.maximum(death - lead * rng.random(subjects), 0), yearly]
    )
    bounds = np.array([arm["initial"], arm["terminal"], *[arm["yearly"]] * years])
    return time, death <= lost, when, rng.uniform(*bounds.T, when.shape) * (when <= time[:, None])


def curves(time, dead, when, amount, grid):
    """[time, (cost, life, survival)], and the influence functions [subject, time, quantity] over n.

    They are §3.6.1-3.6.2 with the sign of Kaplan-Meier's corrected and the order of integration
    exchanged, so that no subjects × subjects matrix is needed. For follow-up without ties.
    """
    n, order = len(time), np.argsort(time)
    exits, at_risk = time[order], n - np.arange(n)
    hazard = dead[order] / at_risk
    survival = np.append(1, np.cumprod(1 - hazard))
    area = np.append(0, np.cumsum(survival[:-1] * np.diff(exits, prepend=0)))

    # Each cost counts S(s−) / (n H(s)); `accrued[k]` is the mean cost up to the k-th exit.
    cell = np.minimum(np.searchsorted(exits, when), n - 1)
    weighted = amount * (survival[:-1] / at_risk)[cell]
    slot = np.arange(n)[:, None] * (len(grid) + 1) + np.searchsorted(grid, when)
    own = (
        np.bincount(slot.ravel(), weighted.ravel(), n * (len(grid) + 1))
        .reshape(n, -1)
        .cumsum(axis=1)[:, :-1]
    )
    accrued = np.bincount(cell.ravel(), weighted.ravel(), n).cumsum()
    passed = np.searchsorted(exits, grid, side="right")
    cost = own.sum(axis=0)
    life = area[passed] + survival[passed] * (grid - np.append(0, exits)[passed])

    rank = np.argsort(order)[:, None]
    gone = rank < passed

    def martingale(values):
        """∫ values dM / (at risk after), to each time."""
        values = values / np.maximum(at_risk - dead[order], 1)
        expected = np.append(0, np.cumsum(values * hazard))
        return np.where(gone, dead[:, None] * values[rank] - expected[rank + 1], -expected[passed])

    base = martingale(np.ones(n))
    shares = np.append(0, np.cumsum(np.diff(accrued, prepend=0) / at_risk))
    partial = (cost - np.append(0, accrued)[passed]) / at_risk[np.minimum(passed, n - 1)]
    exposure = np.where(gone, shares[rank + 1], shares[passed] + partial)
    scores = [
        own - exposure - cost * base + martingale(accrued),
        martingale(area[1:]) - life * base,
        -survival[passed] * base,
    ]
    return np.column_stack([cost, life, survival[passed]]), np.stack(scores, axis=2)


def one_trial(rng, arms, design, grid, truth, reading=READINGS[0]):
    """As `studies.icer_curves.one_trial`."""
    (old, old_scores), (new, new_scores) = (
        curves(*draw_arm(rng, arm, design["subjects"], reading), grid) for arm in arms
    )
    differences, scores = new - old, np.concatenate([new_scores, -old_scores])
    multipliers = rng.standard_normal((design["multipliers"], len(scores)))
    draws = (multipliers @ scores.reshape(len(scores), -1)).reshape(-1, len(grid), 3)
    largest = np.abs(draws / np.linalg.norm(scores, axis=0)).max(axis=1)
    found = []
    for effect in (1, 2):
        x, y, icer = differences[:, 0], differences[:, effect], truth[:, 0] / truth[:, effect]
        se = np.linalg.norm(scores[:, :, 0] / y - scores[:, :, effect] * x / y**2, axis=0)
        b_s = np.quantile(
            np.abs((draws[:, :, 0] / y - draws[:, :, effect] * x / y**2) / se).max(axis=1), 0.95
        )
        b_f = np.quantile(np.maximum(largest[:, 0], np.roll(largest[:, effect], 1)), 0.95)
        pivot = np.abs(x - icer * y) / np.linalg.norm(
            scores[:, :, 0] - icer * scores[:, :, effect], axis=0
        )
        held = [(np.abs(x / y - icer) <= b_s * se).all(), pivot.max() <= b_s, pivot.max() <= b_f]
        found.append((differences[:, [0, effect]], se, held))
    return [np.array(part) for part in zip(*found, strict=True)]


def arms_of(design, scenario):
    return [design["shared"] | design[arm] | scenario[arm] for arm in ("standard", "treatment")]


def simulate(design, replicates, seed, grid, truths):
    """As `studies.icer_curves.simulate`."""
    rng, results = np.random.default_rng(seed), []
    for scenario, truth in zip(design["scenarios"], truths, strict=True):
        trials = [
            one_trial(rng, arms_of(design, scenario), design, grid, truth)
            for _ in range(replicates)
        ]
        results.append((truth, *map(np.array, zip(*trials, strict=True))))
    return results


def _readings(design, rng):
    """Scenario 1 under each reading of the costs, and with the appendix's sign left uncorrected."""
    arms, times = arms_of(design, design["scenarios"][0]), np.array(design["times"], float)
    for reading in READINGS:
        trials = []
        for _ in range(2000):
            (old, a), (new, b) = (
                curves(*draw_arm(rng, arm, design["subjects"], reading), times) for arm in arms
            )
            (cost, life, survival), scores = (new - old).T, np.concatenate([b, -a])
            linear = [
                scores[:, :, 0] - sign * cost / survival * scores[:, :, 2] for sign in (1, -1)
            ]
            trials.append(
                [cost / life, cost / survival, *np.linalg.norm(linear, axis=1) / np.abs(survival)]
            )
        print(f"Scenario 1, {reading}, in thousands at t = {design['times']}")
        names = ("ICER_T", "ICER_S", "ESE of ICER_S", "the same, sign as printed")
        for name, means in zip(names, np.mean(trials, axis=0) / 1000, strict=True):
            print(f"  {name}: {means.round(1)}")


def _finer_grid(design):
    """Scenario 2 with its bands checked every 0.05 years."""
    from simulations.studies.icer_curves import arm_designs, grid, true_differences

    design = design | {"step": 0.05, "scenarios": design["scenarios"][1:]}
    truth = true_differences(arm_designs(design, design["scenarios"][0]), grid(design))
    held = simulate(design, 600, 0, grid(design), [truth])[0][3]
    print(
        "Scenario 2, step 0.05, 600 replicates: coverage of Sb_S, Fb_S, "
        f"Fb_F\n{held.mean(axis=0).round(3)}"
    )


if __name__ == "__main__":
    from simulations.harness import tables

    _readings(tables()["yee-3.1"]["design"], np.random.default_rng(0))
    _finer_grid(tables()["yee-3.1"]["design"])
