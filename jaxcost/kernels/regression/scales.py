"""The scales on which a cost regression is fitted, on the host or inside a trace."""

from jaxcost.kernels.numerics.arithmetic import AnyArray, namespace
from jaxcost.kernels.regression.estimator import CostModel

AMOUNTS = {
    "linear": "linear",
    "log": "log",
    "gamma": "gamma",
    "poisson": "poisson",
    "two_part": "gamma",
    "two_part_log": "log",
}
"""For each name of a model, the `CostModel.amount`."""


def response(amount: AnyArray, unit: AnyArray, model: CostModel) -> AnyArray:
    """The amounts in this unit, or their logarithms. A cost of zero under two parts is −inf."""
    xp = namespace(amount, unit)
    y = xp.log(xp.where(amount > 0, amount / unit, 1)) if model.amount == "log" else amount / unit
    return xp.where(amount == 0, -xp.inf, y) if model.two_part else y


def unscaling(centre: AnyArray, scale: AnyArray) -> AnyArray:
    """The matrix from coefficients of centred and scaled covariates to those of the given ones.

    Both have an intercept first. Given rows times this matrix are the centred and scaled rows.
    """
    xp = namespace(centre, scale)
    slopes = xp.diag(xp.concatenate([xp.ones(1), 1 / scale]))[1:]
    return xp.vstack([xp.concatenate([xp.ones(1), -centre / scale]), slopes])
