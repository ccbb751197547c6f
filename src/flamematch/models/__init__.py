"""Models of the outcome and the treatment: prediction error (PE) for `match`, and scores for `estimate`."""
