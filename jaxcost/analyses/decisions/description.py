"""What a report says of any costs and effects by arm, and of the decision between them."""

from collections.abc import Sequence
from math import inf

import pandas as pd

from jaxcost.analyses.decisions.method import Basis, Method
from jaxcost.analyses.results.told import Counted, Told, drawn, joined
from jaxcost.analyses.results.wording import MOST_QUOTED, discounting, listed, named
from jaxcost.inference.bootstrap import Resamplable
from jaxcost.tables.time_units import PER_YEAR

FIELLER = "Fieller EC (1954). Journal of the Royal Statistical Society B 16:175."


def of_basis(basis: Basis, compounding: str | None = None) -> Told:
    """The horizon, the effect and the discounting."""
    how = compounding or basis.compounding
    covers = ["discount", *(() if basis.horizon is None else ["horizon"])]
    what = "Costs" if basis.effect == "none" else "Costs and effects"
    span = f"{what} were counted up to a horizon of {basis.words}."
    if basis.horizon is None:
        span = "No horizon was stated, so the results are for whatever period the totals cover."
    rates = {"costs": basis.discount}
    rates |= {} if basis.effect == "none" else {"effects": basis.effect_discount}
    discounted = discounting(rates, how)
    year = PER_YEAR.get(basis.time_unit or "", 0)
    if how == "stepped" and any(rates.values()) and (basis.horizon or inf) <= year:
        discounted += " The horizon lies within that year, so this changed nothing."
    if basis.effect == "none":
        return Told(methods=[span, discounted], covers=covers)
    unit = basis.effect_unit or "the data's unit of time"
    effect = {
        "life": f"the mean time alive up to the horizon, in {unit}",
        "survival": "the probability of being alive at the horizon",
        "qaly": "measured in quality-adjusted life-years (QALYs)",
    }[basis.effect]
    said = [span, f"The effect was {effect}.", discounted]
    return Told(methods=said, covers=[*covers, "effect"])


def counted_in(arms: pd.DataFrame) -> list[Counted]:
    """The sample, from a table with a row for each arm."""
    if "subjects" not in arms:
        return []
    sizes = tuple(zip(arms["group"], map(int, arms["subjects"]), strict=True))
    arms = arms.rename(columns={"deaths": "died"})
    died, censored = (int(arms[x].sum()) if x in arms else 0 for x in ("died", "censored"))
    seen = [f"{died:,} died"] if died else []
    seen += [f"{censored:,} {'was' if censored == 1 else 'were'} censored"] if censored else []
    more = f"Of those, {listed(seen)} before the horizon." if seen else ""
    return [Counted(int(arms["subjects"].sum()), by_arm=sizes, more=more)]


def against(arms: Sequence[str], comparator: str, noun: str) -> str:
    """The arms in a phrase, as in "“new” against “usual”"."""
    others = [named(x, noun) for x in arms if x != comparator]
    first = listed(others) if len(others) <= MOST_QUOTED else f"{len(others):,} others"
    return f"{first} against {named(comparator, noun)}"


def of_arms(method: Method, arms: pd.DataFrame, comparator: str, estimates: Resamplable) -> Told:
    """All that a method says, with its sample and what is compared."""
    labels, said = list(arms["group"]), []
    if len(labels) > 1:
        said.append(f"We compared {against(labels, comparator, method.noun)}.")
    clustered = f", clustered by {method.cluster}" if method.cluster else ""
    samples = estimates.samples
    apart = len(samples) > 1 or any(x.design.stratum is not None for x in samples)
    own = Told(
        methods=said,
        covers=["arms"] * len(said),
        counted=counted_in(arms),
        errors=method.errors + clustered,
        resampled=drawn(method.cluster) + " within arms" * apart,
    )
    return joined(own, of_basis(method.basis, method.compounding), method.told)


def of_decision(several: bool, law: str | None, valued: bool) -> str:
    """How the arms were judged. `law` stands for the uncertainty, if there is any."""
    said = [
        "Arms were ranked by effect, and those that were dominated, or extendedly dominated, were "
        "set aside. Each of the rest has its incremental cost-effectiveness ratio (ICER) against "
        "the next best."
        if several
        else "The incremental cost-effectiveness ratio (ICER) is the difference in cost divided by "
        "the difference in effect."
    ]
    if law or valued:
        said.append("Net benefit is the effect times the willingness to pay for it, less the cost.")
    if law:
        said.append(
            "The ICER's confidence set was found by inverting the interval of net benefit "
            f"(Fieller's method). The probability that each option is the best came from {law}. "
            "The acceptability frontier gives that probability for the one with the highest "
            "estimated net benefit."
        )
    return " ".join(said)
