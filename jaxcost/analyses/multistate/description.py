"""What a report says of a multi-state model, and of the questions put to it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.multistate.values.prices import Price
from jaxcost.analyses.multistate.values.utilities import Utilities
from jaxcost.analyses.regression.description import of_fit as of_regression
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.results.inputs import amount_in_words
from jaxcost.analyses.results.told import Counted, Told, drawn, joined
from jaxcost.analyses.results.wording import discounting, duration, listed, named
from jaxcost.data.multistate.sojourns import Sojourns, States
from jaxcost.data.profiles import read_profiles
from jaxcost.tables.columns import count, show

Q_TWIST = "Glasziou PP, Simes RJ, Gelber RD (1990). Statistics in Medicine 9:1259."


def _structure(states: States, forward: bool) -> list[str]:
    since = "the start (a Markov model)" if forward else "entering the state (a semi-Markov model)"
    return [
        f"The model had the states {listed(named(x, 'state') for x in states.names)}.",
        f"Hazards depended on the time since {since}.",
    ]


def counted_in(paths: Sojourns) -> Counted:
    """The patients, and how many of their paths ended in an absorbing state."""
    ended = int((paths.to[paths.last] >= paths.living).sum())
    more = f"Of those, {ended:,} were followed to a final state."
    return Counted(len(paths.ids), more=more)


def of_fit(fit: StateFit) -> Told:
    """A fitted model."""
    kinds: dict[str, list[str]] = {}
    for at, own in enumerate(fit.transitions):
        formula = own.choice.formula.strip()
        terms = [formula] * (formula != "1") + [
            "the length of the stay before"
        ] * own.choice.dependent
        kind = f"{own.choice.title} hazard{{}}" + (f" in {listed(terms)}" if terms else "")
        kinds.setdefault(kind, []).append(fit.states.transition(at))
    said = _structure(fit.states, fit.estimator.process.forward)
    for kind, names in kinds.items():
        one = len(names) == 1
        article = ("an " if kind[0] in "aeiou" else "a ") * one
        said.append(
            f"We fitted {article}{kind.replace('{}', 's' * (not one), 1)} for {listed(names)}."
        )
    if shared := fit.options.shared:
        terms = [shared] if isinstance(shared, str) else shared
        said.append(f"The coefficients of {listed(terms)} were shared between transitions.")
    if fit.arrays.candidates is not None:
        said.append("Some transitions' times were not seen, and were averaged over in the fit.")
    if (fit.paths.to[fit.paths.last] < fit.paths.living).any():
        said.append("Censoring was assumed to say nothing about what came next.")
    return Told(
        methods=said,
        covers=["model"],
        counted=[counted_in(fit.paths)],
        errors=fit.errors,
        resampled=drawn(fit.options.cluster),
    )


def of_known(states: States, laws: Sequence[Any], forward: bool) -> Told:
    """A model whose laws were given."""
    shown = (repr(law).replace(", dependence=0.0", "") for law in laws)
    each = listed(f"{law} for {states.transition(at)}" for at, law in enumerate(shown))
    said = [*_structure(states, forward), f"The hazards were given, and not estimated: {each}."]
    return Told(methods=said, covers=["model"])


def of_patient(profile: Any, initial: Any) -> Told:
    """For whom a prediction is."""
    frame: pd.DataFrame = read_profiles(profile)
    given = listed(f"{name} = {show(frame[name].iloc[0])}" for name in frame)
    said = [f"Predictions are for a patient with {given}."] if given else []
    if isinstance(initial, dict):
        shares = listed(f"{show(p)} in {named(show(x), 'state')}" for x, p in initial.items())
        said.append(f"The shares of patients at the start were {shares}.")
    elif initial is not None:
        said.append(f"Patients began in {named(show(initial), 'state')}.")
    return Told(methods=said)


def of_utilities(utilities: Utilities) -> Told:
    """The weight of each state."""
    shown = dict(enumerate(map(show, utilities.numbers)))
    shown |= dict.fromkeys(utilities.functions, "a function of time")
    each = listed(f"{x} in {named(utilities.states.names[at], 'state')}" for at, x in shown.items())
    said = f"Time was weighted by utilities that were taken as known: {each}."
    return Told(methods=[said], covers=["utilities", "effect"])


def of_span(unit: str | None, horizon: Any, discount: Any, compounding: str) -> Told:
    """The horizon and the discounting of an expected time."""
    span = "over all of life" if horizon is None else f"up to {duration(float(horizon), unit)}"
    said = [f"Time was counted {span}.", discounting({"effects": float(discount)}, compounding)]
    return Told(methods=said, covers=["horizon", "discount"])


def of_prices(prices: Sequence[Price], unit: str | None) -> Told:
    """The costs of a present value, with any regressions that gave them."""
    per, each, fits = (unit or "unit of time").removesuffix("s"), [], {}
    for price in prices:
        what = {
            "state": f"per {per} in {named(price.name, 'state')}",
            "transition": f"for each move {price.name}",
        }.get(price.kind, "over a lifetime")
        if isinstance(price.amount, Prepared):
            fits[id(price.amount.fit)] = price.amount
            each.append(f"a regression's prediction {what}")
        else:
            amount = (
                "a function of time" if callable(price.amount) else amount_in_words(price.amount)
            )
            each.append(f"{amount} {what}")
    parts = [Told(methods=[f"The costs were {listed(each)}."], covers=["prices"])]
    for prepared in fits.values():
        told, purpose = of_regression(prepared), f"The regression of the {prepared.quantity}"
        counted = [x._replace(purpose=purpose) for x in told.counted]
        parts.append(told._replace(counted=counted, resampled=""))
    return joined(*parts)


def of_weighting(paths: Sojourns, method: str, horizon: str | None, cluster: str | None) -> Told:
    """Quality-adjusted lifetime without a model of its transitions."""
    said = [
        f"The distribution of quality-adjusted lifetime was estimated by {method}.",
        "Censoring was assumed independent of each patient's whole path.",
    ]
    said += [f"Time was counted up to {horizon}."] if horizon else []
    return Told(
        methods=said,
        covers=["horizon"] if horizon else [],
        counted=[counted_in(paths)],
        resampled=drawn(cluster),
    )


def of_q_twist(group: str, names: tuple[str, str], shared: bool, sizes: Sequence[int]) -> Told:
    """How the two arms were compared."""
    how = f"as two values of {group} in one model" if shared else "with a model fitted to each"
    said = (
        f"We compared {named(names[1])} ({count(sizes[1], 'patient')}) against {named(names[0])} "
        f"({count(sizes[0], 'patient')}), {how}. Q-TWiST is the sum over the states of the "
        "expected time in each, times its utility."
    )
    return Told(methods=[said], references=[Q_TWIST], covers=["arms", "sensitivity"])
