"""What a report says of a multi-state model, and of the questions put to it."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from jaxcost.analyses.multistate.fitting.state_fit import StateFit
from jaxcost.analyses.multistate.values.price_words import amounts_in_words, utilities_in_words
from jaxcost.analyses.multistate.values.prices import Price
from jaxcost.analyses.multistate.values.utilities import Utilities
from jaxcost.analyses.regression.description import of_fit as of_regression
from jaxcost.analyses.regression.preparation import Prepared
from jaxcost.analyses.results.told import Counted, Told, drawn, joined
from jaxcost.analyses.results.wording import discounting, duration, listed, named
from jaxcost.data.multistate.sojourns import Sojourns, States
from jaxcost.data.profiles import read_profiles
from jaxcost.inference.inputs.uncertain import Amount, factored
from jaxcost.kernels.multistate.predictions.timings import Payments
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


def of_utilities(utilities: Utilities | Sequence[Price], unit: str | None = None) -> Told:
    """The weight of each state."""
    prices = utilities.prices() if isinstance(utilities, Utilities) else utilities
    shown = utilities_in_words(prices, unit)
    each = listed(f"{x} in {named(name, 'state')}" for name, x in shown.items())
    known = not any(isinstance(factored(x.amount)[0], Amount) for x in prices)
    said = f"Time was weighted by utilities{' that were taken as known' * known}: {each}."
    return Told(methods=[said], covers=["utilities", "effect"])


def of_span(unit: str | None, horizon: Any, discount: Any, compounding: str) -> Told:
    """The horizon and the discounting of an expected time."""
    span = "over all of life" if horizon is None else f"up to {duration(float(horizon), unit)}"
    said = [f"Time was counted {span}.", discounting({"effects": float(discount)}, compounding)]
    return Told(methods=said, covers=["horizon", "discount"])


def of_prices(prices: Sequence[Price], unit: str | None) -> Told:
    """The costs and one-off losses of a present value, with any regressions that gave them."""
    fits = {id(x.amount.fit): x.amount for x in prices if isinstance(x.amount, Prepared)}
    said = [f"The costs were {listed(amounts_in_words([x for x in prices if x.is_cost], unit))}."]
    if losses := amounts_in_words([x for x in prices if x.is_loss], unit):
        said.append(f"The one-off losses, in QALYs, were {listed(losses)}.")
    if any(isinstance(x.timing, Payments) and x.timing.times != 1 for x in prices):
        said.append("Each payment of a schedule was discounted from the time when it was due.")
    parts = [Told(methods=said, covers=["prices"])]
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


def of_groups(group: str, shared: bool) -> Told:
    """How each group got its estimates."""
    said = f"The model was fitted apart for each value of {group}."
    return Told(
        methods=[f"One model gave predictions for each value of {group}." if shared else said]
    )


def of_q_twist(group: str, names: Sequence[str], shared: bool, sizes: Sequence[int]) -> Told:
    """How the arms were compared with the first."""
    values = "two values" if len(names) == 2 else "values"
    how = f"as {values} of {group} in one model" if shared else "with a model fitted to each"
    old, *new = (f"{named(x)} ({count(n, 'patient')})" for x, n in zip(names, sizes, strict=True))
    said = (
        f"We compared {listed(new)} against {old}, {how}. Q-TWiST is the sum over the states of "
        "the expected time in each, times its utility."
    )
    return Told(methods=[said], references=[Q_TWIST], covers=["arms", "sensitivity"])
