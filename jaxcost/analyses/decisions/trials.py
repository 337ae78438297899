"""Trials that have not been run: where they come from, and how many of them succeed."""

from abc import ABC, abstractmethod
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from jaxcost.errors import warn
from jaxcost.inference.covariances import ROUNDING, block_diagonal
from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.jobs import Job, Part
from jaxcost.inference.intervals import Floats, critical_value

Sizes: TypeAlias = NDArray[np.integer[Any]]

FEW_UNITS = 20
"""With fewer subjects or clusters than this, normal limits are too narrow."""
_FEW_AT_HORIZON = 5
"""If so many are expected, fewer than one trial in a hundred has nobody there."""


class Effort(NamedTuple):
    """How many trials to run at each size, and how."""

    replicates: int
    seed: int
    precision: str
    running: Running


class Benefits(NamedTuple):
    """The net benefits that a trial will test: a row for each comparison and wtp."""

    keys: pd.DataFrame
    contrasts: Floats
    """[row, estimate]"""
    truth: Floats
    assumed: bool
    """Whether the user gave the truth, in place of the source's own."""

    def name(self, row: int) -> str:
        """A row in words."""
        return f"{self.keys['group'][row]} at a wtp of {self.keys['wtp'][row]:,.10g}"


class Trials(ABC):
    """A source of trials of any size. Their estimates run arm by arm: cost, then effect."""

    arms: tuple[str, ...]
    comparator: int
    level: float
    per: str
    means: Floats
    """The true values of the estimates."""
    at_horizon: Floats
    """[arm] The share who are followed to the horizon; infinite where that is no concern."""
    step = 1.0
    """The subjects that one more unit, such as a cluster, brings to an arm."""
    most_steps: int
    """The largest size that a search will simulate."""

    @abstractmethod
    def parts(self, sizes: Sizes, seed: int) -> list[Part]:
        """What gives a trial's estimates and their covariance, with these subjects by arm."""

    @abstractmethod
    def spread(self, benefits: Benefits, effort: Effort) -> Floats:
        """[row] The standard error of a large trial, times the root of its subjects per arm."""

    def units(self, sizes: Sizes) -> Sizes:
        """The subjects or clusters that are drawn, for each group that is drawn apart."""
        return sizes

    def columns(self, sizes: Sizes) -> dict[str, Any]:
        """What a table says of a trial with these subjects by arm."""
        return {"total": sizes.sum()}

    def cautions(self, benefits: Benefits) -> tuple[str, ...]:
        """Warn of what makes this a poor guide to a real trial."""
        return ()

    def limits(self, benefits: Benefits) -> Floats | None:
        """[row, 2] The confidence limits of the true net benefits, if those are estimated."""
        return None

    def run(self, sizes: Sizes, contrasts: Floats, effort: Effort) -> tuple[Floats, Floats]:
        """The contrasts and their errors, [trial, row]. Both are NaN where a trial failed."""
        replicates, seed, precision, running = effort
        if running.checkpoint is not None:
            folder = Path(running.checkpoint) / "-".join(map(str, sizes))
            running = running._replace(checkpoint=folder)
        job = Job(self.parts(sizes, seed), seed, precision)
        parts = run_chunks(job, replicates, f"trials of {sizes.sum():,}", running)
        values = np.concatenate([own for own, _ in parts], axis=1, dtype=float)
        covariance = block_diagonal([own for _, own in parts])
        sound = np.isfinite(values).all(axis=1) & np.isfinite(covariance).all(axis=(1, 2))
        values[~sound] = covariance[~sound] = np.nan
        variance = np.einsum("ri,tij,rj->tr", contrasts, covariance, contrasts)
        return values @ contrasts.T, np.sqrt(np.maximum(variance, 0))

    def true_values(self, contrasts: Floats) -> Floats:
        """The contrasts of the true means."""
        values = contrasts @ self.means
        return np.where(np.abs(values) <= self._rounding(contrasts), 0.0, values)

    def _rounding(self, contrasts: Floats) -> Floats:
        return ROUNDING * (np.abs(contrasts) @ np.abs(self.means))

    def power(self, sizes: Sizes, benefits: Benefits, effort: Effort) -> tuple[Floats, int]:
        """[row] The share of trials whose lower limit is above zero; and how many failed."""
        values, errors = self.run(sizes, benefits.contrasts, effort)
        shift = benefits.truth - self.true_values(benefits.contrasts)
        lower = values + shift - critical_value(self.level) * errors
        succeeded = lower > self._rounding(benefits.contrasts)
        return succeeded.mean(axis=0), int(np.isnan(values[:, 0]).sum())

    def judge(self, sizes: Sizes, failed: Sizes, replicates: int) -> tuple[str, ...]:
        """Warn of the sizes [size, arm] whose trials failed, or are too small to be trusted."""
        notes, totals = [], sizes.sum(axis=1)
        if failed.any():
            notes.append(
                f"Of {replicates:,} trials of {totals[failed.argmax()]:,} subjects in all, "
                f"{failed.max():,} gave no estimate, as when nobody is followed to the horizon or "
                "a fit fails. They count as trials without success: see the column 'failed'."
            )
        units = np.array([self.units(own).min() for own in sizes])
        left = (sizes * self.at_horizon).min(axis=1)
        if units.min() < FEW_UNITS:
            notes.append(
                f"A trial of {totals[units.argmin()]:,} subjects in all has an arm that rests on "
                f"only {units.min()} subjects or clusters. Its intervals are likely too narrow, so "
                "its power is overstated."
            )
        if left.min() < _FEW_AT_HORIZON:
            notes.append(
                f"A trial of {totals[left.argmin()]:,} subjects in all can expect only "
                f"{left.min():.1f} at the horizon in one arm. Its intervals may be too narrow, and "
                "with nobody there it cannot be analysed. Consider an earlier horizon."
            )
        return tuple(map(warn, notes))


def error_of_share(share: Any, trials: int) -> Any:
    """The Monte Carlo error of a share of trials. None or all count as one from the end."""
    share = np.clip(share, 1 / trials, 1 - 1 / trials)
    return np.sqrt(share * (1 - share) / trials)
