"""One transition's fit, and how it codes a profile."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxcost.analyses.multistate.fitting.options import PREVIOUS, Choice
from jaxcost.analyses.survival.cox_fitting import CoxHazards
from jaxcost.analyses.survival.hazard_fits import HazardFit
from jaxcost.tables.columns import Floats


class Transition(NamedTuple):
    """One transition's model, with its own fit if it has parameters."""

    choice: Choice
    fit: HazardFit | None

    @property
    def centre(self) -> float:
        """The length of the sojourn before at which steps are taken: its mean.

        Steps are probabilities there, and are raised to a power elsewhere. Far from the data, as 0
        may be, they could pass 1.
        """
        if not (isinstance(self.fit, CoxHazards) and self.choice.dependent):
            return 0.0
        return float(self.fit.spells.frame[PREVIOUS].mean())

    def code(self, frame: pd.DataFrame) -> tuple[Floats, Floats]:
        """Rows as the kernel takes them, after a sojourn of length zero; and what a unit adds."""
        if self.fit is None:
            return np.zeros((len(frame), 0)), np.zeros(0)
        at_zero = self.fit.code(frame.assign(**{PREVIOUS: 0.0}))
        return at_zero, self.fit.code(frame.iloc[:1].assign(**{PREVIOUS: 1.0}))[0] - at_zero[0]
