"""`jaxcost trial`: the economic evaluation of a trial, from its questionnaires or its totals."""

from typing import Any

import click
from click import option

from jaxcost.cli import analysis_options as shared
from jaxcost.cli.analysis import analyse, describe
from jaxcost.cli.inputs import read_trial
from jaxcost.cli.messages import reporting
from jaxcost.cli.options import (
    Sectioned,
    column,
    output_options,
    reading_options,
    report_options,
    section,
)

_NAMED = "[NAME=]COLUMN"


@click.command(cls=Sectioned, short_help="Cost-effectiveness from questionnaires or totals.")
@click.argument("file")
@section(
    "Columns",
    column("--id", "The subject.", required=True),
    column("--group", "The arm. Without it, only the means are estimated."),
    option("--cost", metavar=_NAMED, multiple=True, help="Costs. Repeat it for categories."),
    column("--qaly", "Each subject's QALYs, in a table of totals."),
    column("--utility", "The utility at a visit.", multiple=True),
    column("--time", "When a row's visit was due, with baseline at 0."),
    option("--time-unit", metavar=shared.UNITS, help="The unit of time. QALYs need it."),
)
@section(
    "Visits",
    option("--wide", is_flag=True, help="Columns are stems: cost stands for cost_0, cost_6, …"),
    option("--schedule", metavar="TIMES", help="As 0,6,12; or by name, as base=0,m6=6."),
    option("--asked", metavar="WHAT=TIMES", multiple=True, help="If not at all, as cost=0,12."),
    column("--death", "The time or date of death, blank for the living."),
    column("--actual", "The time or date at which a visit took place.", multiple=True),
    column("--origin", "The date of baseline."),
    option("--one-off", metavar=_NAMED, multiple=True, help="A cost paid once, at the start."),
)
@section(
    "Analysis",
    *shared.comparison_options,
    option("--horizon", type=float, help="Up to when costs count.  [default: the last visit]"),
    option("--effect", metavar="qaly|life|survival", help="The effect.  [default: qaly]"),
)
@shared.missing_options
@shared.adjustment_options
@shared.scenario_options
@shared.bootstrap_options
@section(
    "Resource use and unit costs",
    *shared.table("records", "Resource use, with a row for each item used."),
    column("--visit", "A record's visit.  [default: as --time]"),
    column("--answered", "Whether a visit's resource use is known.", multiple=True),
)
@shared.price_options
@reading_options
@output_options
@shared.table_option
@report_options
def trial(**flags: Any) -> None:
    """Evaluate the trial in FILE, a workbook or a table in any usual format.

    With --time, a row is a subject's visit. With --wide, it is a subject with columns for each
    visit. With neither, it is a subject's total --cost and --qaly.

    \b
    jaxcost trial trial.xlsx --id id --group arm --time month --time-unit months \\
        --cost cost --utility eq5d --comparator usual --wtp 20000 \\
        --adjust-cost baseline_cost --adjust-effect baseline_utility \\
        --impute --predictors 'age + sex' --report trial.html
    """
    with reporting(echo_warnings=flags["output"] != "table") as shown:
        shown += (describe if flags["describe"] else analyse)(flags, read_trial)
