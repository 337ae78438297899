"""What a report says of costs by arm: findings, figures and a paragraph of methods."""

import warnings
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxcost.analyses.cost_curves import cost_effectiveness_curve
from jaxcost.data.cost_settings import METHODS, CostSettings
from jaxcost.errors import DataWarning
from jaxcost.report.page import Contents, Figure
from jaxcost.report.summary import Section, format_number
from jaxcost.version import __version__

if TYPE_CHECKING:
    from jaxcost.analyses.effectiveness import CostEffectiveness
    from jaxcost.analyses.means import CostResult

_BANG = "Bang H, Tsiatis AA (2000). Biometrika 87:329."
_LIN = "Lin DY, Feuer EJ, Etzioni R, Wax Y (1997). Biometrics 53:419."
_CHEN = "Chen S, Rolfes J, Zhao H (2015). Stata Journal 15:698."
_FIELLER = "Fieller EC (1954). Journal of the Royal Statistical Society B 16:175."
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


def _money(amount: float, currency: str | None) -> str:
    digits = f"{abs(amount):,.0f}" if abs(amount) >= 100 else f"{abs(amount):.2f}"
    gap = " " if currency and currency[-1].isalpha() else ""
    return f"{'−' * bool(amount < 0)}{currency or ''}{gap}{digits}"


def _per(result: "CostResult") -> str:
    return "additional survivor" if result._settings.effect == "survival" else result._per


def _horizon(settings: CostSettings) -> str:
    return f"{settings.horizon:,.10g} {settings.time_unit or 'units of time'}"


def _comparison(result: "CostEffectiveness", group: str, currency: str | None) -> str:
    money, level = partial(_money, currency=currency), f"{100 * result.level:g}% interval"
    rows, ratio = result.tidy().set_index(["group", "term"]), result._ratios[group]
    cost, effect = (
        rows.loc[(group, x), ["estimate", "lower", "upper"]] for x in ("cost", "effect")
    )
    scale, unit = 1, f"{result._per}s".replace("unit of lifetimes", "units of lifetime")
    if result._settings.effect == "survival":
        scale, unit = 100, "percentage points alive at the horizon"
    gain, low, high = (format_number(scale * x, 3).replace("-", "−") for x in effect)
    text = (
        f"{group}, over {_horizon(result._settings)}, is estimated to be: {ratio.label}. Per "
        f"patient, the difference in cost is {money(cost['estimate'])} ({level} "
        f"{money(cost['lower'])} to {money(cost['upper'])}), and that in effect is {gain} {unit} "
        f"({low} to {high})."
    )
    if ratio.is_trade_off:
        per = f"saved per {result._per} lost" if ratio.effect < 0 else f"per {_per(result)}"
        lower, upper = rows.loc[(group, "icer"), ["lower", "upper"]]
        limits = f"{level} {money(lower)} to {money(upper)}"
        limits = limits if upper < np.inf else "with no bounded interval"
        text += f" That is {money(ratio.estimate)} {per} ({limits})."
    unsure = [
        name for name, x in (("cost", cost), ("effect", effect)) if x["lower"] < 0 < x["upper"]
    ]
    return (
        text
        + f" The data are consistent with no difference in {' or in '.join(unsure)}." * bool(unsure)
    )


def _findings(result: "CostEffectiveness", currency: str | None) -> list[str]:
    money, arms = partial(_money, currency=currency), result.frontier()
    found = [_comparison(result, group, currency) for group in result._ratios]
    for arm in arms[arms["status"] != "frontier"].itertuples() if len(arms) > 2 else ():
        better = arms[(arms["cost"] <= arm.cost) & (arms["effect"] >= arm.effect)]
        others = " and ".join(f"“{x}”" for x in better["group"] if x != arm.group)
        why = (
            f"{others} would do as much or more for no more"
            if others
            else "other arms buy health at a lower price"
        )
        found.insert(0, f"On these estimates “{arm.group}” is never the best choice: {why}.")
    for wtp, own in result.acceptability().groupby("wtp") if result._wtp else ():
        best = own[own["best"]].iloc[0]
        chance = best["probability"]
        shown = "over 99%" if chance > 0.99 else f"{chance:.0%}"
        found.append(
            f"At {money(wtp)} per {_per(result)}, the arm “{best['group']}” has the highest "
            "estimated net "
            f"benefit. The probability that it is the best is {shown}."
        )
    return found


def _estimation(result: "CostResult") -> list[str]:
    settings, method = result._settings, METHODS[result._settings.method]
    over = f" over {len(settings.intervals)} intervals" if settings.intervals else ""
    subjects = result._follow_up[["subjects", "censored"]].sum()
    said = [
        f"Of {subjects['subjects']:,} patients, {subjects['censored']:,} were censored before the "
        f"horizon of {_horizon(settings)}.",
        "Mean costs up to the horizon were "
        f"estimated{' in each arm' * (len(result.arms) > 1)} with "
        f"{_ESTIMATORS[settings.method][0]}{over}"
        + (f", which {method.bias}." if method.bias else "."),
        f"Censoring was modelled by {settings.censoring}, and assumed independent of survival and "
        "costs given that model's covariates."
        if settings.censoring
        else "Censoring was assumed independent of survival and costs within each arm.",
        {
            "life": "The effect was the restricted mean lifetime.",
            "survival": "The effect was the probability of being alive at the horizon.",
            "qaly": "The effect was quality-adjusted life-years, estimated as the costs were.",
        }[settings.effect],
    ]
    if settings.totals == "prorate":
        said.append("Undated costs of patients followed past the horizon were prorated by time.")
    if settings.totals == "within_horizon":
        said.append("Undated costs were all taken to fall within the horizon.")
    costs, effects = 100 * settings.discount, 100 * settings.effect_discount
    how = "as in Stata's hcost" if settings.convention == "stata" else settings.compounding
    rates = [f"costs at {costs:g}% a year"] * bool(costs)
    rates += [f"effects at {effects:g}% a year"] * bool(effects and settings.effect != "survival")
    said += [f"We discounted {' and '.join(rates)} (compounding: {how})."] * bool(rates)
    said += ["Costs were used as supplied, with no discounting of our own."] * (not costs)
    return said


