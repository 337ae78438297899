"""Cancer trials in which patients progress and die, with both survival curves known exactly."""

from collections.abc import Mapping
from types import MappingProxyType
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost import arguments, limits
from jaxcost.errors import DataError
from jaxcost.simulate.laws import Weibull


class ProgressionDesign(NamedTuple):
    """One arm. Times are in years, and both curves are Weibull laws of one shape.

    Args:
        median_pfs: The median time to progression or death, whichever is first.
        median_os: The median time to death. It must be the longer.
        shape: Of both laws. Above 1 the hazards rise.
        dependence: Kendall's tau between the times to progression and to death, from 0 to below 1.
        shortest_follow_up, longest_follow_up: Censoring is uniform between these.

    >>> ProgressionDesign(median_pfs=1.5).median_os
    2.0
    """

    median_pfs: float = 0.9
    median_os: float = 2.0
    shape: float = 1.2
    dependence: float = 0.5
    shortest_follow_up: float = 2.0
    longest_follow_up: float = 4.0


class ProgressionTruth(NamedTuple):
    """What is true of one arm."""

    curves: dict[str, Weibull]
    """As `partitioned_survival` takes them."""
    progressing: float
    """The share of those who leave the first state that do so alive, at any time."""


PROGRESSION_ARMS: Mapping[str, ProgressionDesign] = MappingProxyType(
    {"standard": ProgressionDesign(), "new": ProgressionDesign(median_pfs=1.4, median_os=2.6)}
)


def _checked(design: ProgressionDesign) -> ProgressionDesign:
    if not isinstance(design, ProgressionDesign):
        raise DataError(f"An arm's design must be a ProgressionDesign, not {design!r}.")
    for name in ("median_pfs", "median_os", "shape", "shortest_follow_up", "longest_follow_up"):
        arguments.positive(name, getattr(design, name))
    arguments.fraction("dependence", design.dependence, zero=True)
    if design.median_pfs >= design.median_os:
        raise DataError("median_pfs must be below median_os, since death ends both times.")
    if design.shortest_follow_up > design.longest_follow_up:
        raise DataError("shortest_follow_up must not be above longest_follow_up.")
    return design


def progression_truth(design: ProgressionDesign | str = "standard") -> ProgressionTruth:
    """The true curves of an arm of `progression_table`.

    Args:
        design: A design, or the name of a default arm: "standard" or "new".

    Returns:
        `curves`, the laws of "progression_free" and overall ("progressed") survival in years; and
        `progressing`, the share of exits from the first state that are not deaths.

    Raises:
        DataError: If the design cannot be drawn from.

    >>> truth = progression_truth("new")
    >>> list(truth.curves), round(truth.progressing, 3)
    (['progression_free', 'progressed'], 0.774)
    """
    if isinstance(design, str):
        design = PROGRESSION_ARMS[arguments.choice("design", design, tuple(PROGRESSION_ARMS))]
    first, last, shape, dependence, *_ = _checked(design)
    curves = {
        name: Weibull(np.log(2) ** (1 / shape) / median, shape)
        for name, median in (("progression_free", first), ("progressed", last))
    }
    return ProgressionTruth(curves, 1 - (first / last) ** (shape / (1 - dependence)))


def _arm(rng: np.random.Generator, design: ProgressionDesign, subjects: int) -> pd.DataFrame:
    # Gumbel's copula, drawn as by Lee (1979). Under it the first of two Weibull times is Weibull.
    power, share = 1 - design.dependence, progression_truth(design).progressing
    size, split = rng.gamma(1 + (rng.random(subjects) < power)), rng.random(subjects)
    hazards = size * np.array([split / share, (1 - split) / (1 - share)]) ** power
    progression, death = design.median_pfs * (hazards / np.log(2)) ** (1 / design.shape)
    first = np.minimum(progression, death)
    end = rng.uniform(design.shortest_follow_up, design.longest_follow_up, subjects)
    columns = {
        "age": np.clip(np.rint(rng.normal(63, 9, subjects)), 30, 90).astype(int),
        "sex": np.where(rng.random(subjects) < 0.5, "female", "male"),
        "pfs_years": np.minimum(first, end),
        "pfs_event": (first <= end).astype(int),
        "os_years": np.minimum(death, end),
        "dead": (death <= end).astype(int),
    }
    return pd.DataFrame(columns)


def progression_table(
    seed: int = 0, subjects: int = 300, arms: Mapping[str, ProgressionDesign] = PROGRESSION_ARMS
) -> pd.DataFrame:
    """A simulated cancer trial, with progression-free and overall survival of the same patients.

    Args:
        seed: The same seed gives the same table.
        subjects: How many in each arm.
        arms: A dictionary from each arm's name to its `ProgressionDesign`.

    Returns:
        A table with a row for each patient. It has `id`, `arm`, `age` and `sex`; `pfs_years` to
        progression, death or censoring, with `pfs_event` (0 for censoring); and `os_years` to death
        or censoring, with `dead`. Age and sex are there for a life table, and affect neither time.
        `progression_truth` has the true curves.

    Raises:
        DataError: If a design cannot be drawn from.

    >>> list(progression_table(seed=1).columns)
    ['id', 'arm', 'age', 'sex', 'pfs_years', 'pfs_event', 'os_years', 'dead']
    """
    seed = arguments.whole("seed", seed, 0)
    subjects = arguments.whole("subjects", subjects, 1, limits.SIMULATED)
    if not isinstance(arms, Mapping) or not arms:
        raise DataError("arms must be a dictionary from each arm's name to its ProgressionDesign.")
    each = [
        _arm(np.random.default_rng([seed, at]), _checked(design), subjects)
        for at, design in enumerate(arms.values())
    ]
    table = pd.concat(each, ignore_index=True)
    table.insert(0, "arm", pd.Categorical(np.repeat(list(arms), subjects), list(arms)))
    table.insert(0, "id", np.arange(len(table)) + 1)
    return table
