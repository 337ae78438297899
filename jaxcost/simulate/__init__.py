"""Generators of simulated data with known truth, for planning trials and testing methods."""

from jaxcost.simulate.cohorts import cohort_truth, cost_cohort
from jaxcost.simulate.costs import ArmDesign, SimulatedArm, cost_arm, true_means
from jaxcost.simulate.gaps import marked_gap_truth, marked_gaps
from jaxcost.simulate.stays import inpatient_stays, inpatient_truth
from jaxcost.simulate.trials import DEMO_ARMS, trial_data, trial_table
from jaxcost.simulate.visits import CohortDesign, visit_cohort, visit_data, visit_tables
from jaxcost.simulate.yearly import (
    ComplianceDesign,
    YearlyDesign,
    compliance_trial,
    yearly_arm,
    yearly_truth,
)

__all__ = [
    "DEMO_ARMS",
    "ArmDesign",
    "CohortDesign",
    "ComplianceDesign",
    "SimulatedArm",
    "YearlyDesign",
    "cohort_truth",
    "compliance_trial",
    "cost_arm",
    "cost_cohort",
    "inpatient_stays",
    "inpatient_truth",
    "marked_gap_truth",
    "marked_gaps",
    "trial_data",
    "trial_table",
    "true_means",
    "visit_cohort",
    "visit_data",
    "visit_tables",
    "yearly_arm",
    "yearly_truth",
]
