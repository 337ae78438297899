"""`jaxcost hcost`: the options, defaults and numbers of Stata's hcost 1.4.2."""

from typing import TYPE_CHECKING, Any

import click

from jaxcost.cli.messages import deliver, reporting
from jaxcost.cli.options import output_options, reading_options, take_reader
from jaxcost.errors import DataError
from jaxcost.files import check_destination
from jaxcost.omissions import spoken

if TYPE_CHECKING:
    import pandas as pd

    from jaxcost import CostEffectiveness, MeanCost

_RATE = click.FloatRange(0, 1, max_open=True)
_SWITCH = click.IntRange(0, 1)


@click.command(context_settings={"show_default": True})
@click.argument("file")
@click.argument("idvar")
@click.argument("costvar")
@click.option("--start", metavar="COLUMN", help="The first day of a record.")
@click.option("--stop", metavar="COLUMN", help="The last day of a record.")
@click.option("--l", "limit", type=float, required=True, help="The time limit, in days.")
@click.option("--group", metavar="COLUMN", help="The arm. There may be two.")
@click.option("--drsurv", type=_RATE, default=0.0, help="The annual discount rate for survival.")
@click.option("--drcost", type=_RATE, default=0.0, help="The annual discount rate for costs.")
@click.option("--icer", type=_SWITCH, default=0, is_flag=False, flag_value=1, help="1: the ICER.")
@click.option("--k", type=click.IntRange(1), default=90, help="The days in a discounting piece.")
@click.option("--level", type=click.FloatRange(10, 99), default=95, help="The confidence level.")
@click.option(
    "--method", type=_SWITCH, default=1, help="1: ZT, from histories. 0: BT, from totals."
)
@click.option("--time", metavar="COLUMN", default="_t", help="Follow-up, in days.")
@click.option("--failure", metavar="COLUMN", default="_d", help="1 for a death, 0 for censoring.")
@click.option("--event-value", metavar="CODE", help="The code for a death; or several, as 1,2.")
@click.option("--totals", metavar="prorate|within_horizon", help="For costs without dates.")
@reading_options
@output_options
def hcost(
    file: str,
    idvar: str,
    costvar: str,
    start: str | None,
    stop: str | None,
    limit: float,
    group: str | None,
    drsurv: float,
    drcost: float,
    icer: int,
    k: int,
    level: float,
    method: int,
    time: str,
    failure: str,
    event_value: str | None,
    totals: str | None,
    output: str,
    destination: str | None,
    **flags: Any,
) -> None:
    """Give the numbers of Stata's hcost for FILE, a table in any usual format.

    \b
    jaxcost hcost example.dta id cost --start start --stop stop --l 1461 \\
        --time surv --failure delta --group trt --icer 1
    """
    with reporting(echo_warnings=True):
        import jaxcost as jc
        from jaxcost.data.costs.container import long_roles
        from jaxcost.report import hcost as report
        from jaxcost.tables import columns, event_codes
        from jaxcost.tables.durations import Clock
        from jaxcost.tables.options import Roles
        from jaxcost.tables.reader import AlreadyRead, Intake

        if (start is None) != (stop is None) or (start is None and (method == 1 or drcost)):
            raise DataError(
                "--start and --stop are both required, unless --method is 0 and --drcost is 0."
            )
        check_destination(destination, file)
        intake = Intake(Clock((start, stop, time), "days"))
        asked = Roles(idvar, [group], [time], [failure], event_value=event_value)
        asked = long_roles(asked, costvar, None, start, stop)
        table = intake.read(take_reader(file, flags), asked, also=("_st", "_t0"))
        if (time == "_t" and time not in table) or (failure == "_d" and failure not in table):
            raise DataError(
                "The file lacks the columns _t and _d that stset makes. Save it after stset, or "
                "name the columns with --time and --failure."
            )
        if time == "_t":
            _check_stset(table)
        roles: dict[str, Any] = {"id": idvar, "time": time, "event": failure, "cost": costvar}
        roles |= {"start": start, "stop": stop, "group": group, "event_value": event_value}
        data = jc.CostData(AlreadyRead(table), time_unit="days", **roles)
        if len(data.arms) > 2:
            raise DataError(f"hcost takes two groups, not {len(data.arms)}. Use 'jaxcost cea'.")
        if icer and len(data.arms) < 2:
            raise DataError("--icer needs two groups. Name their column with --group.")

        options: dict[str, Any] = {
            "method": "zt" if method else "bt",
            "discount": drcost,
            "effect_discount": drsurv,
            "discount_step": k,
            "level": level / 100,
            "convention": "stata",
            "comparator": data.arms[0],
            "totals": totals,
        }
        result: CostEffectiveness | MeanCost
        result = (jc.cost_effectiveness if icer else jc.mean_cost)(data, limit, **options)
        times = columns.times(table, time)
        stset = {
            "observations": len(table),
            "failures": int(event_codes.events(table, failure, event_value).sum()),
            "time_at_risk": times.sum(),
            "last_exit": times.max(),
        }
        found = report.Output(
            result.tidy(),
            result.vcov(),
            result.follow_up(),
            result.settings,
            result.icers() if isinstance(result, jc.CostEffectiveness) else None,
            stset,
            group,
            spoken(intake.notes) + result.warnings,
        )
        deliver({"table": found.text, "csv": found.csv, "json": found.json}[output](), destination)


def _check_stset(table: "pd.DataFrame") -> None:
    """Refuse what stset recorded and the estimators would silently ignore."""
    from jaxcost.tables.columns import rows

    if "_st" in table and (excluded := (table["_st"] == 0).to_numpy()).any():
        raise DataError(
            f"stset excluded {rows(table, excluded)}, where _st is 0. To leave them out too, "
            "add --if '_st == 1'."
        )
    if "_t0" in table and (delayed := (table["_t0"].fillna(0) != 0).to_numpy()).any():
        raise DataError(
            f"column '_t0' is not 0 in {rows(table, delayed)}. Costs must be followed from time "
            "zero: stset the data without id() and enter()."
        )
