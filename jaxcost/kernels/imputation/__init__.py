"""Multiple imputation by chained equations, and estimators on the completed data."""
