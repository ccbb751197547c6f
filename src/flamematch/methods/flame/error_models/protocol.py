"""What the search asks of an error model."""

from typing import Protocol

import numpy as np


class ErrorModel(Protocol):
    """PE is the treated arm's mean squared error plus the control arm's, on the holdout."""

    pe_none: float  # with no covariate
    pe_all: float  # with every covariate
    pe_unseen: float  # an estimate of the same on rows that the model was not fitted to

    def pe_without(self, sets: np.ndarray) -> np.ndarray:
        """For each row of covariates, the PE if they too were dropped."""

    def drop(self, covariate: int) -> None: ...
