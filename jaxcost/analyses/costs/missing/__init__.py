"""Missing costs, utilities and covariates: complete cases, imputation, and departures from it."""
