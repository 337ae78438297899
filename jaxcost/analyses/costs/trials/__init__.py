"""Comparisons that are adjusted, weighted or imputed, and those of totals and visits."""
