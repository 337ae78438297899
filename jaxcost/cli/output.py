"""What `cea`, `trial` and `demo` write: the summary, JSON, CSV and the report."""

import shlex
from functools import partial
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from jaxcost.cli.inputs import TABLES, Flags, Input
from jaxcost.cli.messages import deliver
from jaxcost.cli.wording import in_flags
from jaxcost.errors import DataError
from jaxcost.files import check_destination, write_atomically

if TYPE_CHECKING:
    from jaxcost import MeanCost, TrialEffectiveness
    from jaxcost.cli.tables import Further

_FILES = ("file", "report", "destination", *TABLES)


def words_of(param: click.Parameter, value: Any) -> list[str]:
    """A flag as it would be typed. Files go by their names alone."""
    flag = max(param.opts, key=len)
    if isinstance(value, bool):
        return [flag] if value else param.secondary_opts[:1]
    if value is None:
        return []
    if param.name in _FILES and not (param.name == "index" and "=" in value):
        value = Path(value).name
    if param.name == "intervals" and isinstance(value, list):
        value = "".join(f"{end:.15g}," for end in value)
    texts = [
        f"{x:.15g}" if isinstance(x, float) else str(x)
        for x in (value if param.multiple else [value])
    ]
    return texts if param.name == "file" else [word for text in texts for word in (flag, text)]


def invocation() -> str:
    """The running command with the options that were given."""
    context, words = click.get_current_context(), []
    for param in context.command.params:
        if context.get_parameter_source(str(param.name)) is ParameterSource.COMMANDLINE:
            words += words_of(param, context.params[str(param.name)])
    return f"Command: {shlex.join(['jaxcost', str(context.info_name), *words])}"


def check_outputs(
    destination: str | None, report: str | None, currency: str | None, *inputs: str | None
) -> None:
    """Refuse, before any work, an output that could not or should not be written."""
    from jaxcost.report.page import check_report_path

    check_destination(destination, *inputs)
    if report is not None:
        check_report_path(report, *inputs, destination)
    elif currency is not None:
        raise DataError("--currency belongs to a report: add --report FILE.html.")


def render(result: "TrialEffectiveness | MeanCost", output: str) -> str:
    """One result alone, in one of the formats."""
    from jaxcost.cli.tables import Further, as_text, tables_of

    if output == "table":
        return result.summary()
    return as_text(tables_of(result, Further()), result.settings, result.warnings, output)


def show_analysis(
    result: "TrialEffectiveness | MeanCost", further: "Further", source: Input, flags: Flags
) -> tuple[str, ...]:
    """Deliver the output and any report. The warnings in them are returned."""
    from jaxcost.analyses.results.result import reworded
    from jaxcost.cli.tables import as_text, data_tables, tables_of

    parts: list[Any] = [further.categories] if further.categories is not None else []
    parts += [*further.subgroups.values(), *further.tipping]
    if further.scenarios is not None:
        parts.append(SimpleNamespace(told=partial(further.scenarios.told, flags["currency"])))
    whole = result.including(*parts)
    worded, of_trial = reworded(whole, in_flags), "wide" in flags
    if flags["output"] == "table":
        text: str = worded.summary()
    else:
        tables = tables_of(result, further) | data_tables(source, of_trial)
        if further.scenarios is not None and flags["output"] == "json":
            tables["scenario_settings"] = further.scenarios.settings
        # Programs may match the warnings in the JSON of `cea`, which has the library's words.
        notes = (worded if of_trial else whole).warnings
        text = as_text(tables, result.settings, notes, flags["output"], flags["table"])
    deliver(text, flags["destination"])
    if flags["report"] is not None:
        worded.report(flags["report"], about=invocation(), currency=flags["currency"])
    return whole.warnings


def show_data(source: Input, flags: Flags) -> tuple[str, ...]:
    """Deliver a description of a trial's data. The warnings in it are returned."""
    from jaxcost.cli.tables import as_text, data_tables
    from jaxcost.data.costs.container import costs_of
    from jaxcost.report import page
    from jaxcost.report.summary import Section, Summary

    data, tables = source.data, data_tables(source, True)
    notes = tuple(map(in_flags, data.warnings))
    lacking = tables["missing"].round({"share_missing": 3})
    sections = [
        costs_of(data).section(),
        Section("Missing answers", lacking.astype(object).where(lacking.notna(), "")),
        Section("Unit costs", tables.get("unit_costs")),
    ]
    if flags["output"] == "table":
        text: str = Summary.of([*sections, Section("Warnings", lines=notes)])
    else:
        table = flags["table"] or "missing"
        text = as_text(tables, {}, notes, flags["output"], table)
    deliver(text, flags["destination"])
    if flags["report"] is not None:
        figures = [
            page.Figure(title, caption, partial(data.plot_missing, kind=kind))
            for kind, title, caption in (
                ("share", "Missing answers", "The share of each arm that did not answer."),
                ("pattern", "Patterns", "Which answers each subject lacks."),
            )
        ]
        contents = page.Contents(sections, figures, warnings=notes)
        write_atomically(flags["report"], page.render(contents, "The data", [invocation()], {}))
    return data.warnings
