"""From flags to the arguments of `cost_effectiveness`."""

from dataclasses import replace
from typing import Any

from jaxcost.cli import values
from jaxcost.cli.inputs import Flags, further_table, given, reading, refuse
from jaxcost.errors import DataError

AS_THEY_ARE = (
    "horizon", "comparator", "effect", "effect_unit", "wtp", "method", "discount",
    "effect_discount", "compounding", "level", "variance", "cluster", "intervals", "totals",
    "convention", "discount_step",
)  # fmt: skip
ADJUSTMENT = (
    "adjust", "adjust_cost", "adjust_effect", "model", "model_cost", "model_effect",
    "propensity", "weights", "subgroup",
)  # fmt: skip
OUR_IMPUTATION = ("impute", "predictors", "imputations", "iterations", "donors", "plain_matching")
ELSEWHERE = ("imputed", "imputed_sheet", "imputed_column")
DEPARTURES = ("shift", "scale")
MISSING = ("complete_cases", *OUR_IMPUTATION, *ELSEWHERE, *DEPARTURES, "seed")


def arguments_of(flags: Flags) -> dict[str, Any]:
    """Those that the flags give. The rest keep the library's defaults."""
    found = {name: _by_outcome(flags, name) for name in ("adjust", "model")}
    found["missing"] = _missing(flags)
    own = given(flags, *AS_THEY_ARE, "propensity", "weights", "subgroup")
    return own | given(found, *found)


def _by_outcome(flags: Flags, name: str) -> Any:
    both, each = flags[name], {x: flags[f"{name}_{x}"] for x in ("cost", "effect")}
    if not (each := given(each, *each)):
        return both
    if len(each) == 2:
        refuse(flags, (name,), f"does nothing beside --{name}-cost and --{name}-effect")
    return each if both is None else {"cost": both, "effect": both} | each


def _missing(flags: Flags) -> Any:
    from jaxcost import Imputation, Imputed
    from jaxcost.tables.columns import folded
    from jaxcost.tables.options import Roles
    from jaxcost.tables.reader import column_names

    elsewhere = further_table(flags, "imputed")
    chosen = {"--complete-cases": flags["complete_cases"], "--impute": flags["impute"]}
    if len(ways := [x for x, own in (chosen | {"--imputed": elsewhere}).items() if own]) > 1:
        raise DataError(f"Choose one of {' and '.join(ways)}. A --scenario can show the other.")
    if not flags["impute"]:
        refuse(flags, OUR_IMPUTATION, "belongs to an imputation: add --impute")
    if elsewhere is None:
        refuse(flags, ELSEWHERE, "belongs to data imputed elsewhere: add --imputed FILE")
    changes: Any = {x: values.departures(f"--{x}", flags.get(x, ())) for x in DEPARTURES}
    if flags["impute"]:
        sizes = given(flags, "imputations", "iterations", "donors", "seed")
        sizes["corrected"] = not flags["plain_matching"]
        return Imputation(flags["predictors"] or "1", **sizes, **changes)
    if elsewhere is None:
        refuse(flags, DEPARTURES, "changes imputed values: add --impute or --imputed FILE")
        return "complete_case" if flags["complete_cases"] else None
    numbered = flags["imputed_column"] or ".imp"
    with reading("imputed"):
        if folded(numbered) not in map(folded, column_names(elsewhere, Roles())):
            raise DataError(
                f"There is no column {numbered!r}. Name the one that numbers the sets as "
                "--imputed-column."
            )
    return Imputed(replace(elsewhere, where=flags["where"]), numbered, **changes)
