"""What vectors of estimates and curves share: a bootstrap, and a choice of interval."""

import os
from dataclasses import dataclass, field, replace
from typing import Any, Self, TypeVar

from jaxcost import arguments, limits
from jaxcost.errors import ConvergenceError, DataError, warn
from jaxcost.inference.execution.chunks import Running
from jaxcost.inference.execution.jobs import PRECISIONS
from jaxcost.inference.execution.plans import DEFAULT_MEMORY
from jaxcost.inference.inputs.supplying import drawn_values
from jaxcost.inference.inputs.uncertain import Uncertain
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
    refitted: bool = True
    """If not, fitted parameters were drawn from their normal law."""
    inputs: Floats | None = field(default=None, repr=False)
    """[replicate, input] The draws of any uncertain inputs."""

    @property
    def noun(self) -> str:
        """What its replicates are called."""
        return "bootstrap replicates" if self.refitted else "probabilistic draws"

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
    given: tuple[Uncertain, ...] = ()
    """The uncertain inputs, which each replicate draws."""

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
        """The same estimates with bootstrap errors and intervals.

        Each replicate resamples the subjects, or their clusters, and repeats the whole estimate.
        Replicates that fail are left out, and counted in a warning.

        Args:
            replicates: How many to draw.
            seed: A whole number, 0 or more. The same seed gives the same replicates.
            interval: "percentile", "bca" (corrected for bias and skewness) or "studentized".
            memory: The bytes that work in progress may take. The default is 1 GiB, or on an
                accelerator half of its free memory.
            chunk_size: How many replicates run at once. By default it follows from `memory`.
            progress: Whether to show a progress bar. By default one appears after two seconds.
            precision: "float64", or "float32" for accelerators.
            client: A Dask client, on whose workers the chunks then run.
            checkpoint: A folder in which finished chunks are kept. The same call resumes from them.

        Returns:
            A new object of this class. The estimates themselves do not change.

        Raises:
            DataError: If an option has an impossible value. Also if `interval` is not "percentile",
                and the estimate has no derivative or has uncertain inputs.
            ConvergenceError: If more than half of the replicates fail.

        Efron and Tibshirani (1993).
        """
        replicates = arguments.whole("replicates", replicates, 2, limits.REPLICATES)
        seed = arguments.whole("seed", seed, 0)
        interval = self._choose(interval, self._intervals)
        precision = arguments.choice("precision", precision, PRECISIONS)
        running = Running(memory, chunk_size, progress, client, checkpoint)
        chosen = replace(self, interval=interval)
        return with_replicates(chosen, chosen._resample(replicates, seed, precision, running))

    def _resample(self, replicates: int, seed: int, precision: str, running: Running) -> Bootstrap:
        """The run, with its failed replicates still in it."""
        studentize = self.interval == "studentized"
        inputs = drawn_values(self.given, replicates, seed) if self.given else None
        drawn = resample(
            self.samples,
            replicates,
            seed,
            studentize=studentize,
            precision=precision,
            running=running,
            inputs=inputs,
        )
        return Bootstrap(replicates, seed, drawn, (), precision, inputs=inputs)

    def with_interval(self, interval: str) -> Self:
        """The same estimates and replicates with another kind of interval.

        Args:
            interval: "percentile", "bca" or "studentized"; or "normal", which drops the bootstrap.

        Returns:
            A new object of this class.

        Raises:
            DataError: If the interval does not suit the estimate, or needs replicates that have not
                been drawn. "studentized" needs a bootstrap that was run with it.
        """
        interval = self._choose(interval, ("normal", *self._intervals))
        if interval == "normal":
            return replace(self, interval=interval, resampled=None)
        if self.resampled is None or (
            interval == "studentized" and self.resampled.replicates.covariances is None
        ):
            raise DataError(f"That needs new replicates: call bootstrap(interval={interval!r}).")
        return replace(self, interval=interval)

    def like(self, other: "Resamplable | None") -> Self:
        """These estimates at the confidence level of others, and bootstrapped if those were.

        Args:
            other: The estimates whose level, seed and number of replicates to take; or None for no
                change.

        Returns:
            An object of this class.
        """
        if other is None:
            return self
        found = replace(self, level=other.level, differentiable=other.differentiable)
        if (resampled := other.resampled) is None:
            return found
        interval = other.interval if other.interval in self._intervals else "percentile"
        interval = "percentile" if self.given else interval
        return found.bootstrap(
            resampled.requested, resampled.seed, interval=interval, precision=resampled.precision
        )

    def resting_on(self, given: tuple[Uncertain, ...]) -> Self:
        """These estimates, with a record of the uncertain inputs that their samples take.

        The library calls it when it builds a result. It does not change the covariance.

        Args:
            given: The `jaxcost.Uncertain` inputs, which each bootstrap replicate then draws.

        Returns:
            A new object of this class.
        """
        return replace(self, given=given)

    def _choose(self, interval: str, kinds: tuple[str, ...]) -> str:
        if (
            arguments.choice("interval", interval, kinds) != "percentile"
            and not self.differentiable
        ):
            raise DataError(
                "This estimate has no derivative to rely on. Use interval='percentile'."
            )
        if self.given and interval not in ("normal", "percentile"):
            raise DataError(
                f"interval={interval!r} corrects for the sampling of patients, and does not apply "
                "to uncertain inputs. Use interval='percentile'."
            )
        return interval

    def drawn(self) -> Floats:
        """The estimates in each bootstrap replicate that succeeded.

        Returns:
            An array, [replicate, estimate].

        Raises:
            DataError: If `bootstrap` has not been called.
        """
        if self.resampled is None:
            raise DataError("There are no replicates yet: call bootstrap() first.")
        return self.resampled.replicates.values

    def _check_bootstrap(self) -> None:
        """Refuse replicates that cannot give the interval asked for."""


R = TypeVar("R", bound=Resamplable)


def with_replicates(estimates: R, run: Bootstrap) -> R:
    """The estimates with those of the run's replicates that succeeded."""
    kept = run.replicates.succeeded()
    inputs = None if run.inputs is None else run.inputs[kept]
    run = replace(run, replicates=run.replicates.select(kept), inputs=inputs)
    notes = _judge_replicates(run, estimates.level, bool(estimates.given))
    result = replace(estimates, resampled=replace(run, warnings=notes))
    result._check_bootstrap()
    return result


def _judge_replicates(run: Bootstrap, level: float, inputs: bool) -> tuple[str, ...]:
    requested, kept = run.requested, run.requested - run.failed
    failed = f"{run.failed:,} of {requested:,} {run.noun} gave no estimate"
    cause = "That happens when the estimate rests on a few subjects, and a replicate misses them."
    if not run.refitted:
        cause = "That happens when a fitted parameter is very poorly known."
    if inputs:
        cause += " It also does when a rate or a ratio is drawn below 0 from a normal law."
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
