"""Almost-exact matching for causal inference."""
