"""An estimator with its data and its sampling design."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from numpy.typing import NDArray

from jaxcost.compiling import ahead, compiled
from jaxcost.inference.intervals import Floats
from jaxcost.kernels.numerics.arithmetic import AnyArray
from jaxcost.kernels.numerics.composing import Placed, WeightedEstimator
from jaxcost.kernels.numerics.fits import first_order
from jaxcost.kernels.numerics.influence import influence


@dataclass(frozen=True, eq=False)
class Design:
    """What was sampled. A unit is a subject, or a cluster of subjects."""

    unit: AnyArray | None
    """[subject] Each subject's unit, −1 for padding. None if units are subjects."""
    stratum: AnyArray | None
    """[unit] Each unit's stratum. None if there is only one."""
    members: AnyArray
    """[unit] The units, stratum by stratum."""
    first: AnyArray
    """[unit] For each place in `members`, where its stratum begins."""
    size: AnyArray
    """[unit] For each place in `members`, the size of its stratum; 0 for padding."""
    labels: Any = None
    """[real unit] A pandas index of their names. It stays on the host, and out of every program."""


jax.tree_util.register_dataclass(
    Design, ["unit", "stratum", "members", "first", "size"], [], drop_fields=["labels"]
)


class Sample(NamedTuple):
    """An estimator on data that are independent of every other sample in the analysis."""

    estimate: WeightedEstimator
    prepared: Any
    design: Design


def bucket(size: int) -> int:
    """The padded size for `size`, so that like sizes compile once.

    Small arrays may double, which costs less than compiling. Larger ones grow by up to a half, and
    the largest by an eighth.
    """
    digits = 0 if size <= 2**10 else 2 if size < 2**13 else 4
    step = max(128, 1 << ((size - 1).bit_length() - digits))
    return max(-(-size // step), 1) * step


def pad(values: NDArray[Any], size: int, fill: Any = 0) -> NDArray[Any]:
    """`values` with `fill` appended along the first axis up to `size`."""
    padded = np.full((size, *values.shape[1:]), fill, values.dtype)
    padded[: len(values)] = values
    return padded


def design(
    subjects: int,
    slots: int,
    stratum: NDArray[Any] | None = None,
    cluster: NDArray[Any] | None = None,
    labels: Any = None,
) -> Design:
    """The design of `subjects` subjects who fill the first of `slots` weights.

    Units are resampled within strata, unless a cluster lies in several: then they form one.
    `labels` name each subject, or else their cluster.
    """
    codes = (
        np.zeros(subjects, int) if stratum is None else np.unique(stratum, return_inverse=True)[1]
    )
    unit, places = None, slots
    if cluster is not None:
        _, example, unit = np.unique(cluster, return_index=True, return_inverse=True)
        labels = None if labels is None else labels[example]
        nested = np.array_equal(codes[example][unit], codes)
        codes = codes[example] if nested else np.zeros(len(example), int)
        unit, places = pad(unit.astype(np.int32), slots, -1), bucket(len(example))
    sizes = np.bincount(codes)
    parts = (
        np.argsort(codes, kind="stable"),
        np.repeat(np.cumsum(sizes) - sizes, sizes),
        np.repeat(sizes, sizes),
    )
    strata = pad(codes.astype(np.int32), places) if len(sizes) > 1 else None
    members, first, size = (pad(part.astype(np.int32), places) for part in parts)
    return Design(unit, strata, members, first, size, labels)


def at_the_data(sample: Sample, *, held: bool = False) -> tuple[Callable[[Array], Any], Array]:
    """The estimator as a function of one weight per unit, and the data's own weights.

    Every estimate and derivative of the data themselves starts here, where fits become their
    first-order twins. Replicates do not, and so fit again.
    """
    estimate, prepared, plan = sample

    def counted(counts: Array) -> Any:
        with first_order(held=held):
            return Placed(estimate)((prepared, plan.unit), counts)

    return counted, (plan.size > 0).astype(float)


@compiled("estimate")
def _evaluate(estimate: WeightedEstimator, prepared: Any, plan: Design) -> Any:
    counted, counts = at_the_data(Sample(estimate, prepared, plan), held=True)
    return counted(counts)


def evaluate(sample: Sample) -> Any:
    """What the sample's estimator gives, as NumPy arrays."""
    return jax.tree.map(np.array, _evaluate(*sample))


def flat_values(sample: Sample) -> Floats:
    """The same, end to end."""
    return np.concatenate([np.ravel(leaf) for leaf in jax.tree.leaves(evaluate(sample))])


@compiled("estimate")
def _linearise(estimate: WeightedEstimator, prepared: Any, plan: Design) -> tuple[Array, Array]:
    counted, counts = at_the_data(Sample(estimate, prepared, plan))
    return influence(lambda _, weights: counted(weights), None, counts, plan.stratum)


def linearise(sample: Sample) -> tuple[Floats, Floats]:
    """The sample's estimates, and the influence [unit, estimate] of its real units."""
    values, scores = _linearise(*sample)
    return np.array(values), np.asarray(scores)[sample.design.size > 0]


def expect(*samples: Sample) -> None:
    """Start to compile what `linearise` will need. Only the shapes of the arrays matter."""
    for sample in samples:
        ahead(_linearise, *sample)


def influences(*samples: Sample) -> list[Floats]:
    """The influence [unit, estimate] of each sample."""
    return [linearise(sample)[1] for sample in samples]
