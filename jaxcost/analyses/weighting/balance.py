"""Does censoring depend on something that its model leaves out?

If the model is right, the complete subjects, once weighted, resemble all subjects in whatever is
known at the start. So each kind of subject should have the same share of both.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from jaxcost.analyses.weighting.censoring import Censoring
from jaxcost.inference.estimates import Estimates
from jaxcost.inference.intervals import critical_value
from jaxcost.inference.samples import Sample, bucket, design, pad
from jaxcost.kernels.numerics.arithmetic import safe_divide
from jaxcost.kernels.weighting.inverse_probability import InverseProbability, ShareGaps
from jaxcost.tables.columns import Flags, Indices

FALSE_ALARMS = 0.03
"""The level of all the tests of one analysis together."""
_FEWEST_MISPLACED = 5
"""A gap of fewer subjects is too small for its standard error to be trusted."""


class Imbalance(NamedTuple):
    """A kind of subject that the weights misrepresent."""

    kind: str
    share: float
    weighted_share: float

    def describe(self) -> str:
        """The two shares, in a sentence without its full stop."""
        return (
            f"those with {self.kind} are {self.share:.1%} of the subjects, but "
            f"{self.weighted_share:.1%} once the complete ones are weighted for censoring"
        )


def find_imbalance(
    censoring: Censoring, kinds: Mapping[str, Flags], clusters: Indices | None, level: float
) -> Imbalance | None:
    """The kind of subject whose two shares differ most surely, if they do at this `level`."""
    kinds = {name: flags for name, flags in kinds.items() if 0 < flags.sum() < len(flags)}
    if not kinds or not censoring.fits:
        return None
    followed, flags = censoring.followed, np.column_stack(list(kinds.values()))
    size, slots = len(flags), bucket(len(flags))
    parts = censoring.ask(pad(np.arange(size), slots), pad(followed.end, slots))
    prepared = (pad(1.0 * flags, slots), pad(1.0 * followed.complete, slots), parts)
    plan = design(size, slots, followed.arms.codes, clusters)
    gaps = Estimates.from_samples(
        [Sample(ShareGaps(InverseProbability(censoring.law)), prepared, plan)], 1 - level
    )
    sizeable = np.abs(gaps.values) * size >= _FEWEST_MISPLACED
    z = np.abs(safe_divide(gaps.values, gaps.se())) * sizeable
    if z.max() <= critical_value(1 - level / len(kinds)):
        return None
    worst = int(z.argmax())
    share = float(flags[:, worst].mean())
    return Imbalance(list(kinds)[worst], share, share + gaps.values[worst])
