"""Generators of simulated data with known truth, for planning trials and testing methods."""

from jaxcost.simulate.costs import ArmDesign, SimulatedArm, cost_arm, true_means
from jaxcost.simulate.trials import DEMO_ARMS, trial_data, trial_table
from jaxcost.simulate.visits import CohortDesign, visit_cohort, visit_data, visit_tables

__all__ = [
    "DEMO_ARMS",
    "ArmDesign",
    "CohortDesign",
    "SimulatedArm",
    "cost_arm",
    "trial_data",
    "trial_table",
    "true_means",
    "visit_cohort",
    "visit_data",
    "visit_tables",
]
