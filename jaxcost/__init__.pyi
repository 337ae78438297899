"""Every public name and its home. Type checkers read this, and so does `__init__.py`."""

from . import datasets as datasets
from . import inference as inference
from . import kernels as kernels
from . import simulate as simulate
from .analyses.costs.compliers import ComplierEffects as ComplierEffects
from .analyses.costs.compliers import complier_effects as complier_effects
from .analyses.costs.effectiveness import TrialEffectiveness as TrialEffectiveness
from .analyses.costs.effectiveness import cost_effectiveness as cost_effectiveness
from .analyses.costs.means import MeanCost as MeanCost
from .analyses.costs.means import mean_cost as mean_cost
from .analyses.costs.missing.options import Imputation as Imputation
from .analyses.costs.missing.options import Imputed as Imputed
from .analyses.costs.missing.tipping import TippingPoint as TippingPoint
from .analyses.costs.over_time import CostEffectivenessCurve as CostEffectivenessCurve
from .analyses.costs.over_time import cost_effectiveness_curve as cost_effectiveness_curve
from .analyses.costs.planned_trial import PlannedTrial as PlannedTrial
from .analyses.costs.scenarios.call import scenarios as scenarios
from .analyses.costs.scenarios.result import Scenarios as Scenarios
from .analyses.decisions.effectiveness import CostEffectiveness as CostEffectiveness
from .analyses.decisions.modelled import ModelledEffectiveness as ModelledEffectiveness
from .analyses.decisions.planning import plot_power as plot_power
from .analyses.multistate.curves.result import StateCurve as StateCurve
from .analyses.multistate.fitted_model import MultiStateFit as MultiStateFit
from .analyses.multistate.fitted_model import multistate as multistate
from .analyses.multistate.induced import InducedCensoring as InducedCensoring
from .analyses.multistate.known_model import StateModel as StateModel
from .analyses.multistate.q_twist import QTwist as QTwist
from .analyses.multistate.values.present_values import PresentValue as PresentValue
from .analyses.multistate.values.present_values import (
    compare_present_values as compare_present_values,
)
from .analyses.multistate.values.timed_amounts import Schedule as Schedule
from .analyses.multistate.values.timed_amounts import SinceEntry as SinceEntry
from .analyses.multistate.weighted_qal import weighted_qal_survival as weighted_qal_survival
from .analyses.recurrent.curves import cumulative_intensity as cumulative_intensity
from .analyses.recurrent.curves import mean_events as mean_events
from .analyses.recurrent.gaps import GapCostDistribution as GapCostDistribution
from .analyses.recurrent.gaps import gap_cost_distribution as gap_cost_distribution
from .analyses.recurrent.gaps import gap_survival as gap_survival
from .analyses.recurrent.models import recurrent_model as recurrent_model
from .analyses.regression.cost_regression import cost_regression as cost_regression
from .analyses.regression.result import CostRegression as CostRegression
from .analyses.results.curves import Curve as Curve
from .analyses.results.means import Means as Means
from .analyses.survival.cox import CoxFit as CoxFit
from .analyses.survival.cox import cox as cox
from .analyses.survival.families import Family as Family
from .analyses.survival.kaplan_meier import kaplan_meier as kaplan_meier
from .analyses.survival.kaplan_meier import nelson_aalen as nelson_aalen
from .analyses.survival.parametric import ParametricFit as ParametricFit
from .analyses.survival.parametric import parametric_survival as parametric_survival
from .analyses.weighting.censoring import CensoringModel as CensoringModel
from .analyses.weighting.weights_table import censoring_weights as censoring_weights
from .compiling.folder import enable_cache as enable_cache
from .data.costs.container import CostData as CostData
from .data.costs.prices.unit_costs import UnitCosts as UnitCosts
from .data.multistate.container import StateData as StateData
from .data.recurrent.container import RecurrentData as RecurrentData
from .errors import ConvergenceError as ConvergenceError
from .errors import DataError as DataError
from .errors import DataWarning as DataWarning
from .inference.studies import monte_carlo as monte_carlo
from .inference.studies import monte_carlo_summary as monte_carlo_summary
from .simulate.laws import Discrete as Discrete
from .simulate.laws import Exponential as Exponential
from .simulate.laws import LogLogistic as LogLogistic
from .simulate.laws import LogNormal as LogNormal
from .simulate.laws import Weibull as Weibull
from .tables.reader import Reader as Reader

__version__: str
