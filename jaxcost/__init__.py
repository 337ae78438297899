"""Mean costs and cost-effectiveness from censored patient-level data."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from jaxcost.errors import ConvergenceError, DataError, DataWarning

if TYPE_CHECKING:
    from jaxcost import inference, kernels, simulate
    from jaxcost.analyses.effectiveness import CostEffectiveness, cost_effectiveness
    from jaxcost.analyses.means import MeanCost, mean_cost
    from jaxcost.data.costs import CostData
    from jaxcost.inference.studies import monte_carlo, monte_carlo_summary

__version__ = "0.1.0"

__all__ = [
    "ConvergenceError",
    "CostData",
    "CostEffectiveness",
    "DataError",
    "DataWarning",
    "MeanCost",
    "cost_effectiveness",
    "inference",
    "kernels",
    "mean_cost",
    "monte_carlo",
    "monte_carlo_summary",
    "simulate",
]

# Names load on first use, so that `jaxcost --help` does not wait for JAX.
_PACKAGES = ("inference", "kernels", "simulate")
_HOMES = {
    "analyses.effectiveness": ("CostEffectiveness", "cost_effectiveness"),
    "analyses.means": ("MeanCost", "mean_cost"),
    "data.costs": ("CostData",),
    "inference.studies": ("monte_carlo", "monte_carlo_summary"),
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name in _PACKAGES:
            return import_module(f"jaxcost.{name}")
        for home, names in _HOMES.items():
            if name in names:
                return getattr(import_module(f"jaxcost.{home}"), name)
        raise AttributeError(f"module 'jaxcost' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
