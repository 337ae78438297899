"""The library's messages, which speak of Python's arguments, put in terms of flags."""

import re

import click

from jaxcost.files import printable

_PHRASES = {
    "missing=jc.Imputation()": "--impute",
    "missing=jc.Imputed(table)": "--imputed FILE",
    "missing='complete_case'": "--complete-cases",
    " in jc.Reader": "",
    "_totals=True": "_totals",
    "prices=jc.UnitCosts(...)": "--prices FILE or --prices-sheet NAME",
    "prices needs": "--prices needs",
    "item and quantity are": "--item and --quantity are",
    "visit and answered go": "--visit and --answered go",
    "name time= and event=": "use 'jaxcost cea'",
    "as time= and event=": "and 'jaxcost cea'",
    "Give the data time= and event=": "Use 'jaxcost cea', with --time and --event",
    "visit, use CostData.from_visits": "visit, name --time",
    "use CostData.from_visits": "give the visits, with --time or --wide",
    ", or use mean_cost": "",
    "Name its column as year=": "Name its column as --price-dated",
    "with schedule=, as in {": "as in schedule={",
    "as {0: ..., 6: ...}": "as in --utility 0=COLUMN --utility 6=COLUMN",
    "model={'cost': 'gamma', 'effect': 'linear'}": "--model-cost gamma",
    "{'sex': 'female'}, {'site': [1, 2]}, {'age': (65, None)} or": "'sex == female' or",
    "call subgroups() on the result": "use --subgroups-by",
    "Look at plot_convergence()": "Look at its plot in the --report",
    "See plot_overlap()": "See the overlap in the --report",
    "See balance()": "See the table of balance",
    "interactions to propensity": "interactions to --propensity",
    " See influential().": "",
    "tipping_point()": "--tipping-point",
    "Each key of shift": "The outcome of --shift",
    "Each key of scale": "The outcome of --scale",
    "outcome must be": "The outcome of --tipping-point must be",
    "Give the data a time_unit": "Give --time-unit",
}
_FORMS = {
    r"(\w+)=\{0: \.\.\., 6: \.\.\.\}": r"--\1 0=COLUMN --\1 6=COLUMN",
    r"cuts=\[([^\]]*)\]": r"--subgroups-by COLUMN:\1",
}
_DICTIONARY = re.compile(r"\b((?:schedule|index|asked)=\{[^{}]*\})")
_KEYWORD = re.compile(
    r"(?<![\w'\"“-])(?:(\w+)=(?!=)(?:'(\w+)'|(?P<value>'[.,]'|[0-9]+))?|([a-z]+_[a-z]+)\b)"
)
_SUBJECT = re.compile(
    r"(?:^|(?<=: )|(?<=^For ))([a-z]+)(?= (?:must|needs|does not|asks|names|lists|is what)\b|: )"
)
"""An argument with which a message begins."""


def _typed(dictionary: str) -> str:
    name, _, text = dictionary.partition("=")
    text = re.sub(r"['\[\]{}]", "", text).replace(": ", "=").replace(", ", ",")
    return f"--{name} {repr(text) if ' ' in text else text}"


def in_flags(message: str) -> str:
    """Respell the library's keyword arguments as the running command's flags."""
    flags = {flag for param in click.get_current_context().command.params for flag in param.opts}

    def respell(match: re.Match[str]) -> str:
        flag = "--" + (match[1] or match[4]).replace("_", "-")
        return f"{flag} {match[2] or match[3] or ''}".rstrip() if flag in flags else match[0]

    for phrase, words in _PHRASES.items():
        message = message.replace(phrase, words)
    for form, words in _FORMS.items():
        message = re.sub(form, words, message)
    message = _SUBJECT.sub(lambda x: f"--{x[1]}" if f"--{x[1]}" in flags else x[1], message)
    parts = enumerate(_DICTIONARY.split(message))
    return printable("".join(_typed(x) if at % 2 else _KEYWORD.sub(respell, x) for at, x in parts))
