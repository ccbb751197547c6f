"""The figures: each is drawn from saved tables alone."""
