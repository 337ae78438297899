"""Monte Carlo studies: run a function of a random key many times, and judge what it gave."""

import os
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import jax
import numpy as np
from jax import Array
from jax.stages import Wrapped
from numpy.typing import ArrayLike

from jaxcost import arguments, limits
from jaxcost.errors import DataError, warn
from jaxcost.inference.execution.chunks import Running, run_chunks
from jaxcost.inference.execution.jobs import PRECISIONS, Job, Part, replicate_key, seed_words
from jaxcost.inference.execution.plans import DEFAULT_MEMORY
from jaxcost.inference.intervals import Floats, critical_value

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class _Keyed:
    replicate: Callable[[Array], Any]

    def __call__(self, seed: Array, index: Array) -> Any:
        return self.replicate(replicate_key(seed, index))


def monte_carlo(
    replicate: Callable[[Array], Any],
    replicates: int = 1000,
    seed: int = 0,
    *,
    memory: float = DEFAULT_MEMORY,
    chunk_size: int | None = None,
    progress: bool | None = None,
    precision: str = "float64",
    client: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    optimise: bool | None = None,
) -> Any:
    """Run a simulation study: call a function of a random key many times, and collect its results.

    The replicates are vectorised, and spread over all local devices. The random numbers of
    replicate i depend on `seed` and i alone, and in "float32" are others of the same law.
    Replicates that hold a NaN are kept, and counted in a warning. `monte_carlo_summary` turns the
    results into bias and coverage.

    Args:
        replicate: A pure JAX function of one random key, which draws a data set and analyses it. It
            returns an array, or a tuple or dictionary of arrays (any pytree). Build it from
            `jaxcost.simulate` and `jaxcost.kernels`: the calls that take tables cannot run inside
            it.
        replicates: How many times to run it.
        seed: A whole number, 0 or more. The same seed gives the same draws.
        memory: The bytes that work in progress may take. The default is 1 GiB, or on an accelerator
            half of its free memory.
        chunk_size: How many replicates run at once. By default it follows from `memory`.
        progress: Whether to show a progress bar. By default one appears after two seconds.
        precision: "float64", or "float32" for accelerators.
        client: A Dask client, on whose workers the chunks then run.
        checkpoint: A folder in which finished chunks are kept. The same call resumes from them.
        optimise: On a CPU, false compiles about four times as fast, and runs about four times as
            slowly. By default only short studies are compiled in that way.

    Returns:
        What `replicate` returns, as NumPy arrays that each have a new first axis of replicates.

    Raises:
        DataError: If `replicates` or `seed` is not a whole number in range, or another option has
            an impossible value.

    >>> draws = monte_carlo(lambda key: {"mean": jax.random.normal(key, (25,)).mean()}, 4000)
    >>> draws["mean"].shape, round(float(draws["mean"].std()), 1)
    ((4000,), 0.2)
    """
    replicates = arguments.whole("replicates", replicates, 1, limits.REPLICATES)
    seed = arguments.whole("seed", seed, 0)
    part = Part(_Keyed(replicate), seed_words(seed))
    precision = arguments.choice("precision", precision, PRECISIONS)
    job = Job([part], seed, precision, fixed=isinstance(replicate, Wrapped), optimise=optimise)
    running = Running(memory, chunk_size, progress, client, checkpoint)
    (draws,) = run_chunks(job, replicates, "Monte Carlo", running)

    failed = np.zeros(replicates, bool)
    for leaf in jax.tree.leaves(draws):
        failed |= (leaf != leaf).any(axis=tuple(range(1, leaf.ndim)))
    if failed.any():
        warn(
            f"{failed.sum():,} of {replicates:,} replicates hold NaN, first replicate "
            f"{failed.argmax()}. They are kept in the output."
        )
    reals = [leaf for leaf in jax.tree.leaves(draws) if leaf.dtype.kind == "f"]
    if replicates > 2 and reals and all((leaf == leaf[:1]).all() for leaf in reals):
        warn("Every replicate is the same. Draw all randomness from the key, with jax.random.")
    return draws


