"""A simulated trial whose data are questionnaires at visits, with its exact true means.

Each subject has a normal score of health at each visit, which depends on age, on severity, on
their site and on the arm. The loss of utility is lognormal in it, so a few utilities are negative.
A cost is zero, or else gamma with a mean that is lognormal in it.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.data.costs.container import CostData
from jaxcost.errors import DataError
from jaxcost.tables.columns import Flags, Floats

ARMS, MONTHS = ("standard", "new"), np.array([0.0, 3, 6, 9, 12])
_AGE, _SEVERE, _GAIN = -0.3, -0.6, 0.3
"""What ten years, severe disease and the new treatment add to the score."""
_SEVERE_SHARE, _SITE_VARIANCE, _OWN_VARIANCE, _PERSISTENCE = 0.4, 0.08, 0.8, 0.75
_LOSS, _LOSS_SLOPE = 0.3, 0.45
_COST, _COST_SLOPE, _COST_SHAPE, _NO_COST, _COST_RATIO = 800.0, 0.5, 1.5, 0.2, 1.5
_HAZARDS = np.array([[1.0, 2.0], [0.8, 1.6]])
"""[arm, severe] Relative to the standard arm's mild cases."""
_SELECTION = np.array([0.5, -0.8])
"""[arm] How the log odds of dropping out rise with the last score."""


class _Draw(NamedTuple):
    """Each array is [subject] or [subject, visit]."""

    age: Floats
    severe: Flags
    score: Floats
    cost: Floats
    death: Floats


def _death_rates(deaths: float) -> Floats:
    """[arm, severe] Per month, so that this share of the standard arm dies within the year."""
    mild, severe = 1 - _SEVERE_SHARE, _SEVERE_SHARE  # Survival s solves mild·s + severe·s².
    survival = (np.sqrt(mild**2 + 4 * severe * (1 - deaths)) - mild) / (2 * severe)
    return -np.log(survival) / MONTHS[-1] * _HAZARDS if deaths else 0 * _HAZARDS


def _draw(rng: np.random.Generator, arm: int, size: int, sites: int, deaths: float) -> _Draw:
    age, severe = rng.normal(size=size), rng.random(size) < _SEVERE_SHARE
    # Without sites, each subject is one of their own, so that the true means are the same.
    site = rng.normal(0, _SITE_VARIANCE**0.5, sites or size)[np.arange(size) % (sites or size)]
    own = rng.normal(0, _OWN_VARIANCE**0.5, (size, len(MONTHS)))
    for at in range(1, len(MONTHS)):
        own[:, at] = _PERSISTENCE * own[:, at - 1] + (1 - _PERSISTENCE**2) ** 0.5 * own[:, at]
    treated = arm * (MONTHS > 0)
    score = own + (_AGE * age + _SEVERE * severe + site)[:, None] + _GAIN * treated
    mean = _COST * _COST_RATIO**treated * np.exp(-_COST_SLOPE * score)
    cost = rng.gamma(_COST_SHAPE, mean / _COST_SHAPE) * (rng.random(mean.shape) >= _NO_COST)
    waits, rates = rng.exponential(size=size), _death_rates(deaths)[arm, 1 * severe]
    death = waits / rates if deaths else np.full(size, np.inf)
    return _Draw(60 + 10 * age, severe, score, cost, death)


def _staying(drawn: _Draw, arm: int, intercept: float) -> Floats:
    """[subject, visit] The chance of still answering, given the answers at earlier visits."""
    odds = np.exp(intercept + _SELECTION[arm] * drawn.score[:, :-1])
    return np.cumprod(np.insert(1 / (1 + odds), 0, 1, axis=1), axis=1)


@cache
def _intercept(arm: int, dropout: float) -> float:
    """That at which this share would drop out if none died, from one large fixed sample."""
    from scipy.optimize import brentq

    drawn = _draw(np.random.default_rng(0), arm, 20_000, 0, 0.0)
    return float(brentq(lambda x: 1 - _staying(drawn, arm, x)[:, -1].mean() - dropout, -40, 40))


