"""The parts that every report has: its title, sample, methods and checklist."""

from collections.abc import Sequence
from functools import partial
from inspect import signature

from jaxcost.analyses.results import checklist, sample
from jaxcost.analyses.results.told import ANY_CURRENCY, Told
from jaxcost.analyses.results.wording import money
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.omissions import omitted
from jaxcost.report.page import Contents, Figure
from jaxcost.version import __version__

_INTERVALS = {"bca": "bias-corrected and accelerated"}
_ERRORS = {
    "influence-function errors": "standard errors from the influence function",
    "influence errors": "standard errors from the influence function",
    "closed-form errors": "the closed-form standard errors of Chen et al.",
    "delta-method errors": "standard errors by the delta method",
    "Rubin's rules": "standard errors by Rubin's rules",
}


def _errors(kind: str) -> str:
    for short, long in _ERRORS.items():
        if kind.startswith(short):
            return long + kind.removeprefix(short)
    return kind if "standard errors" in kind else kind.replace("errors", "standard errors", 1)


def uncertainty(estimates: Resamplable, told: Told) -> str:
    """The sentence on where the intervals come from."""
    level, kind, resampled = f"{100 * estimates.level:g}%", estimates.interval, estimates.resampled
    inputs = any(x.se for x in estimates.given)
    if not (told.counted or inputs):
        return "Nothing was estimated from data, so the results have no sampling error."
    if resampled is not None:
        failed = f", of which {resampled.failed:,} gave no estimate" if resampled.failed else ""
        what = f"bootstrap samples of {told.resampled or 'patients'}"
        also = " Each also drew the uncertain inputs from their laws." if inputs else ""
        if not resampled.refitted:
            what = "draws of the fitted parameters from their joint normal law"
        if not told.counted:
            what, also = "draws of the uncertain inputs from their laws", ""
        return (
            f"Standard errors and {level} {_INTERVALS.get(kind, kind)} intervals came from "
            f"{resampled.requested:,} {what} (seed {resampled.seed}){failed}.{also}"
        )
    law = "Student's t distribution" if kind == "t" else "the normal approximation"
    law += f" on the {told.scale} scale" if told.scale else ""
    errors = _errors(told.errors or "errors") if told.counted else _ERRORS["delta-method errors"]
    also = " The errors include those of the uncertain inputs." if inputs else ""
    return f"The {level} intervals used {law}, with {errors}.{also}"


def in_currency(figure: Figure, currency: str | None) -> Figure:
    """The figure, drawn with the currency if it takes one."""
    if "currency" not in signature(figure.draw).parameters:
        return figure
    return figure._replace(draw=partial(figure.draw, currency=currency))  # type: ignore[call-arg]


def subgroup_of(told: Told, notes: Sequence[str]) -> str:
    """The condition that those analysed meet, by a filter on reading or in the analysis."""
    conditions = [*(x.condition for x in omitted(notes)), told.subgroup]
    conditions = list(dict.fromkeys(filter(None, conditions)))
    several = len(conditions) > 1
    return " and ".join(f"({x})" if several and "|" in x else x for x in conditions)


def completed(
    contents: Contents,
    told: Told,
    estimates: Resamplable,
    notes: Sequence[str],
    currency: str | None,
) -> Contents:
    """A result's own contents, with all that its analysis told. `notes` are its warnings."""
    counted = list({x.purpose: x for x in told.counted}.values())
    left_out = [*omitted(notes), *dict.fromkeys(told.left_out)]
    sign = money(0, currency).removesuffix("0")
    findings = [*contents.findings, *(x.replace(ANY_CURRENCY, sign) for x in told.findings)]
    last = uncertainty(estimates, told), contents.methods, f"We used jaxcost {__version__}."
    paragraphs = sample.sentences(counted, left_out), dict.fromkeys(told.methods), last
    has = {
        "methods": told.methods,
        "findings": findings,
        "sample": counted,
        "uncertainty": counted or any(x.se for x in estimates.given),
        "subgroup": subgroup_of(told, notes),
        "warnings": contents.warnings,
        "currency": currency and any(currency in x for x in findings),
        "characteristics": any(x.title.startswith("Characteristics") for x in contents.sections),
    }
    return contents._replace(
        sections=[*contents.sections, *told.sections],
        figures=[*contents.figures, *(in_currency(x, currency) for x in told.figures)],
        findings=findings,
        methods="\n\n".join(" ".join(filter(None, own)) for own in paragraphs if own),
        references=sorted(
            {*contents.references, *told.references, checklist.REFERENCE}, key=str.casefold
        ),
        sample=sample.section(counted, left_out),
        checklist=checklist.section({*told.covers, *(key for key, own in has.items() if own)}),
    )
