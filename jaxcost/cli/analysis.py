"""What `cea` and `trial` do once their flags are parsed."""

import re
import warnings
from collections.abc import Callable, Mapping
from inspect import signature
from typing import TYPE_CHECKING, Any, TypeAlias

from jaxcost.cli import output, translation, values
from jaxcost.cli.inputs import Flags, Input, files, given, refuse
from jaxcost.cli.output import check_outputs
from jaxcost.cli.scenarios import FOR_THE_WHOLE, Variation, read_variations
from jaxcost.errors import DataError, naming

if TYPE_CHECKING:
    from jaxcost import MeanCost, Scenarios, TrialEffectiveness

Read: TypeAlias = Callable[[Flags], Input]
_OF_ANALYSIS = (*translation.AS_THEY_ARE, *translation.ADJUSTMENT, *translation.MISSING)
_OF_THE_BASE = re.compile("base|primary|main|reference", re.IGNORECASE)
"""Any other name over no changes is more likely a row that was left unfinished."""
_OF_COMPARISON = (
    "wtp", *translation.ADJUSTMENT, "tipping_point", "subgroups_by", "scenario", "scenarios",
    "scenarios_sheet",
)  # fmt: skip


def _check_outputs(flags: Flags, *others: Flags) -> None:
    inputs = [name for own in (flags, *others) for name in files(own)]
    check_outputs(flags["destination"], flags["report"], flags["currency"], *inputs)
    if flags["output"] != "csv":
        refuse(flags, ("table",), "picks the table for --format csv. Add that, or leave it out")


def describe(flags: Flags, read: Read) -> tuple[str, ...]:
    """Show the data and what they lack, and return the warnings that were shown."""
    shown = ("describe", "cluster", "output", "destination", "table", "report", "currency")
    unused = tuple(x for x in (*_OF_ANALYSIS, *FOR_THE_WHOLE) if x not in shown)
    refuse(flags, unused, "is for an analysis, and --describe does none. Leave one of them out")
    _check_outputs(flags)
    return output.show_data(read(flags), flags)


def analyse(flags: Flags, read: Read) -> tuple[str, ...]:
    """Run all that the flags ask for, deliver it, and return the warnings that were shown."""
    import jaxcost as jc
    from jaxcost.analyses.results.result import SKEWED, warned
    from jaxcost.cli.tables import Further

    variations, notes = read_variations(flags)
    others = [x.flags for x in variations.values()]
    _check_outputs(flags, *others)
    resampling = _resampling(flags, others)
    if resampling.get("interval") == "studentized":
        warnings.filterwarnings("ignore", SKEWED)
    tipping = [values.tipping_point(text) for text in flags.get("tipping_point", ())]
    if not flags["wtp"]:
        refuse(flags, ("tipping_point",), "needs a willingness to pay: add --wtp")
    if not given(flags, "impute", "imputed", "imputed_sheet"):
        refuse(flags, ("tipping_point",), "changes imputed values: add --impute or --imputed FILE")
    options, source = translation.arguments_of(flags), read(flags)

    if not source.data.categories:
        why = "needs categories: name several columns of costs, or give a --price-category"
        refuse(flags, ("by_category",), why)

    result: TrialEffectiveness | MeanCost
    further = Further()
    if not _compares(flags, source):
        result = jc.mean_cost(source.data, **options)
    elif not variations:
        result = jc.cost_effectiveness(source.data, **options)
    else:
        found = _scenarios(flags, variations, read, options | {"data": source.data})
        found = found.bootstrap(**resampling) if resampling else found
        result, further.scenarios = found.base, found
    if resampling and not variations:
        result = result.bootstrap(**resampling)

    if flags["by_category"]:
        further.categories = result.by_category()
    if isinstance(result, jc.TrialEffectiveness):
        for text in dict.fromkeys(flags["subgroups_by"]):
            with naming(f"--subgroups-by {text}"):
                further.subgroups[text] = result.subgroups(*values.split(text))
        prices = result.settings["wtp"]
        further.tipping = [result.tipping_point(wtp, **own) for own in tipping for wtp in prices]
    return output.show_analysis(warned(result, notes), further, source, flags)


def _resampling(flags: Flags, others: list[Flags]) -> dict[str, Any]:
    """The arguments of the bootstrap, or none."""
    if flags["bootstrap"] is not None:
        return {"replicates": flags["bootstrap"]} | given(flags, "interval", "seed")
    imputes = any(own["impute"] for own in (flags, *others))
    if given(flags, "interval") or (given(flags, "seed") and not imputes):
        raise DataError("--interval and --seed belong to a bootstrap: add --bootstrap 2000.")
    return {}


def _compares(flags: Flags, source: Input) -> bool:
    """Whether there are arms to compare in cost and effect, and not only means to estimate."""
    arms = source.data.arms
    if flags["comparator"] is None and len(arms) > 1:
        raise DataError(f"Name the --comparator, one of the arms {', '.join(arms[:20])}.")
    if flags["comparator"] is None:
        refuse(flags, _OF_COMPARISON, "needs arms to compare: add --group and --comparator")
    elif not source.has_effect:
        refuse(flags, _OF_COMPARISON, "needs an effect beside the costs: add --utility or --qaly")
    return flags["comparator"] is not None and source.has_effect


def _scenarios(
    base: Flags, variations: Mapping[str, Variation], read: Read, options: dict[str, Any]
) -> "Scenarios":
    """The data are read again only for a scenario that changes how they are read."""
    import jaxcost as jc

    defaults = {x.name: x.default for x in signature(jc.cost_effectiveness).parameters.values()}
    changes: dict[str, dict[str, Any]] = {}
    for name, (flags, stated, about) in variations.items():
        differ = {x for x in flags if given(flags, x) != given(base, x)}
        with naming(f"scenario {name!r}"):
            own = defaults | translation.arguments_of(flags)
            again = any(x == "cluster" or x not in _OF_ANALYSIS for x in differ)
            own["data"] = read(flags).data if again else options["data"]
        if not differ & {*translation.MISSING, "where"}:
            own["missing"] = options.get("missing")
        before = defaults | options
        changes[name] = {x: own[x] for x in own if x in stated - {"missing"} or own[x] != before[x]}
        changes[name]["about"] = about
        if not differ and len(changes) == 1 and _OF_THE_BASE.match(name):
            changes[name] = {}
    return jc.scenarios(variations=changes, **options)
