"""`jaxcost cea` and `jaxcost demo`: cost-effectiveness from records that may be censored."""

from typing import Any

import click
from click import option

from jaxcost.cli import analysis_options as shared
from jaxcost.cli.analysis import analyse
from jaxcost.cli.inputs import read_records
from jaxcost.cli.messages import deliver, reporting
from jaxcost.cli.options import (
    Lenient,
    column,
    output_options,
    reading_options,
    report_options,
    section,
)
from jaxcost.cli.output import check_outputs, invocation, render

_METHODS = "zt, bt, cook_lawless, partitioned, lin_history, lin_total, available or complete_case"


def _numbers(context: click.Context, param: click.Parameter, value: str | None) -> Any:
    try:
        if value is None or "," not in value:
            return value and float(value)
        return [float(part) for part in value.rstrip(",").split(",")]
    except ValueError:
        raise click.BadParameter("give numbers, with commas between them.") from None


@click.command(cls=Lenient, short_help="Cost-effectiveness from costs that may be censored.")
@click.argument("file")
@section(
    "Columns",
    column("--id", "The subject.", required=True),
    column("--time", "The length of follow-up.", required=True),
    column("--event", "Whether follow-up ended in death.", required=True),
    column("--cost", "The amount of a record."),
    option("--costs", metavar="[NAME=]COLUMN", multiple=True, help="Or one for each category."),
    column("--category", "The category of a record's --cost."),
    column("--start", "When a record begins."),
    column("--stop", "When a record ends."),
    column("--group", "The arm. Without it, only the means are estimated."),
    column("--qaly", "The QALYs of a record."),
    column("--origin", "The date on which follow-up starts, if times are dates."),
    *shared.table("records", "The records, if FILE holds only the subjects."),
    option("--time-unit", metavar=shared.UNITS, help="The unit of time. Discounting needs it."),
    option("--event-value", metavar="CODE", help="The code for a death; or several, as 1,2."),
    option("--late-records", metavar="exclude|move|error", help="For records after follow-up."),
)
@section(
    "Analysis",
    option("--horizon", type=float, required=True, help="The time up to which costs count."),
    option("--effect", metavar="life|survival|qaly", help="The effect.  [default: life]"),
    *shared.comparison_options,
    option("--method", metavar="NAME", help=f"{_METHODS}.  [default: zt, or bt for totals]"),
    option("--variance", metavar="influence|chen", help="[default: influence]"),
    option(
        "--intervals", metavar="N|T1,[T2,…]", callback=_numbers, help="N equal ones, or their ends."
    ),
    option("--totals", metavar="prorate|within_horizon", help="For undated costs."),
    option("--convention", metavar="standard|stata", help="[default: standard]"),
    option("--discount-step", type=int, help="Days per piece under stata.  [default: 90]"),
)
@shared.adjustment_options
@shared.covariate_options
@shared.scenario_options
@shared.bootstrap_options
@shared.price_options
@reading_options
@output_options
@shared.table_option
@report_options
def cea(**flags: Any) -> None:
    """Compare the costs and effects of the arms in FILE, a table in any usual format.

    Subjects are followed until death or censoring. For questionnaires at visits, or totals with no
    follow-up, use 'jaxcost trial'.

    \b
    jaxcost cea trial.csv --id id --time surv --event delta --cost cost \\
        --start start --stop stop --group trt --comparator 0 \\
        --time-unit days --horizon 1461 --discount 0.03 --bootstrap 2000
    """
    if flags["cost"] is None and not any(flags[x] for x in ("costs", "prices", "prices_sheet")):
        raise click.UsageError("Missing option '--cost'.")
    with reporting(echo_warnings=flags["output"] != "table") as shown:
        shown += analyse(flags, read_records)


@click.command()
@click.option("--seed", type=int, default=0, show_default=True, help="For the trial and bootstrap.")
@output_options
@report_options
def demo(
    seed: int, output: str, destination: str | None, report: str | None, currency: str | None
) -> None:
    """Analyse a built-in, simulated two-arm trial."""
    with reporting(echo_warnings=output != "table") as shown:
        import jaxcost as jc

        check_outputs(destination, report, currency)
        horizon, discount = 1461, 0.03
        result = jc.cost_effectiveness(
            jc.simulate.trial_data(seed),
            horizon,
            comparator="standard",
            effect_unit="years",
            discount=discount,
            wtp=[20_000, 30_000, 50_000],
        ).bootstrap(5000, seed)
        arms = jc.simulate.DEMO_ARMS.values()
        old, new = (jc.simulate.true_means(arm, horizon, discount) for arm in arms)
        icer = 365.25 * (new["cost"] - old["cost"]) / (new["life"] - old["life"])
        truth = (
            f"A simulated trial, seed {seed}. The true mean costs are {old['cost']:,.0f} and "
            f"{new['cost']:,.0f},\nand the true ICER is {icer:,.0f} per life-year."
        )
        text = render(result, output)
        shown += result.warnings
        deliver(f"{truth}\n\n{text}" if output == "table" else text, destination)
        if report is not None:
            title = "Cost-effectiveness in a simulated trial"
            result.report(report, title=title, about=[truth, invocation()], currency=currency)
