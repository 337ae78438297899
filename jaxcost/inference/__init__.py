"""Standard errors, the bootstrap and simulation studies for any weighted estimator."""

from jaxcost.inference.estimates import Estimates, infer
from jaxcost.inference.influence import influence_covariance
from jaxcost.inference.studies import monte_carlo, monte_carlo_summary

__all__ = ["Estimates", "infer", "influence_covariance", "monte_carlo", "monte_carlo_summary"]
