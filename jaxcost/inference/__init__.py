"""Standard errors, the bootstrap and simulation studies for any weighted estimator."""

from jaxcost.inference.estimates import Estimates, infer
from jaxcost.inference.studies import monte_carlo, monte_carlo_summary
from jaxcost.kernels.numerics.fits import Fit
from jaxcost.kernels.numerics.influence import influence_covariance

__all__ = [
    "Estimates",
    "Fit",
    "infer",
    "influence_covariance",
    "monte_carlo",
    "monte_carlo_summary",
]