def monte_carlo_summary(
    estimate: ArrayLike,
    truth: ArrayLike,
    *,
    se: ArrayLike | None = None,
    covered: ArrayLike | None = None,
    level: float = 0.95,
    terms: Sequence[str] | None = None,
) -> "pd.DataFrame":
    """Judge an estimator from a simulation study, by its bias, spread and coverage.

    Each figure comes with its Monte Carlo error, which says how well so many replicates determine
    it. Replicates that are not finite are left out, with a warning.

    Args:
        estimate: The estimates, [replicate] or [replicate, term]. If it is a DataFrame, its columns
            name the terms, and other arguments that have labels are matched to them by name.
        truth: The true value, as one number or one for each term.
        se: The standard errors, in the shape of `estimate`.
        covered: Whether each replicate's own interval held the truth, in the same shape. By default
            coverage is that of the normal interval from `se`.
        level: The confidence level of that normal interval.
        terms: A name for each term. By default they are numbered from 0.

    Returns:
        A table with a row for each term, and these columns.

        - `term` and its `truth`.
        - `replicates` counts those used, and `failed` those left out.
        - `bias` is the mean estimate less the truth, and `empirical_sd` the standard deviation of
          the estimates.
        - `mean_se`, if `se` is given, should be near `empirical_sd`.
        - `coverage`, if `se` or `covered` is given, is a share from 0 to 1.
        - `bias_mc_se`, `empirical_sd_mc_se`, `mean_se_mc_se` and `coverage_mc_se` are the Monte
          Carlo standard errors of those four.

    Raises:
        DataError: If a term has fewer than two finite replicates, shapes or labels do not match, a
            truth is not finite, a standard error is negative, or `covered` is not true or false.

    >>> table = monte_carlo_summary([0.9, 1.1, 1.6, 0.8], truth=1.0, se=[0.2, 0.2, 0.2, 0.2])
    >>> table[["bias", "mean_se", "coverage"]].round(2)
       bias  mean_se  coverage
    0   0.1      0.2      0.75
    """
    import pandas as pd

    arguments.untraced("An argument", (estimate, truth, se, covered))
    if isinstance(estimate, dict) or np.ndim(estimate) == 0 or len(estimate) < 2:  # type: ignore[arg-type]
        raise DataError(
            "estimate must be an array with one row for each of two or more replicates."
        )
    if isinstance(estimate, pd.DataFrame):
        names = list(estimate.columns)
        terms = names if terms is None else terms
        truth, se, covered = (_by_name(given, names) for given in (truth, se, covered))
    values = np.asarray(estimate, float)
    values = values.reshape(len(values), -1)
    truths = np.ravel(np.asarray(truth, float))
    names = list(range(values.shape[1]) if terms is None else terms)
    if len(truths) not in (1, values.shape[1]) or not np.isfinite(truths).all():
        raise DataError(f"truth must be one finite number, or {values.shape[1]}: one per term.")
    if len(names) != values.shape[1]:
        raise DataError(f"terms must hold {values.shape[1]} names, one per column of estimate.")
    truths = np.broadcast_to(truths, values.shape[1])

    columns = {}
    for name, given in (("mean_se", se), ("coverage", covered)):
        if given is not None:
            if np.shape(given) != np.shape(estimate):
                raise DataError("se and covered must have the shape of estimate.")
            columns[name] = np.asarray(given, float).reshape(values.shape)
    if (columns.get("mean_se", values[:0]) < 0).any():
        raise DataError("se holds negative values.")
    if not np.isin(np.nan_to_num(columns.get("coverage", values[:0])), (0, 1)).all():
        raise DataError("covered must hold only true and false.")
    if se is not None and covered is None:
        reach = critical_value(arguments.fraction("level", level)) * columns["mean_se"]
        columns["coverage"] = np.abs(values - truths) <= reach

    usable = np.all([np.isfinite(x) for x in (values, *columns.values())], axis=0)
    if usable.sum(axis=0).min() < 2:
        raise DataError("A summary needs at least two finite replicates of every term.")
    if not usable.all():
        warn("Replicates that are not finite are left out of the summary: see its column 'failed'.")
    rows = []
    for at, (keep, target) in enumerate(zip(usable.T, truths, strict=True)):
        row = {
            "term": names[at],
            "truth": target,
            "replicates": keep.sum(),
            "failed": (~keep).sum(),
        }
        row |= _mean("bias", values[keep, at] - target) | _spread(values[keep, at])
        for name, column in columns.items():
            row |= _mean(name, column[keep, at])
        rows.append(row)
    return pd.DataFrame(rows)


def _by_name(given: Any, names: list[Any]) -> Any:
    """Labelled values in the order of the estimate's columns; unlabelled ones as they are."""
    if not hasattr(given, "keys"):
        return given
    if set(given.keys()) != set(names):
        raise DataError(f"The labels {list(given.keys())} are not the estimate's columns, {names}.")
    return np.transpose([given[name] for name in names])


def _mean(name: str, values: Floats) -> dict[str, Any]:
    return {name: values.mean(), f"{name}_mc_se": values.std(ddof=1) / np.sqrt(len(values))}


def _spread(values: Floats) -> dict[str, Any]:
    # The error comes from the fourth moment: the normal-theory one is too small for skewed costs.
    sd = values.std(ddof=1)
    error = np.std((values - values.mean()) ** 2, ddof=1) / np.sqrt(len(values))
    return {"empirical_sd": sd, "empirical_sd_mc_se": error / (2 * sd) if sd > 0 else 0.0}