def _inference(result: "CostResult", compared: bool) -> list[str]:
    settings, applied = result._settings, result.settings
    level, units = f"{100 * result.level:g}%", "patients within arms"
    units = f"whole clusters of {settings.cluster}" if settings.cluster else units
    if "replicates" in applied:
        kind = {"bca": "bias-corrected and accelerated"}.get(
            applied["interval"], applied["interval"]
        )
        failed = f", of which {result.failed_replicates:,} gave no estimate" * bool(
            result.failed_replicates
        )
        said = [
            f"Standard errors and {level} {kind} intervals came from {applied['replicates']:,} "
            f"bootstrap samples of {units} (seed {applied['seed']}){failed}."
        ]
    else:
        source = (
            "closed forms of Chen et al." if settings.variance == "chen" else "influence function"
        )
        clustered = f", clustered by {settings.cluster}" * bool(settings.cluster)
        said = [
            f"Standard errors came from the {source}{clustered}, with normal {level} intervals."
        ]
    if compared:
        law = "bootstrap samples" if "replicates" in applied else "normal approximation"
        said.append(
            f"Differences are each arm minus {result.comparator}. The confidence set of the "
            "incremental cost-effectiveness ratio was found by inverting the interval of net "
            f"benefit (Fieller's method), and acceptability from the {law}."
        )
    return [*said, f"The analysis used jaxcost {__version__}."]


def _over_time(result: "CostResult", currency: str | None) -> tuple[list[Figure], list[str]]:
    """Figures of the analysis at every earlier horizon, and what must be said of them."""
    data, settings = result._data, result._settings
    if data is None or not data.has_history or settings.censoring:
        return [], ["No curve over time is drawn: it needs dated costs, and no censoring model."]
    names = ("effect", "effect_unit", "discount", "effect_discount", "compounding", "cluster")
    options: dict[str, Any] = {name: getattr(settings, name) for name in names}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The analysis itself has given them.
        curve = cost_effectiveness_curve(
            data, [settings.horizon], comparator=result.comparator, level=result.level, **options
        )
    same = settings.method in ("zt", "cook_lawless") and settings.convention == "standard"
    how = " Each band holds at all times at once; it is from 1,000 Gaussian multipliers, seed 0."
    how += (
        " The curve is Zhao-Tian's under the standard rules, so its end may differ from the table."
        * (not same)
    )
    draw = partial(curve.plot, currency=currency)
    figures = [
        Figure("Cost over time", f"Mean cost up to each time.{how}", partial(draw, kind="cost"))
    ]
    if wtp := getattr(result, "_wtp", ()):
        middle = wtp[(len(wtp) - 1) // 2]
        caption = (
            f"At {_money(middle, currency)} per {result._per}, had the horizon been earlier. Above "
            f"zero, the arm is better value than “{result.comparator}”.{how}"
        )
        figures.append(
            Figure("Net benefit over time", caption, partial(draw, kind="net_benefit", wtp=middle))
        )
    elif curve.start and all(x < settings.horizon for x in curve.start.values()):
        caption = f"Had the horizon been earlier; from when the effects first clearly differ.{how}"
        figures.append(Figure("The ratio over time", caption, partial(draw, kind="icer")))
    return figures, []


def contents(result: "CostResult", currency: str | None) -> Contents:
    """The report of mean costs, with the comparison if there is one."""
    compared: Any = result if hasattr(result, "icers") else None
    sections, findings = result._sections(), []
    if compared is None:
        draw = partial(result.plot, currency=currency)  # type: ignore[attr-defined]
        figures = [Figure("Mean cost", "Each arm's estimate, with its interval.", draw)]
    else:
        draw, findings = partial(compared.plot, currency=currency), _findings(compared, currency)
        figures = [
            Figure(
                "The cost-effectiveness plane",
                "The large dot is the estimate. Below a line of willingness to pay, the arm is "
                f"better value than “{result.comparator}” at that price. Any small dots are "
                "bootstrap samples.",
                partial(draw, kind="plane"),
            ),
            Figure(
                "Acceptability",
                "The probability that each arm is the best choice, by what health is worth.",
                partial(draw, kind="acceptability"),
            ),
        ]
    if result._data is None:  # It comes from a model, which its summary describes.
        return Contents(sections, figures, findings)
    curves, said = _over_time(result, currency)
    settings = result._settings
    cited = [
        _ESTIMATORS[settings.method][1],
        _FIELLER * bool(findings),
        _CHEN * (settings.variance == "chen"),
    ]
    methods = " ".join(_estimation(result) + _inference(result, bool(findings)))
    if (method := METHODS[settings.method]).bias:
        findings = [f"Caution: the method, {method.title}, {method.bias}.", *findings]
    data = result._data._section()
    sections = [Section(data.title, data.table, [*data.lines, *said]), *sections]
    return Contents(sections, figures + curves, findings, methods, list(filter(None, cited)))
