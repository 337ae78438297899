"""What vectors of estimates and curves share: a bootstrap, and a choice of interval."""

import os
from dataclasses import dataclass, field, replace
from typing import Any, Self

from jaxcost import arguments, limits
from jaxcost.errors import ConvergenceError, DataError, warn
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.execution.jobs import PRECISIONS
from jaxcost.inference.execution.plans import DEFAULT_MEMORY
from jaxcost.inference.intervals import BOOTSTRAP_INTERVALS, Floats
from jaxcost.inference.replicate_draws import Replicates, resample
from jaxcost.inference.samples import Sample


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """A bootstrap that has been run."""

    requested: int
    seed: int
    replicates: Replicates = field(repr=False)
    """Those that succeeded."""
    warnings: tuple[str, ...]
    precision: str = "float64"

    @property
    def failed(self) -> int:
        """How many replicates gave no estimate."""
        return self.requested - len(self.replicates.values)


@dataclass(frozen=True, eq=False, kw_only=True)
class Resamplable:
    """Estimates that keep their samples, and so can be computed again under new weights."""

    samples: tuple[Sample, ...] = field(repr=False)
    level: float = 0.95
    interval: str = "normal"
    resampled: Bootstrap | None = None
    differentiable: bool = True
    """If not, only the percentile bootstrap gives errors."""

    @property
    def _intervals(self) -> tuple[str, ...]:
        return BOOTSTRAP_INTERVALS

    def __post_init__(self) -> None:
        object.__setattr__(self, "level", arguments.fraction("level", self.level))

    def bootstrap(
        self,
        replicates: int = 2000,
        seed: int = 0,
        *,
        interval: str = "percentile",
        memory: float = DEFAULT_MEMORY,
        chunk_size: int | None = None,
        progress: bool | None = None,
        precision: str = "float64",
        client: Any = None,
        checkpoint: str | os.PathLike[str] | None = None,
    ) -> Self:
        """The same estimates with bootstrap errors and intervals. Failed replicates are counted."""
        replicates = arguments.whole("replicates", replicates, 2, limits.REPLICATES)
        seed = arguments.whole("seed", seed, 0)
        interval = self._choose(interval, self._intervals)
        precision = arguments.choice("precision", precision, PRECISIONS)
        running = Running(memory, chunk_size, progress, client, checkpoint)
        drawn = replace(self, interval=interval)._resample(replicates, seed, precision, running)
        kept = drawn.select(drawn.succeeded())
        notes = _judge_replicates(replicates, len(kept.values), self.level)
        result = replace(
            self, interval=interval, resampled=Bootstrap(replicates, seed, kept, notes, precision)
        )
        result._check_bootstrap()
        return result

    def _resample(self, replicates: int, seed: int, precision: str, running: Running) -> Replicates:
        studentize = self.interval == "studentized"
        return resample(
            self.samples,
            replicates,
            seed,
            studentize=studentize,
            precision=precision,
            running=running,
        )

    def with_interval(self, interval: str) -> Self:
        """The same estimates and replicates with another kind of interval."""
        interval = self._choose(interval, ("normal", *self._intervals))
        if interval == "normal":
            return replace(self, interval=interval, resampled=None)
        if self.resampled is None or (
            interval == "studentized" and self.resampled.replicates.covariances is None
        ):
            raise DataError(f"That needs new replicates: call bootstrap(interval={interval!r}).")
        return replace(self, interval=interval)

    def like(self, other: "Resamplable | None") -> Self:
        """These estimates at the level of others, and bootstrapped if those were."""
        if other is None:
            return self
        found = replace(self, level=other.level, differentiable=other.differentiable)
        if (resampled := other.resampled) is None:
            return found
        interval = other.interval if other.interval in self._intervals else "percentile"
        return found.bootstrap(
            resampled.requested, resampled.seed, interval=interval, precision=resampled.precision
        )

    def _choose(self, interval: str, kinds: tuple[str, ...]) -> str:
        if (
            arguments.choice("interval", interval, kinds) != "percentile"
            and not self.differentiable
        ):
            raise DataError(
                "This estimate has no derivative to rely on. Use interval='percentile'."
            )
        return interval

    def drawn(self) -> Floats:
        """The estimates in each bootstrap replicate that succeeded, [replicate, estimate]."""
        if self.resampled is None:
            raise DataError("There are no replicates yet: call bootstrap() first.")
        return self.resampled.replicates.values

    def _check_bootstrap(self) -> None:
        """Refuse replicates that cannot give the interval asked for."""


def _judge_replicates(requested: int, kept: int, level: float) -> tuple[str, ...]:
    failed = f"{requested - kept:,} of {requested:,} bootstrap replicates gave no estimate"
    cause = "That happens when the estimate rests on a few subjects, and a replicate misses them."
    if kept < max(requested / 2, 2):
        raise ConvergenceError(f"{failed}, too many to go on. {cause}")
    notes = []
    if kept < requested:
        notes.append(warn(f"{failed}; errors and intervals use the other {kept:,}. {cause}"))
    if (kept + 1) * (1 - level) / 2 < 1 - 1e-9:
        notes.append(
            warn(
                f"{kept:,} replicates cannot reach the tails of a {100 * level:g}% interval, so it "
                "is too narrow. Use 2,000 or more."
            )
        )
    return tuple(notes)
