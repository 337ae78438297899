"""Who comes back, and how soon? Models of recurrent events with gaps in risk."""

from collections.abc import Mapping, Sequence

from jaxcost import arguments
from jaxcost.analyses.recurrent import description
from jaxcost.analyses.results.settings import keeps_options
from jaxcost.analyses.survival.cox import CoxFit
from jaxcost.analyses.survival.cox_fitting import fit_cox_model
from jaxcost.analyses.survival.families import find_form
from jaxcost.analyses.survival.family_fits.fitting import fit_parametric_model
from jaxcost.analyses.survival.hazard_results import Recurrence
from jaxcost.analyses.survival.parametric import ParametricFit
from jaxcost.data.formula import formula_columns
from jaxcost.data.recurrent.container import RecurrentData
from jaxcost.data.recurrent.model_rows import visit_spells
from jaxcost.data.survival.cox_arrays import TimeVarying
from jaxcost.data.survival.spells import strata_columns
from jaxcost.errors import DataError


@keeps_options
def recurrent_model(
    data: RecurrentData,
    formula: str,
    *,
    clock: str = "total",
    baseline: str = "nonparametric",
    strata: str | Sequence[str] | None = None,
    by_stratum: bool = False,
    time_varying: TimeVarying = None,
    max_count: int | None = None,
    seasons: Mapping[str, int] | None = None,
    intercept: bool = True,
    ties: str = "efron",
    cluster: str | None = None,
    variance: str = "robust",
    level: float = 0.95,
    solver: str = "newton",
) -> CoxFit | ParametricFit:
    """A regression of how often subjects come back, allowing for stays in which they cannot.

    The intensity of visits is λ₀(t) exp(x·β), and is zero during stays. So exp(β) is a ratio of
    intensities. By default this is the Andersen-Gill model. With `strata="count"`, each visit has
    its own baseline, as in the models of Prentice, Williams and Peterson. The end of follow-up must
    be independent of the visits, given the covariates.

    Args:
        data: The subjects, visits and stays.
        formula: The covariates. It and `strata` may also name `count`, the number of earlier
            visits, and `season`.
        clock: "total" for time since entry (Andersen-Gill), or "gap" for time since the last visit.
        baseline: The form of λ₀(t): "nonparametric", as in a Cox model; or "power", for λ₀(t) =
            shape · t^(shape − 1) · exp(Intercept).
        strata, by_stratum, time_varying, ties: As in `cox`. They need the nonparametric baseline.
        max_count: The `count` from which all higher ones are pooled. By default none are.
        seasons: A dictionary from each season's name to its first month, 1 to 12. By default
            spring, summer, autumn and winter begin in March, June, September and December.
        intercept: False leaves the intercept out of the power law, as Wang does. The fit then
            depends on the unit of time.
        cluster: A column of groups larger than the subject, such as hospitals, on which to cluster
            the errors. By default they cluster on the subject.
        variance: "robust", or "model" if a subject's visits are known to be independent.
        level: The confidence level of the intervals, between 0 and 1.
        solver: "newton", or "lbfgs" for L-BFGS with a line search, which is slower.

    Returns:
        A `CoxFit`, or for the power law a `ParametricFit`. Its `tidy()` has the coefficients β,
        which are log ratios of intensities.

    Raises:
        DataError: If a covariate is unknown or has missing values; `season` is used and the data
            have no dates; `max_count` or `seasons` is given without its term; or the power law is
            given `strata`, `by_stratum` or `time_varying`.
        ConvergenceError: If the fit does not converge.

    >>> import jaxcost as jc
    >>> visits = jc.simulate.visit_data(seed=0, subjects=2000)
    >>> recurrent_model(visits, "age + male", time_varying="male").tidy()["term"].tolist()
    ['age', 'male', 'male:log(t)']

    Wang (2014), MSc project, Simon Fraser University; Prentice, Williams and Peterson (1981).
    """
    names = formula_columns(formula) + strata_columns(strata)
    counted = "count" in names
    spells, notes = visit_spells(
        data, names, clock, cluster=cluster, max_count=max_count, seasons=seasons
    )
    told = description.of_model(data, clock, cluster, variance)
    recurrence = Recurrence(clock, counted, max_count)
    if arguments.choice("baseline", baseline, ("nonparametric", "power")) == "power":
        if strata or by_stratum or time_varying:
            raise DataError("strata, by_stratum and time_varying need baseline='nonparametric'.")
        form = find_form("weibull", "ph")._replace(title="power law", intercept=intercept)
        smooth = fit_parametric_model(spells, formula, form, variance, solver)
        return ParametricFit(
            smooth.estimates(level), notes + smooth.warnings, smooth, recurrence, _told=told
        )
    apart = strata_columns(strata)
    fit = fit_cox_model(spells, formula, ties, apart, by_stratum, time_varying, variance, solver)
    return CoxFit(fit.estimates(level), notes + fit.warnings, fit, recurrence, _told=told)
