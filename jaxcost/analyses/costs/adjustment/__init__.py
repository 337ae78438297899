"""Means by arm that allow for covariates: regressions, propensity scores, weights and subgroups."""
