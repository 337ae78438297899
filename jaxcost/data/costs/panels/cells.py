"""A trial's answers as cells, of which each subject's total cost and effect are weighted sums."""

from typing import NamedTuple

import numpy as np

from jaxcost.tables.columns import Flags, Floats


class Cell(NamedTuple):
    """One thing that is asked of every subject: a total, or a utility or a cost at one visit."""

    name: str
    """For messages and plots, as in "utility at 6 months"."""
    kind: str
    """"cost", "utility" or "qaly"."""
    category: str | None
    """Of a cost after baseline, if costs have categories."""
    time: float | None
    """As scheduled. It is 0 at baseline, and None for a total."""
    total: int
    """The total that it adds to: its category's position, or the last for the effect."""
    column: str | None = None
    """The covariate that holds the same values, as `baseline_utility` does."""


class Cells(NamedTuple):
    """The answers under one horizon and one way of discounting. Subjects are in the data's order.

    The totals are the cost of each category, and then the effect. Without categories there are two.
    """

    cells: tuple[Cell, ...]
    values: Floats
    """[subject, cell] NaN where an answer is missing."""
    shares: Floats
    """[subject, cell] What one unit adds to the cell's total. Zero if the cell does not count."""
    dead: Flags
    """[subject, cell] Whether the subject had died by then. Such a cell is never missing."""
    known: Floats
    """[subject, total] What no cell holds, such as the time alive when that is the effect."""

    @property
    def lacking(self) -> Flags:
        """[subject, cell] The missing answers that a total needs."""
        return np.isnan(self.values) & (self.shares != 0)

    @property
    def adding(self) -> Floats:
        """[cell, total] One where the cell adds to the total."""
        return np.eye(self.known.shape[1])[[cell.total for cell in self.cells]]

    def totals(self) -> Floats:
        """[subject, total] With nothing counted for a missing answer."""
        return self.known + (np.nan_to_num(self.values) * self.shares) @ self.adding
