"""Trials whose outcomes are totals, or questionnaires at visits. They may have holes."""
