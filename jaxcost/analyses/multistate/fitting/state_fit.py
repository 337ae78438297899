"""A fitted multi-state model, and its hazards for a profile."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from jaxcost import arguments
from jaxcost.analyses.multistate.curves.sources import Source
from jaxcost.analyses.multistate.fitting.options import PREVIOUS
from jaxcost.analyses.multistate.fitting.transitions import Transition
from jaxcost.arguments import Options
from jaxcost.data.multistate.sojourns import Sojourns, States
from jaxcost.data.profiles import read_profiles, warn_outside
from jaxcost.data.survival.empty_stretches import Stretches
from jaxcost.errors import DataError
from jaxcost.inference.models.populations import Population
from jaxcost.inference.samples import Design, Sample
from jaxcost.kernels.multistate.fitting.estimator import (
    HazardEstimator,
    Profile,
    StateArrays,
)
from jaxcost.tables.columns import Floats, column, find_column, show, some


@dataclass(frozen=True, eq=False)
class StateFit:
    """A fitted model."""

    paths: Sojourns
    states: States
    options: Options
    transitions: list[Transition]
    estimator: HazardEstimator
    arrays: StateArrays
    parameters: Floats
    plan: Design
    population: Population
    variance: str
    last_seen: Floats
    """[living state] On the model's clock."""
    empty: Stretches | None
    log_likelihood: float
    warnings: tuple[str, ...]

    @property
    def free_parameters(self) -> int:
        """How many there are, with each shared coefficient counted once."""
        tied = self.arrays.tied
        return len(self.parameters) - (0 if tied is None else tied.shape[0] - tied.shape[1])

    def blank_profile(self) -> Profile:
        """A profile for questions that need none."""
        widths = [0 if t.fit is None else t.fit.data.x.shape[1] for t in self.transitions]
        zeros = tuple(np.zeros(width) for width in widths)
        centres = np.array([own.centre for own in self.transitions])
        return Profile(zeros, zeros, centres, np.zeros(self.states.graph.living))

    def columns(self) -> dict[str, list[Any]]:
        """Each covariate that a profile must give, with the values that it is fitted to."""
        found: dict[str, list[Any]] = {}
        for fit in (own.fit for own in self.transitions if own.fit is not None):
            for name in (x for x in fit.coding.columns if x != PREVIOUS):
                found.setdefault(name, []).append(column(fit.spells.frame, name))
        return found

    @property
    def errors(self) -> str:
        """The kind of standard errors."""
        robust, cluster = (
            self.variance == "robust" or not len(self.parameters),
            self.options.cluster,
        )
        kind = "robust errors" if robust else "delta-method errors"
        return kind + (f", clustered by {cluster}" if cluster else "")

    def hazards(self, profile: Profile) -> Source:
        """The hazards for a coded profile."""
        robust = self.variance == "robust"
        return Source(
            self.estimator.process,
            Sample(self.estimator, (self.parameters, (self.arrays, profile)), self.plan),
            None if robust else self.arrays.covariance,
            self.last_seen,
            self.errors,
            population=self.population,
            empty=self.empty,
            followed=float(self.paths.stop.max()),
        )

    def source(self, profile: Any, initial: Any) -> Source:
        """The hazards for a user's profile, with any warning about it."""
        frame, needed = read_profiles(profile), self.columns()
        if len(frame) > 1:
            raise DataError(f"profile has {len(frame)} rows. Give one at a time.")
        if absent := [repr(name) for name in needed if name not in frame]:
            raise DataError(f"The model has covariates: give {some(absent, most=20)} in profile=.")
        known = self.paths.with_columns(frame.columns).frame
        if strangers := [name for name in frame if find_column(known, name) is None]:
            hint = arguments.suggestion(strangers[0], list(needed))
            raise DataError(f"profile gives {strangers[0]!r}, which is not in the data.{hint}")
        if profile is not None and len(frame.columns) and not needed:
            raise DataError("The model has no covariates, so a profile would change nothing.")
        coded = [own.code(frame) for own in self.transitions]
        start = (
            np.zeros(len(self.states.living)) if initial is None else self.states.initial(initial)
        )
        x, direction = tuple(x[0] for x, _ in coded), tuple(unit for _, unit in coded)
        own = self.blank_profile()._replace(x=x, direction=direction, initial=start)
        notes = warn_outside(frame, {name: pd.concat(parts) for name, parts in needed.items()})
        return replace(self.hazards(own), warnings=notes)

    def describe(self, profile: Any, initial: Any) -> list[str]:
        """The lines of a summary that say what a prediction is from, and for whom."""
        kinds = dict.fromkeys(own.choice.title for own in self.transitions)
        lines = [f"Model: {', '.join(kinds)} hazards on the {self.options.clock} clock"]
        if (used := self.columns()) and profile is not None:
            values = read_profiles(profile).iloc[:1]
            given = (f"{name} = {show(values[name].iloc[0])}" for name in used if name in values)
            lines.append(f"Profile: {', '.join(given)}")
        return lines + ([f"Initial state: {initial}"] if initial is not None else [])
