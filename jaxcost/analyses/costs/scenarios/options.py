"""Each scenario's options: checked before any runs, and told apart from the base case's."""

import warnings
from collections.abc import Mapping
from inspect import Parameter, signature
from typing import Any, NamedTuple

from jaxcost import arguments, limits
from jaxcost.analyses.costs.adjustment.options import read_adjustment
from jaxcost.analyses.costs.effectiveness import cost_effectiveness
from jaxcost.analyses.costs.missing.options import Imputation, Imputed, as_setting, read_missing
from jaxcost.analyses.decisions.arms import wtp_values
from jaxcost.analyses.results.settings import plain
from jaxcost.arguments import Options
from jaxcost.data.costs.container import costs_of
from jaxcost.data.costs.settings import cost_settings
from jaxcost.errors import DataError, DataWarning, naming

BASE = "Base case"
_DEFAULTS = {x.name: x.default for x in signature(cost_effectiveness).parameters.values()}
_ADJUSTMENT = ("adjust", "model", "propensity", "weights", "subgroup", "censoring")


class Scenario(NamedTuple):
    """One analysis that is yet to run."""

    name: str
    options: dict[str, Any]
    """All that were given for it, the base case's and the data too."""
    stated: tuple[str, ...] = ()
    """Those that it gave itself."""
    changed: bool = False
    about: str = ""
    """How it differs from the base case, in words."""


def place(name: str) -> str:
    """A scenario, as an error names it."""
    return "the base case" if name == BASE else f"scenario {name!r}"


def read_scenarios(variations: object, base: dict[str, Any]) -> list[Scenario]:
    """The base case, and then each variation."""
    if not isinstance(variations, Mapping) or not variations:
        raise DataError(
            "Give the scenarios by name, each with the options that it changes, as in "
            "{'No discounting': {'discount': 0}}."
        )
    limits.SCENARIOS.check(len(variations), "There are")
    found = [Scenario(BASE, base)]
    with naming(place(BASE)):
        effect = _check(base)
    for at, (name, changes) in enumerate(variations.items()):
        if not isinstance(name, str) or not name.strip():
            raise DataError(f"A scenario's name must be text, and not {name!r}.")
        if at == 0 and isinstance(changes, Mapping) and not changes:
            found[0] = found[0]._replace(name=name)
        elif name.strip().casefold() == found[0].name.strip().casefold():
            raise DataError(f"{name!r} is the name of the base case. Give the scenario another.")
        else:
            with naming(place(name)):
                found.append(_variation(name, changes, base, effect))
    if len(found) < 2:
        raise DataError("There is only the base case. Add a scenario that changes an option.")
    if len({x.options.get("wtp") is None for x in found}) > 1:
        raise DataError(
            "Some scenarios have a willingness to pay and some have none. Give the base case a "
            "wtp=, which a scenario may replace but not remove."
        )
    return found


def _variation(name: str, changes: object, base: dict[str, Any], effect: str) -> Scenario:
    if not isinstance(changes, Mapping):
        raise DataError("Its options must be a dictionary, such as {'discount': 0}.")
    options = base | {key: value for key, value in changes.items() if key != "about"}
    if not isinstance(about := changes.get("about", ""), str):
        raise DataError("about must be text that says what the scenario changes.")
    new, old = options | {"effect": _check(options)}, _DEFAULTS | base | {"effect": effect}
    stated = tuple(key for key in changes if key != "about")
    named = dict.fromkeys((*stated, "effect"))
    said = "; ".join(filter(None, (_change(x, new[x], old[x]) for x in named)))
    return Scenario(name, options, stated, bool(said), about or said or "nothing")


def _check(options: dict[str, Any]) -> str:
    """Refuse what is plainly wrong, and return the effect, whose default depends on the data."""
    for name in (x for x in options if x not in _DEFAULTS):
        raise DataError(f"There is no option {name!r}.{arguments.suggestion(name, _DEFAULTS)}")
    given = _DEFAULTS | options
    if given["comparator"] is Parameter.empty:
        raise DataError("Name the arm that the others are compared with, as comparator=.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # The analysis itself gives them.
        trial = costs_of(given["data"]).named_as(given["comparator"])
        settings = cost_settings(trial, Options.of(cost_effectiveness, given), holes=True)
        trial.find_comparator(given["comparator"])
        read_adjustment(*(given[name] for name in _ADJUSTMENT))
        read_missing(given["missing"])
        wtp_values(given["wtp"])
    return str(settings.effect)


def _change(name: str, new: Any, old: Any) -> str:
    """How an option differs, or nothing."""
    if name == "data":
        return "" if new is old else "other data"
    if name == "missing":
        return _change_of_missing(new, old)
    if plain(new) == plain(old):
        return ""
    return f"{name.replace('_', ' ')}: {_range(new) if name == 'subgroup' else _words(plain(new))}"


def _change_of_missing(new: Any, old: Any) -> str:
    if not isinstance(new, Imputation | Imputed):
        return "" if new == old else "complete cases" if new else "no rule for missing values"
    if type(new) is type(old):
        said = ["other imputed data"] if _table(new) is not _table(old) else []
    elif isinstance(new, Imputed):
        said, old = ["data imputed elsewhere"], Imputed(None, new.imputation)
    else:
        said, old = ["multiple imputation"], Imputation()
    now, before = (dict(as_setting(x)) for x in (new, old))  # type: ignore[arg-type]
    names = {"formula": "imputation's predictors", "imputation": "column of the sets"}
    said += [f"{names.get(x, x)}: {_words(own)}" for x, own in now.items() if own != before[x]]
    return "; ".join(said)


def _table(missing: Imputation | Imputed) -> object:
    return getattr(missing, "table", None)


def _range(subgroup: Any) -> str:
    """A subgroup, in which a tuple is a range and a list holds levels."""
    if not isinstance(subgroup, Mapping):
        return _words(subgroup)
    said = []
    for column, own in subgroup.items():
        ends = zip(("from", "below"), own, strict=True) if isinstance(own, tuple) else ()
        bounds = " and ".join(f"{word} {_words(plain(x))}" for word, x in ends if x is not None)
        said.append(f"{column} {bounds or _words(plain(own))}")
    return ", ".join(said)


def _words(value: Any) -> str:
    if isinstance(value, Mapping):
        return ", ".join(
            f"{key} ({_words(own)})"
            if isinstance(own, Mapping | list)
            else f"{key} = {_words(own)}"
            for key, own in value.items()
        )
    if isinstance(value, list):
        return ", ".join(map(_words, value))
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