def questionnaire_table(
    seed: int = 0,
    subjects: int = 150,
    *,
    dropout: float = 0.0,
    clusters: int = 0,
    deaths: float = 0.0,
) -> pd.DataFrame:
    """A simulated trial with a row per subject and visit, at 0, 3, 6, 9 and 12 months.

    Costs are skewed, and a fifth of them are zero. `questionnaire_truth` has the true means.

    Args:
        seed: A whole number, 0 or more. The same seed gives the same data.
        subjects: How many in each of the two arms.
        dropout: The share of each arm who stop answering before the last visit. It is at random
            given the last utility: the well leave the standard arm and the ill leave the new one,
            so complete cases flatter the new treatment.
        clusters: The number of sites in each arm, which are randomised whole. They are in `site`.
        deaths: The share of the standard arm who die within the year; fewer do in the new one.
            The month is in `death`, also for those who dropped out. Later answers are blank.

    Returns:
        A table with the subject's `id`, `arm` ("standard" or "new"), `age` in years and `severe` (0
        or 1); the visit's `month`; the `utility` at that visit; and the `cost` reported at it,
        which at month 0 is a baseline cost. Answers that are missing are NaN. There is a column
        `site` only with `clusters`, and `death` only with `deaths`.

    Raises:
        DataError: If `dropout` or `deaths` is not from 0 to below 1, a count is not a whole number
            in range, or there are more clusters than subjects.

    >>> list(questionnaire_table(seed=1, dropout=0.35).columns)
    ['id', 'arm', 'age', 'severe', 'month', 'utility', 'cost']
    """
    rng = np.random.default_rng(arguments.whole("seed", seed, 0))
    size = arguments.whole("subjects", subjects, 1, limits.SIMULATED)
    dropout = arguments.fraction("dropout", dropout, zero=True)
    deaths = arguments.fraction("deaths", deaths, zero=True)
    if (sites := arguments.whole("clusters", clusters, 0)) > size:
        raise DataError(f"{size} subjects an arm cannot fill {sites} clusters.")
    tables = []
    for arm, label in enumerate(ARMS):
        drawn, luck = _draw(rng, arm, size, sites, deaths), rng.random((size, 1))
        seen = drawn.death[:, None] > MONTHS
        if dropout:
            seen &= luck < _staying(drawn, arm, _intercept(arm, dropout))
        own = {"id": arm * size + np.arange(size) + 1, "arm": np.full(size, label)}
        own |= {"site": arm * sites + np.arange(size) % sites + 1} if sites else {}
        own |= {"age": drawn.age.round(1), "severe": 1 * drawn.severe}
        if deaths:
            own["death"] = np.where(drawn.death <= MONTHS[-1], drawn.death, np.nan)
        table = pd.DataFrame({name: np.repeat(x, len(MONTHS)) for name, x in own.items()})
        table["month"] = np.tile(MONTHS.astype(int), size)
        table["utility"] = np.where(
            seen, 1 - _LOSS * np.exp(-_LOSS_SLOPE * drawn.score), np.nan
        ).ravel()
        table["cost"] = np.where(seen, drawn.cost.round(2), np.nan).ravel()
        tables.append(table)
    return pd.concat(tables, ignore_index=True).astype({"arm": pd.CategoricalDtype(ARMS)})


def questionnaire_data(
    seed: int = 0,
    subjects: int = 150,
    *,
    dropout: float = 0.0,
    clusters: int = 0,
    deaths: float = 0.0,
) -> CostData:
    """The simulated trial of `questionnaire_table`, ready for analysis.

    Args:
        seed: A whole number, 0 or more. The same seed gives the same data.
        subjects: How many in each of the two arms.
        dropout: The share of each arm who stop answering before the last visit.
        clusters: The number of sites in each arm, which are randomised whole. With 0 there are
            none.
        deaths: The share of the standard arm who die within the year.

    Returns:
        A `jaxcost.CostData` of five visits, with time in months.

    Raises:
        DataError: If `dropout` or `deaths` is not from 0 to below 1, a count is not a whole number
            in range, or there are more clusters than subjects.

    >>> questionnaire_data(seed=1)
    CostData: 300 subjects, 5 visits, arms standard, new, time in months
    """
    return CostData.from_visits(
        questionnaire_table(seed, subjects, dropout=dropout, clusters=clusters, deaths=deaths),
        id="id",
        group="arm",
        time="month",
        utility="utility",
        cost="cost",
        time_unit="months",
        death="death" if deaths else None,
        cluster="site" if clusters else None,
    )


def questionnaire_truth(*, deaths: float = 0.0) -> pd.DataFrame:
    """The true mean cost and QALYs of `questionnaire_table` over 12 months, not discounted.

    Dropout and clusters do not change them. They follow the rules of `CostData.from_visits`:
    utility falls in a straight line to zero at death, and no cost is recorded for that stretch.

    Args:
        deaths: The share of the standard arm who die within the year, as in `questionnaire_table`.

    Returns:
        A table indexed by `group`, with a row for each arm and one for their difference. Its
        columns are the mean `cost`, without the baseline cost, and the mean `effect` in QALYs.

    Raises:
        DataError: If `deaths` is not from 0 to below 1.

    >>> questionnaire_truth().round(3)
                         cost  effect
    group
    standard         3294.439   0.628
    new              4253.325   0.669
    new vs standard   958.886   0.041
    """
    rates = _death_rates(arguments.fraction("deaths", deaths, zero=True))[..., None]
    treated, severe = np.arange(2)[:, None, None] * (MONTHS > 0), np.arange(2)[:, None]
    mean, variance = _SEVERE * severe + _GAIN * treated, _AGE**2 + _SITE_VARIANCE + _OWN_VARIANCE

    def expected(slope: float) -> Floats:
        """[arm, severe, visit] Of exp(−slope · score)."""
        return np.exp(-slope * mean + slope**2 * variance / 2)

    utility, alive = 1 - _LOSS * expected(_LOSS_SLOPE), np.exp(-rates * MONTHS)
    cost = (1 - _NO_COST) * _COST * _COST_RATIO**treated * expected(_COST_SLOPE) * alive
    whole = np.diff(MONTHS) * alive[..., 1:]  # The months lived by those who reach the next visit,
    cut = -np.diff(alive) / rates - whole if deaths else 0  # and by those who die before it.
    area = (utility[..., :-1] * (whole + cut) + utility[..., 1:] * whole) / 2
    means = np.stack([cost[..., 1:].sum(axis=2), area.sum(axis=2) / 12], axis=1)
    means = means @ [1 - _SEVERE_SHARE, _SEVERE_SHARE]
    groups = pd.Index([*ARMS, f"{ARMS[1]} vs {ARMS[0]}"], name="group")
    return pd.DataFrame(np.vstack([means, means[1] - means[0]]), groups, ["cost", "effect"])
