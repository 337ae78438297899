"""The search for the size of trial that has a target power."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from jaxcost.analyses.decisions.trials import Benefits, Effort, Sizes, Trials, error_of_share
from jaxcost.errors import warn
from jaxcost.inference.distributions import normal_quantile
from jaxcost.inference.intervals import Floats, critical_value

_GUIDED_TRIES = 4
_APART = 1.25
"""The slope of the power is taken between sizes this many times smaller and larger."""


def _probit(power: float, replicates: int) -> float:
    return float(normal_quantile(np.clip(power, 0.5 / replicates, 1 - 0.5 / replicates)))


def search(
    power: Callable[[int], float], start: int, most: int, target: float, level: float, trials: int
) -> int | None:
    """A size whose power reaches the target: within a Monte Carlo error, or else the smallest.

    The normal formula proposes each next size. Where it misleads, as when trials fail, halving
    takes over. None if not even the `most` will do.
    """
    error, critical = error_of_share(target, trials), critical_value(level)
    short, enough, size, tries = 1, most + 1, start, 0
    while enough - short > 1:
        size, tries = int(np.clip(size, short + 1, enough - 1)), tries + 1
        if target <= (found := power(size)) <= target + error:
            return size
        short, enough = (size, enough) if found < target else (short, size)
        if tries < _GUIDED_TRIES:
            aim, now = (critical + _probit(x, trials) for x in (target + error / 2, found))
            size = round(size * (aim / max(now, aim / 2)) ** 2)
        else:
            size = round(np.sqrt(max(short, size / 4) * min(enough, 4 * size)))
    return enough if enough <= most else None


def relative_error(power: Callable[[int], float], size: int, target: float, trials: int) -> float:
    """The Monte Carlo error of the size, as a share of it: that of the power, over its slope."""
    above, below = max(round(size * _APART), size + 1), max(min(round(size / _APART), size - 1), 2)
    rise = _probit(power(above), trials) - _probit(power(below), trials)
    density = np.exp(-(normal_quantile(target) ** 2) / 2) / np.sqrt(2 * np.pi)
    error = error_of_share(target, trials) / density
    return error * np.log(above / below) / rise if rise > 0 else np.inf


def _by_formula(reach: Floats, benefit: Floats) -> Floats:
    """The size at which a normal estimate of this benefit has the power; infinite if none has."""
    return np.where(benefit > 0, np.ceil((reach / np.where(benefit > 0, benefit, 1)) ** 2), np.inf)


def size_table(
    trials: Trials, benefits: Benefits, target: float, effort: Effort
) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """For each net benefit, the subjects per arm that give the target power; and the warnings."""

    def sizes(steps: int) -> Sizes:
        return np.full(len(trials.arms), int(np.ceil(steps * trials.step - 1e-9)))

    @cache
    def run(steps: int) -> tuple[Floats, int]:
        return trials.power(sizes(steps), benefits, effort)

    reach = (critical_value(trials.level) + normal_quantile(target)) * trials.spread(
        benefits, effort
    )
    most, replicates, simulated = trials.most_steps, effort.replicates, []

    def needed(row: int, guess: float) -> dict[str, Any]:
        def power(steps: int) -> float:
            return run(steps)[0][row]

        if np.isinf(guess):
            return {"subjects": np.inf, "note": "no size will do: the net benefit is not above 0"}
        if (start := round(guess / trials.step)) > most:
            note = "by the normal formula: too large to simulate"
            return {"subjects": guess, "total": guess * len(trials.arms), "note": note}
        if (steps := search(power, start, most, target, trials.level, replicates)) is None:
            return {"subjects": np.inf, "note": f"no size up to {sizes(most)[0]:,} will do"}
        simulated.append(steps)
        subjects = float(sizes(steps)[0])
        error = subjects * relative_error(power, steps, target, replicates)
        found = {"subjects": subjects, "mc_se": error, **trials.columns(sizes(steps))}
        return found | {"power": power(steps), "failed": run(steps)[1], "note": ""}

    names = ["subjects", "mc_se", *trials.columns(sizes(2)), "power", "failed", "note"]
    guesses = _by_formula(reach, benefits.truth)
    found = pd.DataFrame([needed(*x) for x in enumerate(guesses)], columns=names)
    table = benefits.keys.assign(net_benefit=benefits.truth).join(found)
    if (limits := trials.limits(benefits)) is not None:
        upper, lower = _by_formula(reach[:, None], limits).T
        table["pilot_lower"] = np.minimum(lower, table["subjects"])
        table["pilot_upper"] = np.maximum(upper, table["subjects"])
    table["note"] = table.pop("note")

    notes: tuple[str, ...] = ()
    if simulated:
        failed = np.array([run(steps)[1] for steps in simulated])
        notes += trials.judge(np.array([sizes(steps) for steps in simulated]), failed, replicates)
    if (hopeless := np.flatnonzero(np.isinf(table["subjects"]))).size:
        row = hopeless[0]
        message = f"For a power of {target:g} in {benefits.name(row)}, {table['note'][row]}."
        notes += (warn(f"{message} Such rows have subjects of inf."),)
    return table, notes
