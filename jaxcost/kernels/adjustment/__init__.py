"""Each arm's means, standardised by regressions and weighted by propensity scores."""
