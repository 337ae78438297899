"""The models and the subjects that an adjusted analysis was asked for."""

from dataclasses import dataclass
from typing import NamedTuple

from jaxcost.analyses.costs.adjustment.subsets import Among, Between, Subset, title_of
from jaxcost.analyses.weighting.censoring import CensoringModel
from jaxcost.data.formula import formula_columns


class Outcome(NamedTuple):
    """The regression of the cost or of the effect. The arm is added to its formula."""

    formula: str
    model: str


@dataclass(frozen=True)
class Models:
    """The checked options. With none, they ask for plain means."""

    cost: Outcome | None = None
    effect: Outcome | None = None
    propensity: str | None = None
    weights: str | None = None
    subgroup: Subset = ()
    censoring: CensoringModel | None = None
    split: tuple[Among | Between, ...] = ()
    """If there are any, the analysis is done within each."""
    by_category: bool = False
    """Whether the outcomes are each category's cost and the whole cost."""

    @property
    def outcomes(self) -> dict[str, Outcome]:
        """The regressions that are fitted, of "cost" and of "effect"."""
        both = {"cost": self.cost, "effect": None if self.by_category else self.effect}
        return {name: outcome for name, outcome in both.items() if outcome is not None}

    @property
    def subsets(self) -> tuple[Subset, ...]:
        """Those of whom each set of means is wanted."""
        return tuple((*self.subgroup, part) for part in self.split) or (self.subgroup,)

    @property
    def model_formulas(self) -> tuple[str, ...]:
        """Of the regressions and the propensity score."""
        given = [*(x.formula for x in (self.cost, self.effect) if x), self.propensity]
        return tuple(dict.fromkeys(x for x in given if x is not None))

    @property
    def formulas(self) -> tuple[str, ...]:
        """Those, and the terms that tell the subgroups apart."""
        terms = (term for x in (*self.subgroup, *self.split) for term in x.terms)
        return tuple(dict.fromkeys([*self.model_formulas, *terms]))

    @property
    def columns(self) -> tuple[str, ...]:
        """Those of the subjects that it reads, the arm among them if a formula names it."""
        names = [name for formula in self.model_formulas for name in formula_columns(formula)]
        names += [condition.column for condition in (*self.subgroup, *self.split)]
        return tuple(dict.fromkeys([*names, *([self.weights] if self.weights else [])]))

    @property
    def subgroup_title(self) -> str:
        """The subgroup in words, as in "age is 65 or more"; empty if there is none."""
        return title_of(self.subgroup)

    @property
    def plain(self) -> bool:
        """Whether nothing is asked for, unless it is a model of censoring."""
        return not (self.model_formulas or self.weights or self.subgroup)
