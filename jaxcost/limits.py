"""The limits of size, and of the machine.

Each size is checked before the memory is asked for. docs/reference/limits.md lists them.
"""

import os
from typing import NamedTuple

from jaxcost.errors import DataError


class Limit(NamedTuple):
    """The most of something, and what to do about more."""

    most: int
    noun: str
    remedy: str

    def check(self, size: float, subject: str) -> None:
        """Refuse a size past the limit. `subject` begins the message, as in "The file has"."""
        if size > self.most:
            raise DataError(
                f"{subject} {size:,.0f} {self.noun}, and the limit is {self.most:,}. {self.remedy}"
            )


_OWN_FRAME = "Read the part that you need with pandas or polars, and pass that frame."

FILE_BYTES = Limit(2**34, "bytes", _OWN_FRAME)
UNPACKED_BYTES = Limit(2**31, "bytes", _OWN_FRAME)
UNPACKED_RATIO = Limit(200, "times its size", "Unpack it first, if it is what it should be.")
RATIO_FROM_BYTES = 2**28
"""A file that unpacks to less than this may be packed at any ratio."""
COLUMNS = Limit(50_000, "columns", _OWN_FRAME)
CELLS = Limit(2_000_000_000, "cells", _OWN_FRAME)
SHEET_CELLS = Limit(100_000_000, "cells", "Clear the stray cells far from the table.")
LEVELS = Limit(2000, "levels", "If it is an id, use it as strata or as a cluster.")
COEFFICIENTS = Limit(5000, "coefficients", "Use fewer terms or levels.")
MATRIX_CELLS = Limit(2_000_000_000, "rows times coefficients", "Ask for fewer.")
INFLUENCE_CELLS = Limit(100_000_000, "units times estimates", "Ask the analysis for fewer times.")
ARMS = Limit(1000, "arms", "Check that it is the column of the arm.")
CATEGORIES = Limit(200, "categories", "Check the column of categories, or merge some.")
VISITS = Limit(500, "visits", "Give the time at which each visit was due, not when it took place.")
ANSWERS = Limit(500_000_000, "subjects times visits", "Merge some visits.")
STATES = Limit(100, "states", "Check the columns of the states, or merge some.")
TRANSITIONS = Limit(500, "transitions", "Merge some states.")
VALUES = Limit(1_000_000, "values", "Ask for fewer.")
POINTS = Limit(10_000_000, "points", "Ask for fewer times, profiles or costs.")
TIMES = Limit(10_000, "times", "Ask for fewer.")
INTERVALS = Limit(100_000, "intervals", "Ask for fewer.")
MULTIPLIERS = Limit(10_000_000, "draws", "Ask for fewer.")
REPLICATES = Limit(100_000_000, "replicates", "Run several studies, with different seeds.")
IMPUTATIONS = Limit(10_000, "imputations", "A few hundred are enough for any trial.")
IMPUTED_CELLS = Limit(100_000_000, "rows", "Ask for fewer imputations.")
ITERATIONS = Limit(1000, "iterations", "A chain that needs more has too many predictors.")
DONORS = Limit(1000, "donors", "From 3 to 10 are usual.")
DEPARTURES = Limit(1000, "values", "Ask for fewer: turning points are found between them.")
SCENARIOS = Limit(500, "scenarios", "Run them in several calls.")
OUTPUT_BYTES = Limit(2**34, "bytes", "Ask for fewer replicates, or return less from each.")
SIMULATED = Limit(50_000_000, "subjects", "Simulate several samples, with different seeds.")
PLANNED = Limit(1_000_000, "subjects an arm", "sample_size() extrapolates to larger trials.")


def cores() -> int:
    """The processor cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
