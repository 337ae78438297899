"""The argument `missing`: how an analysis deals with what was not answered."""

from collections.abc import Mapping
from copy import deepcopy
from dataclasses import KW_ONLY, dataclass, fields
from typing import Any, TypeAlias

from jaxcost import arguments, limits
from jaxcost.analyses.costs.missing.departures import ByOutcome, check_departure
from jaxcost.analyses.results.settings import plain
from jaxcost.data.formula import formula_columns
from jaxcost.data.formula_functions import refuse_offset
from jaxcost.errors import DataError
from jaxcost.tables.options import Table

COMPLETE_CASE = "complete_case"


@dataclass(frozen=True, eq=False)
class Imputation:
    """Multiple imputation by chained equations, to give an analysis as `missing=`.

    Each arm is imputed by itself, visit by visit, by predictive mean matching. A missing answer is
    copied from a subject of the same arm with a like prediction, so zeros, ceilings and skew stay.
    The predictors are all other costs and utilities, the analysis's own covariates, and death.
    Missing covariates are imputed too. With `cluster=`, each model has a random intercept. The
    analysis is run on every completed set, and the results are pooled by Rubin's rules.

    Without `shift` or `scale` it assumes that answers are missing at random, given the predictors.

    Args:
        formula: More baseline covariates that predict the answers or their absence, as in "age +
            sex". The default, "1", adds none.
        imputations: The number of completed data sets.
        iterations: The rounds through all variables that make each of them.
        donors: The number of nearest subjects, of whom one is drawn.
        seed: Imputation i depends on the data, the seed and i alone.
        corrected: Move each donor's answer by the gap between the two subjects' predictions, to the
            nearest observed value. That removes the bias that matching has when those who did not
            answer are more extreme than most who did. Zeros and ceilings do not move, and a few
            values may go beyond the observed range. False is plain matching, as in R's mice.
        shift: What to add to each imputed answer after baseline, by "utility", "qaly" or "cost".
            Each is a number, or numbers by arm, as in `{"utility": {"new": -0.05}}`. A cost is an
            answer for one visit and one category.
        scale: What to multiply them by, before any shift, as in `{"cost": 1.1}`.

    Raises:
        DataError: If the formula is not valid or has an offset; there are fewer than 2
            `imputations` or `iterations`, or no `donors`; `shift` or `scale` does not name its
            outcomes; or a scale is negative.

    >>> Imputation("age + sex", shift={"utility": {"new": -0.05}}).imputations
    50

    Van Buuren (2007), Statistical Methods in Medical Research 16:219; Faria et al. (2014),
    PharmacoEconomics 32:1157.
    """

    formula: str = "1"
    _: KW_ONLY
    imputations: int = 50
    iterations: int = 10
    donors: int = 5
    seed: int = 0
    corrected: bool = True
    shift: ByOutcome | None = None
    scale: ByOutcome | None = None

    def __post_init__(self) -> None:
        formula_columns(self.formula)
        refuse_offset(self.formula)
        if not isinstance(self.corrected, bool):
            raise DataError(f"corrected must be True or False, not {self.corrected!r}.")
        _settle(
            self,
            imputations=arguments.whole("imputations", self.imputations, 2, limits.IMPUTATIONS),
            iterations=arguments.whole("iterations", self.iterations, 2, limits.ITERATIONS),
            donors=arguments.whole("donors", self.donors, 1, limits.DONORS),
            seed=arguments.whole("seed", self.seed, 0),
        )


@dataclass(frozen=True, eq=False)
class Imputed:
    """Data sets that were completed elsewhere, as by R's mice or Stata's mi, for `missing=`.

    The analysis is run on every set, and the results are pooled by Rubin's rules. The table is
    read, and checked against the data, when the analysis runs.

    Args:
        table: A file or a frame, with the sets one below another. Each has the layout and the
            column names of the data. A set numbered 0 is the incomplete original, and is skipped.
        imputation: The column that numbers the sets. Stata's `flong` style calls it "_mi_m".
        shift, scale: What to add to the imputed answers, and what to multiply them by, as in
            `Imputation`.

    Raises:
        DataError: If `shift` or `scale` does not name its outcomes, or a scale is negative.

    >>> Imputed("completed.csv").imputation
    '.imp'
    """

    table: Table
    imputation: str = ".imp"
    _: KW_ONLY
    shift: ByOutcome | None = None
    scale: ByOutcome | None = None

    def __post_init__(self) -> None:
        _settle(self)


def _settle(option: Imputation | Imputed, **checked: Any) -> None:
    for name in ("shift", "scale"):
        checked[name] = deepcopy(check_departure(name, getattr(option, name)))
    for name, value in checked.items():
        object.__setattr__(option, name, value)


Missing: TypeAlias = Imputation | Imputed | str | None


def read_missing(missing: object) -> Missing:
    """The checked argument."""
    if missing is None or isinstance(missing, Imputation | Imputed):
        return missing
    if isinstance(missing, str) and missing == COMPLETE_CASE:
        return missing
    given = "the class itself" if isinstance(missing, type) else repr(missing)
    raise DataError(
        f"missing must be jc.Imputation(), jc.Imputed(table) or 'complete_case', not {given}."
        + arguments.suggestion(missing, [COMPLETE_CASE])
    )


def as_setting(missing: Missing) -> Mapping[str, Any] | str | None:
    """The argument as `settings` shows it, with no data of patients."""
    if not isinstance(missing, Imputation | Imputed):
        return missing
    names = (field.name for field in fields(missing) if field.name != "table")
    method = "chained equations" if isinstance(missing, Imputation) else "imputed elsewhere"
    return {"method": method} | {name: plain(getattr(missing, name)) for name in names}
