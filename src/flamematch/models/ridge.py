"""The default error model: a ridge for each arm, fitted once from its Gram matrix and never refitted."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from flamematch.core.protocols import Moments
from flamematch.core.record import Uncertainty
from flamematch.models.contrasts import Contrasts
from flamematch.models.downdating import errors_without, remove_coefficients
from flamematch.models.features import Features

PENALTIES = 10 ** np.arange(-2, 5.1, 0.5)


@dataclass
class _ArmFit:
    n: int
    penalty: float
    inverse: np.ndarray  # of the penalised Gram matrix; its top left corner is the part still in use
    coefficients: np.ndarray
    objective: float  # the squared errors plus the penalty's share
    unseen_error: float
    root: np.ndarray  # of the full model's inverse


def prediction_variances(uncertainty: Uncertainty, weights: Sequence[np.ndarray]) -> list[float]:
    """For each arm, the variance of the sum of `weights[covariate][code]` times that category's effect."""
    contrasts = Contrasts(np.array([np.ptp(by_code) + 1 for by_code in uncertainty.features]))
    direction = contrasts.reduce(np.bincount(np.concatenate(uncertainty.features), np.concatenate(weights)))
    pairs = zip(uncertainty.errors, uncertainty.roots, strict=True)
    return [error * float(np.square(direction @ root).sum()) for error, root in pairs]


class RidgeModel:
    def __init__(self, features: Features, arms: Sequence[Moments]) -> None:
        contrasts = Contrasts(features.sizes)
        with _few_threads(contrasts.count):
            self._fits = [_fit(moments, contrasts) for moments in arms]
        # For each arm and covariate, each category's part in the full model's prediction.
        expanded = [contrasts.expand(fit.coefficients) for fit in self._fits]
        self.effects = [[by_feature[codes] for codes in features.by_code] for by_feature in expanded]
        errors, roots = [fit.unseen_error for fit in self._fits], [fit.root for fit in self._fits]
        self.uncertainty = Uncertainty(features.by_code, errors, roots)

        self._owners = np.repeat(np.arange(len(features.sizes)), features.sizes - 1).tolist()
        self._places: list[list[int]] = [[] for _ in features.sizes]
        for place, owner in enumerate(self._owners):
            self._places[owner].append(place)
        self.pe_none = sum(moments.squares / moments.n for moments in arms)
        self.pe_all = float(self.pe_without([()])[0])
        self.pe_unseen = sum(errors)

    def pe_without(self, sets: Sequence[Sequence[int]]) -> np.ndarray:
        places: list[int] = []
        ends = [0]
        for covariates in sets:
            for j in covariates:
                places += self._places[j]
            ends.append(len(places))
        blocks = np.array(places, np.int64), np.array(ends, np.int64), len(self._owners)
        control, treated = (
            errors_without(fit.inverse, fit.coefficients, fit.objective, fit.penalty, *blocks) / fit.n
            for fit in self._fits
        )
        return control + treated

    def drop(self, covariate: int) -> None:
        # From the back, since the last coefficient in use moves into each place that is freed.
        places = sorted(self._places[covariate], reverse=True)
        for fit in self._fits:
            removed = np.array(places, np.int64)
            fit.objective += remove_coefficients(fit.inverse, fit.coefficients, removed, len(self._owners))
        for place in places:
            last, owner = len(self._owners) - 1, self._owners.pop()
            if place != last:
                self._owners[place] = owner
                self._places[owner][self._places[owner].index(last)] = place
        self._places[covariate] = []


def _fit(moments: Moments, contrasts: Contrasts) -> _ArmFit:
    """Choose the penalty by generalised cross-validation."""
    n = moments.n
    totals = contrasts.reduce(moments.pair_counts.diagonal())
    gram = contrasts.reduce(contrasts.reduce(moments.pair_counts).T)
    gram -= np.outer(totals, totals / n)
    eigenvalues, vectors = np.linalg.eigh(gram)
    eigenvalues = np.maximum(eigenvalues, 0)
    targets = contrasts.reduce(moments.outcome_sums) @ vectors

    shrunk = eigenvalues + PENALTIES[:, None]
    objectives = moments.squares - (targets**2 / shrunk).sum(axis=1)
    errors = np.maximum(objectives - PENALTIES * ((targets / shrunk) ** 2).sum(axis=1), 0)
    spare = n - 1 - (eigenvalues / shrunk).sum(axis=1)
    # With less than one degree of freedom to spare, a fit passes through every row whatever the outcome.
    scores = np.where(spare >= 1, n * errors / np.maximum(spare, 1) ** 2, np.inf)
    best = int(np.argmin(scores))

    coefficients = vectors @ (targets / shrunk[best])
    vectors /= np.sqrt(shrunk[best])
    unseen_error = min(float(scores[best]), moments.squares / n)
    inverse = vectors @ vectors.T
    root = vectors.astype(np.float32)
    return _ArmFit(n, float(PENALTIES[best]), inverse, coefficients, objectives[best], unseen_error, root)


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()  # finding the libraries takes longer than a small fit


def _few_threads(size: int) -> AbstractContextManager[object]:
    """On all but a large matrix, BLAS threads gain nothing and then spin on the cores that matching needs."""
    return _thread_pools().limit(limits=1, user_api="blas") if size < 1_000 else nullcontext()
