"""What is computed from finished matches: effects, balance and warnings."""
