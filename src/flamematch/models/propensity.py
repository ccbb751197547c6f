"""The log odds of treatment: a penalised logistic regression, and trees for what it misses."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from flamematch.models.basis import Block, design

_PENALTIES = 10 ** np.arange(3.5, -0.6, -0.5)
_NEWTON_STEPS = 3  # for each penalty, from the answer for the one before


@dataclass(frozen=True)
class Logistic:
    blocks: Sequence[Block]
    coefficients: np.ndarray

    def predict(self, matrix: np.ndarray) -> np.ndarray:
        return design(self.blocks, matrix) @ self.coefficients


def fit_logistic(
    blocks: Sequence[Block], matrix: np.ndarray, treated: np.ndarray
) -> tuple[Logistic, np.ndarray]:
    """Also each row's log odds as if it were left out (Rad and Maleki 2020), by which the penalty is chosen."""
    blocks = [block for block in blocks if block.kind != "curve"]
    features = design(blocks, matrix)
    coefficients = np.zeros(features.shape[1])
    coefficients[0] = np.log(treated.mean() / (1 - treated.mean()))
    fits = []
    for penalty in _PENALTIES:
        penalties = np.r_[0.1, np.full(len(coefficients) - 1, penalty)]
        for _ in range(_NEWTON_STEPS):
            chances = expit(features @ coefficients)
            weighted = features * np.sqrt(chances * (1 - chances))[:, None]
            inverse = np.linalg.inv(weighted.T @ weighted + np.diag(penalties))
            coefficients = coefficients + inverse @ (
                features.T @ (treated - chances) - penalties * coefficients
            )
        spreads = ((features @ inverse) * features).sum(axis=1)
        fitted = features @ coefficients
        left_out = fitted - spreads * (treated - expit(fitted)) / (1 - spreads * chances * (1 - chances))
        fits.append((np.logaddexp(0, (1 - 2 * treated) * left_out).mean(), coefficients, left_out))
        if len(fits) > 2 and not fits[-1][0] < fits[-2][0]:
            break
    _, coefficients, left_out = min(fits, key=lambda fit: fit[0])
    return Logistic(blocks, coefficients), left_out


def overlap(log_odds: np.ndarray, treated: np.ndarray) -> float:
    """The share of the treatment's variance that the covariates leave unexplained."""
    return float(np.mean((treated - expit(log_odds)) ** 2) / treated.var())
