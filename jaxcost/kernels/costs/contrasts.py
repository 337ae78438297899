"""The terms of a trial's table, from each arm's means. The front door names the same terms."""

from collections.abc import Mapping
from typing import NamedTuple

from jaxcost.kernels.numerics.arithmetic import AnyArray


class ComplierTerms(NamedTuple):
    """By name, in the order of the table."""

    linear: dict[str, AnyArray]
    ratios: dict[str, tuple[AnyArray, AnyArray]]
    """Each numerator and denominator."""


def complier_terms(difference: AnyArray, wtp: Mapping[str, AnyArray]) -> ComplierTerms:
    """From the differences between the arms in cost, effect and uptake, or their contrasts.

    Each willingness to pay has a net benefit, whose name ends in its key.
    """
    cost, effect, share = difference
    treated = {"cost": cost, "effect": effect}
    treated |= {f"net_benefit{suffix}": value * effect - cost for suffix, value in wtp.items()}
    linear = {"share": share} | {f"itt_{term}": value for term, value in treated.items()}
    scaled = {f"complier_{term}": (value, share) for term, value in treated.items()}
    # The share cancels from the compliers' ICER, which is therefore the same estimate.
    icer = cost, effect
    return ComplierTerms(linear, {"itt_icer": icer} | scaled | {"complier_icer": icer})
