"""Scenarios as other flags: typed after --scenario, or in the rows of a table."""

import re
import shlex
from collections.abc import Iterator
from copy import copy
from typing import Any, NamedTuple

import click
from click.core import ParameterSource

from jaxcost.cli.inputs import TABLES, Flags, further_table, is_given, reading
from jaxcost.cli.options import Sectioned
from jaxcost.cli.output import words_of
from jaxcost.cli.translation import DEPARTURES, ELSEWHERE, OUR_IMPUTATION
from jaxcost.errors import DataError, naming

FOR_THE_WHOLE = (
    "describe", "tipping_point", "subgroups_by", "by_category", "scenario", "scenarios",
    "scenarios_sheet", "bootstrap", "interval", "output", "destination", "table", "report",
    "currency",
)  # fmt: skip
_DISPLACES = {
    "complete_cases": (*OUR_IMPUTATION, *ELSEWHERE, *DEPARTURES),
    "impute": ("complete_cases", *ELSEWHERE),
    "imputed": ("complete_cases", *OUR_IMPUTATION, "imputed_sheet"),
    "imputed_sheet": ("complete_cases", *OUR_IMPUTATION),
    "adjust": ("adjust_cost", "adjust_effect"),
    "model": ("model_cost", "model_effect"),
}
"""The base case's flags that give way to one of a scenario's."""
_NOTES = ("notes", "note", "description", "comments", "comment", "remarks", "rationale", "source")
_BLANKS = ("", "-", "\u2013", "\u2014", "n/a", "N/A", "NA")
_NAMES_NONE = ("comparator", "price_dated")
"""For these, "none" is a value."""
_RATES = ("discount", "effect-discount", "level")
_YES, _NO = ("yes", "y", "true", "1", "x"), ("no", "n", "false", "0", "none")


class Variation(NamedTuple):
    """A scenario's flags."""

    flags: Flags
    """All that apply to it."""
    stated: frozenset[str]
    about: str


def read_variations(base: Flags) -> tuple[dict[str, Variation], tuple[str, ...]]:
    """By name, the table's scenarios and then the typed ones; and the table's warnings."""
    found: dict[str, Variation] = {}
    rows, notes = _from_table(base)
    for name, words, note in (*rows, *map(_typed, base["scenario"])):
        if name in found:
            raise DataError(f"Two scenarios are called {name!r}. Give each its own name.")
        with naming(f"scenario {name!r}"):
            found[name] = _applied(base, words, note)
    return found, notes


def _options() -> dict[str, click.Option]:
    params = click.get_current_context().command.params
    return {flag: x for x in params if isinstance(x, click.Option) for flag in x.opts}


def _split(text: str) -> list[str]:
    """Words as a shell parts them, but a backslash stays, as in a Windows path."""
    words = shlex.shlex(text.translate(str.maketrans("“”\u2018\u2019", "\"\"''")), posix=True)
    words.whitespace_split, words.commenters, words.escape = True, "", ""
    try:
        return list(words)
    except ValueError:
        raise DataError(f"A quotation mark is not closed in {text!r}.") from None


def _typed(text: str) -> tuple[str, list[str], str]:
    if (match := re.fullmatch(r"\s*(\S.*?)\s*:\s*(--.*|)", text, re.DOTALL)) is None:
        raise DataError(
            f"Cannot read --scenario {text!r}. Write a name, a colon and the flags that change, "
            "as in 'Undiscounted: --discount 0'."
        )
    return match[1], _split(match[2]), ""


def _from_table(base: Flags) -> tuple[list[tuple[str, list[str], str]], tuple[str, ...]]:
    from dataclasses import replace

    from jaxcost.tables import columns
    from jaxcost.tables.options import Roles
    from jaxcost.tables.reader import Intake, column_names

    if (reader := further_table(base, "scenarios")) is None:
        return [], ()
    # "None" is a value here, and "Total costs doubled" a name.
    reader, intake = replace(reader, missing=_BLANKS, keep_totals=True), Intake()
    roles, rows = Roles(None, ["scenario"]), []
    with reading("scenarios"):
        table = intake.read(reader, roles, column_names(reader, roles))
        columns.require_rows(table)
        names = columns.labels(table, "scenario")
        for code, (_, row) in zip(names.codes, table.astype(object).iterrows(), strict=True):
            cells = {
                re.sub(r"[\s_]+", "-", columns.folded(x)).strip("-"): columns.show(own).strip()
                for x, own in row.drop("scenario").dropna().items()
            }
            note = "; ".join(cells.pop(x) for x in _NOTES if x in cells)
            words = [word for x, own in cells.items() for word in _cell(x, own)]
            rows.append((names.text()[code], words, note))
    return rows, intake.notes


def _cell(heading: str, text: str) -> Iterator[str]:
    """The words that a cell stands for."""
    from jaxcost.arguments import suggestion

    flag, options = f"--{heading}", _options()
    if heading == "flags":
        yield from _split(text)
    elif flag not in options:
        hint = suggestion(heading, [x[2:] for x in options])
        hint = hint or " If it holds only remarks, call it 'notes'."
        raise DataError(f"The column {heading!r} is not named after a flag.{hint}")
    elif heading in _RATES and (share := re.fullmatch(r"([0-9]+(?:[.,][0-9]+)?)\s*%", text)):
        yield from (flag, f"{float(share[1].replace(',', '.')) / 100:.12g}")
    elif not options[flag].is_flag:
        for each in re.split(r"\s*[;\n]\s*", text) if options[flag].multiple else [text]:
            yield from (flag, each)
    elif text.casefold() in (*_YES, *_NO):
        yield from (flag,) if text.casefold() in _YES else (flag, "none")
    else:
        raise DataError(f"The column {heading!r} must hold yes or no, and not {text!r}.")


def _parsed(words: list[str]) -> dict[str, Any]:
    """The flags that the words set. One that is followed by "none" is taken away."""
    options, removed, kept = _options(), {}, list(words)
    for at in reversed(range(len(words) - 1)):
        param = options.get(words[at])
        if param and param.name not in _NAMES_NONE and words[at + 1].casefold() == "none":
            removed[str(param.name)] = () if param.multiple else False if param.is_flag else None
            del kept[at : at + 2]
    params: list[Any] = [copy(x) for x in dict.fromkeys(options.values())]
    for param in params:
        param.required = False
    try:
        context = Sectioned("", params=params, add_help_option=False).make_context("", kept)
    except click.UsageError as error:
        raise DataError(error.format_message()) from None
    typed = ParameterSource.COMMANDLINE
    found = {
        x: own for x, own in context.params.items() if context.get_parameter_source(x) is typed
    }
    return removed | found


def _applied(base: Flags, words: list[str], note: str) -> Variation:
    changes, params = _parsed(words), {x.name: x for x in _options().values()}
    flags, said = dict(base), []
    for name, value in changes.items():
        flag = max(params[name].opts, key=len)
        if name in FOR_THE_WHOLE:
            raise DataError(f"{flag} is for the whole command, and cannot vary.")
        if is_given(value) or not params[name].is_flag:
            for other in _DISPLACES.get(name, [f"{name}_sheet"] if name in TABLES else ()):
                if other in flags:
                    flags[other] = () if params[other].multiple else None
        label, own = flag[2:].replace("-", " "), words_of(params[name], value)
        if params[name].is_flag:
            said.append(label if value else f"{label}: no")
        else:
            said.append(f"{label}: {', '.join(own[1::2]) or 'none'}")
    about = "; ".join(said)
    return Variation(flags | changes, frozenset(changes), f"{about} ({note})" if note else about)
