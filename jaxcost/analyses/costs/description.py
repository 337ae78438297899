"""An analysis of costs by arm, described for its summary, its decisions and its report."""

from dataclasses import fields, replace
from functools import partial
from math import isfinite

from jaxcost.analyses.costs.characteristics import with_data
from jaxcost.analyses.decisions.method import Basis, Method
from jaxcost.analyses.results.told import Told, joined
from jaxcost.data.costs.arms import Costs
from jaxcost.data.costs.horizon_checks import describe_follow_up
from jaxcost.data.costs.settings import METHODS, CostSettings

_BANG = "Bang H, Tsiatis AA (2000). Biometrika 87:329."
_LIN = "Lin DY, Feuer EJ, Etzioni R, Wax Y (1997). Biometrics 53:419."
_CHEN = "Chen S, Rolfes J, Zhao H (2015). Stata Journal 15:698."
_ESTIMATORS = {
    "zt": ("the Zhao-Tian estimator", "Zhao H, Tian L (2001). Biometrics 57:1002."),
    "bt": ("the Bang-Tsiatis estimator", _BANG),
    "cook_lawless": (
        "the Cook-Lawless estimator",
        "Cook RJ, Lawless JF (1997). Statistics in Medicine 16:911.",
    ),
    "partitioned": ("the partitioned Bang-Tsiatis estimator", _BANG),
    "lin_history": ("Lin's estimator from cost histories", _LIN),
    "lin_total": ("Lin's estimator from total costs", _LIN),
    "available": ("the plain mean of observed costs", ""),
    "complete_case": ("the plain mean of complete costs", ""),
}
_TOTALS = {
    "prorate": "Undated costs of patients followed past the horizon were prorated by time.",
    "within_horizon": "Undated costs were all taken to fall within the horizon.",
}


def basis_of(settings: CostSettings) -> Basis:
    """What these settings measure."""
    basis = Basis(**{field.name: getattr(settings, field.name) for field in fields(Basis)})
    return basis if isfinite(settings.horizon) else replace(basis, horizon=None)


def of_data(data: Costs) -> Told:
    """How answers and resource use became costs and QALYs."""
    has = {
        "visits": data.panel and data.panel.schedule and data.panel.has_qalys,
        "prices": data.prices is not None,
        "price_year": data.prices is not None and data.prices.price_year,
    }
    return Told(methods=data.methods, covers=[key for key, own in has.items() if own])


def of_totals(settings: CostSettings) -> Told:
    """What was assumed of costs that have no dates."""
    return Told(methods=[_TOTALS[settings.totals]] if settings.totals else [])


def of_censoring(data: Costs, settings: CostSettings) -> Told:
    """What was assumed of censoring, if anybody was censored."""
    if data.panel or not describe_follow_up(data.arms, settings.horizon)["censored"].any():
        return Told()
    each = " in each arm" if len(data.arms) > 1 else ""
    said = f"Censoring was assumed independent of survival and costs{each}."
    if settings.censoring:
        said = (
            f"Censoring was modelled by {settings.censoring}, and was assumed to depend on nothing "
            "else."
        )
    return Told(methods=[said])


def of_estimator(data: Costs, settings: CostSettings) -> Told:
    """How each arm's means were estimated, without covariates."""
    method, each = METHODS[settings.method], " in each arm" if len(data.arms) > 1 else ""
    censored = describe_follow_up(data.arms, settings.horizon)["censored"].sum()
    cited = [_CHEN] if settings.variance == "chen" or settings.convention == "stata" else []
    if not censored and settings.convention == "standard":
        why = "" if data.panel else "Nobody was censored before the horizon. "
        return Told(methods=[f"{why}The estimates are the sample means{each}."], references=cited)
    name, source = _ESTIMATORS[settings.method]
    over = f" over {len(settings.intervals)} intervals" if settings.intervals else ""
    bias = f", which {method.bias}" if method.bias else ""
    said = [f"Mean costs were estimated{each} with {name}{over}{bias}."]
    said += ["QALYs were estimated in the same way."] if settings.effect == "qaly" else []
    said += ["We followed the rules of Stata's hcost."] if settings.convention == "stata" else []
    said += of_censoring(data, settings).methods if source else []
    if censored and settings.method == "complete_case":
        said.append(f"That leaves out the costs of the {censored:,} who were censored.")
    return Told(methods=said, references=[*filter(None, [source]), *cited])


def describe(settings: CostSettings, data: Costs | None = None) -> Method:
    """The method that these settings ask for. With the `data`, it has a report's sentences."""
    method, stata = METHODS[settings.method], settings.convention == "stata"
    details = [f"{method.title} [{settings.method}]"]
    details += [f"{len(settings.intervals)} intervals"] if settings.intervals else []
    details += ["as Stata's hcost"] if stata else []
    details += [f"censoring: {settings.censoring}"] if settings.censoring else []
    details += [f"it {method.bias}"] if method.bias else []
    basis = basis_of(settings)
    horizon, *rest = basis.lines("as hcost" if stata else None)
    errors = "closed-form errors" if settings.variance == "chen" else "influence-function errors"
    lines = horizon, f"Method: {'; '.join(details)}", *rest
    parts = (
        () if data is None else (of_data(data), of_totals(settings), of_estimator(data, settings))
    )
    return Method(
        basis,
        settings.options(),
        lines,
        errors,
        settings.cluster,
        report=None if data is None else partial(with_data, data),
        told=joined(*parts),
        compounding="as Stata's hcost does" if stata else None,
    )
