"""Any scikit-learn regressor, cross-validated within each arm, as a model of prediction error."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from sklearn.dummy import DummyRegressor
from sklearn.model_selection import KFold
from tqdm import tqdm

from flamematch.core.regressors import fitted_copy, seeded_regressor
from flamematch.encoding.features import Features
from flamematch.errors import InputError
from flamematch.methods.flame.error_models.indicator_boosting import MAX_ROWS, predict_boosted

FOLDS = 5


def _folds(clusters: np.ndarray, seed: int, arm: str) -> np.ndarray:
    distinct, places = np.unique(clusters, return_inverse=True)
    if len(distinct) < 2:
        raise InputError(
            f"model needs two {arm} clusters in the holdout to cross-validate. Give a larger `holdout`."
        )
    folds = np.zeros(len(distinct), np.intp)
    splitter = KFold(min(FOLDS, len(distinct)), shuffle=True, random_state=seed % 2**32)
    for k, (_, unseen) in enumerate(splitter.split(distinct)):
        folds[unseen] = k
    return folds[places]


class _Arm(NamedTuple):
    held: np.ndarray  # the feature that each row has of each covariate
    outcome: np.ndarray
    weights: np.ndarray | None
    folds: np.ndarray


class CrossValidatedModel:
    def __init__(
        self,
        model: Any,
        features: Features,
        codes: np.ndarray,
        treated: np.ndarray,
        outcome: np.ndarray,
        carried: Mapping[str, np.ndarray],
        seed: int,
        progress: bool = False,
    ) -> None:
        self._regressor = seeded_regressor(model, seed)
        self._is_boosting = model == "boosting"
        self._progress = progress
        self._owners = np.repeat(np.arange(len(features.sizes)), features.sizes)
        self._kept = list(range(len(features.sizes)))
        self._known: dict[tuple[int, ...], float] = {}  # the ranking and the first level ask for the same PEs
        self._arms = []
        for arm, word in enumerate(("control", "treated")):
            rows = np.flatnonzero(treated == arm)
            if len(rows) < FOLDS:
                raise InputError(
                    f"model needs {FOLDS} {word} rows in the holdout to cross-validate, not {len(rows)}."
                )
            # Sorted, so that row order never changes the folds.
            keys = [*carried.values(), *codes.T, outcome]
            rows = rows[np.lexsort([key[rows] for key in keys])]
            held = np.column_stack([by_code[codes[rows, j]] for j, by_code in enumerate(features.by_code)])
            weights = carried["sampling_weight"][rows] if "sampling_weight" in carried else None
            clusters = carried["cluster"][rows] if "cluster" in carried else np.arange(len(rows))
            folds = _folds(clusters, seed, word)
            self._arms.append(_Arm(held, outcome[rows], weights, folds))
        self.pe_none = self._pe([])
        self.pe_all = self.pe_unseen = self._pe(self._kept)

    def pe_without(self, sets: np.ndarray) -> np.ndarray:
        shown = tqdm(sets, "Fitting the model", unit=" sets", leave=False, disable=not self._progress)
        return np.array([self._pe([j for j in self._kept if j not in gone]) for gone in shown])

    def drop(self, covariate: int) -> None:
        self._kept.remove(covariate)

    def _pe(self, covariates: list[int]) -> float:
        key = tuple(covariates)
        if key not in self._known:
            self._known[key] = sum(self._mean_square(arm, covariates) for arm in self._arms)
        return self._known[key]

    def _mean_square(self, arm: _Arm, covariates: list[int]) -> float:
        residuals = arm.outcome - self._predict(arm, covariates)
        return float(np.average(residuals**2, weights=arm.weights))

    def _predict(self, arm: _Arm, covariates: list[int]) -> np.ndarray:
        """Return each row's prediction from these covariates, by a model fitted to the other folds."""
        held, outcome, weights, folds = arm
        n = len(outcome)
        predicted = np.empty(n)
        splits = [folds == k for k in range(folds.max() + 1)]
        if covariates and self._is_boosting and weights is None and n - np.bincount(folds).min() <= MAX_ROWS:
            for unseen in splits:
                predicted[unseen] = predict_boosted(held[:, covariates], outcome, ~unseen)[unseen]
            return predicted
        indicators = np.zeros((n, len(self._owners)), bool)
        np.put_along_axis(indicators, held, True, axis=1)
        if covariates:
            matrix = indicators[:, np.isin(self._owners, covariates)].astype(float)
            regressor = self._regressor
        else:
            matrix = np.zeros((n, 1))
            regressor = DummyRegressor()
        try:
            for unseen in splits:
                seen_weights = None if weights is None else weights[~unseen]
                fitted = fitted_copy(regressor, matrix[~unseen], outcome[~unseen], seen_weights)
                predicted[unseen] = np.ravel(fitted.predict(matrix[unseen]))
        except ValueError as error:
            raise InputError(f"model could not be fitted to the holdout: {error}") from error
        return predicted
