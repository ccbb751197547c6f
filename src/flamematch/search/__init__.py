"""The search for the covariates to match on at each level."""
