"""Models that give the prediction error (PE) of a set of covariates on the holdout."""
