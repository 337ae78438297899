"""Named variations of a cost-effectiveness analysis, side by side."""
