"""What goes in a plot of scenarios, whose units need not agree."""

from typing import TYPE_CHECKING

from jaxcost import arguments
from jaxcost.analyses.costs.effectiveness import TrialEffectiveness
from jaxcost.analyses.costs.scenarios.tables import Results, per, stacked
from jaxcost.analyses.decisions.arms import middle_wtp
from jaxcost.analyses.results.wording import listed, money
from jaxcost.errors import DataError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

KINDS = ("net_benefit", "cost", "effect", "plane")


def _middle(result: TrialEffectiveness, wtp: float | None) -> float | None:
    own = result.settings["wtp"]
    return wtp if wtp is not None or not own else middle_wtp(own)


def draw(
    ax: "Axes | None", results: Results, kind: str, wtp: float | None, currency: str | None
) -> "Axes":
    """The plot of `Scenarios.plot`."""
    from jaxcost.report import scenario_plots as plots
    from jaxcost.report.plots import with_interval

    arguments.choice("kind", kind, KINDS)
    wtp = None if wtp is None else arguments.number("wtp", wtp)
    base, note = next(iter(results.values())), ""
    arms = list(dict.fromkeys(arm for result in results.values() for arm in result.arms))
    unit = base.tidy().attrs["unit"]["effect"]
    if kind in ("effect", "plane") and (
        out := [x for x in results if per(results[x]) != per(base)]
    ):
        note = f"Not drawn, as the effect is not in {unit}: {listed(f'“{x}”' for x in out)}"
        results = {name: result for name, result in results.items() if name not in out}
    remarks = {
        name: [f"against {x.comparator}"] if x.comparator != base.comparator else []
        for name, x in results.items()
    }
    if kind == "plane":
        table = stacked({name: result.icers() for name, result in results.items()})
        return plots.plane(ax, table, remarks, arms, _middle(base, wtp), unit, currency, note)

    if kind == "net_benefit":
        if _middle(base, wtp) is None:
            raise DataError("Give a willingness to pay per unit of effect, as wtp=.")
        rows = {name: x.net_benefit(_middle(x, wtp)) for name, x in results.items()}
        prices = [f"at {money(x['wtp'][0], currency)} per {x['per'][0]}" for x in rows.values()]
        label, unit = f"Net benefit {prices[0]}", None
        for name, price in zip(results, prices, strict=True):
            remarks[name] += [price] if price != prices[0] else []
    elif wtp is not None:
        raise DataError(f"wtp does not apply to a plot of the {kind}. Leave it out.")
    else:
        rows = {
            name: x.tidy().query(f"term == '{kind}'")[len(x.arms) :] for name, x in results.items()
        }
        label, unit = f"Difference in {kind}", currency if kind == "cost" else unit
    for name, result in results.items():
        remarks[name] += [f"{100 * result.level:g}% interval"] if result.level != base.level else []
    return plots.forest(
        ax, stacked(rows), remarks, arms, with_interval(label, base.level, unit), note
    )
