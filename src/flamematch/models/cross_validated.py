"""Any scikit-learn regressor, cross-validated within each arm: for PE, or to predict each unit's outcomes."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.linear_model import RidgeCV
from sklearn.model_selection import KFold, cross_val_predict

from flamematch.errors import InputError
from flamematch.models.basis import Block, design
from flamematch.models.boosting import FOLDS
from flamematch.models.features import Features
from flamematch.models.ridge import PENALTIES
from flamematch.models.stacking import Outcomes, Training


def seeded_regressor(model: Any, seed: int) -> Any:
    """A fresh copy of the user's model, or the one that a name stands for, with any unset seed filled in."""
    if isinstance(model, str):
        model = {
            "ridge": RidgeCV(PENALTIES),
            "forest": RandomForestRegressor(50, min_samples_leaf=5),
            "boosting": HistGradientBoostingRegressor(),
        }[model]
    try:
        regressor = clone(model)
    except TypeError as error:
        raise InputError(f"model must be a scikit-learn regressor: {error}") from error
    unset = [
        name
        for name, value in regressor.get_params().items()
        if name.endswith("random_state") and value is None
    ]
    return regressor.set_params(**dict.fromkeys(unset, seed % 2**32))


def cross_fit(
    model: Any, training: Training, blocks: Sequence[Block], seed: int
) -> tuple[Callable[[np.ndarray], Outcomes], Outcomes]:
    """A function that predicts for other rows, and each row's predictions from the other folds.

    The model is given standardised numbers, with an indicator for each category and for each column's gaps.
    """
    matrix, _, treated, outcome, folds = training
    if np.bincount(treated).min() < FOLDS:
        raise InputError(f"model needs {FOLDS} rows in each arm to be cross-fitted. Leave it out.")
    blocks = [block for block in blocks if block.kind != "curve"]
    features, predictions, predictors = design(blocks, matrix), np.zeros((2, len(matrix))), []
    try:
        for k in range(FOLDS):
            arms = [(folds != k) & (treated == arm) for arm in (0, 1)]
            fitted = [seeded_regressor(model, seed).fit(features[rows], outcome[rows]) for rows in arms]
            predictors.append(partial(_predict_arms, fitted, blocks))
            predictions[:, folds == k] = predictors[-1](matrix[folds == k]).cross_fitted
    except (TypeError, ValueError) as error:
        raise InputError(f"model could not be fitted: {error}") from error
    return predictors[0], _outcomes(predictions)


def _predict_arms(fitted: Sequence[Any], blocks: Sequence[Block], matrix: np.ndarray) -> Outcomes:
    features = design(blocks, matrix)
    return _outcomes(np.array([np.ravel(regressor.predict(features)) for regressor in fitted]))


def _outcomes(by_arm: np.ndarray) -> Outcomes:
    return Outcomes(by_arm, by_arm[1] - by_arm[0], by_arm[0])


class CrossValidatedModel:
    def __init__(
        self,
        model: Any,
        features: Features,
        codes: np.ndarray,
        treated: np.ndarray,
        outcome: np.ndarray,
        seed: int,
    ) -> None:
        self._regressor = seeded_regressor(model, seed)
        self._owners = np.repeat(np.arange(len(features.sizes)), features.sizes)
        self._dropped: list[int] = []
        self._arms = []
        for arm, word in enumerate(("control", "treated")):
            rows = np.flatnonzero(treated == arm)
            if len(rows) < FOLDS:
                raise InputError(
                    f"model needs {FOLDS} {word} rows in the holdout to cross-validate, not {len(rows)}."
                )
            rows = rows[
                np.lexsort((*codes[rows].T, outcome[rows]))
            ]  # so that row order never changes the folds
            indicators = np.zeros((len(rows), len(self._owners)), bool)
            for j, by_code in enumerate(features.by_code):
                indicators[np.arange(len(rows)), by_code[codes[rows, j]]] = True
            self._arms.append((indicators, outcome[rows]))
        self._folds = KFold(FOLDS, shuffle=True, random_state=seed % 2**32)
        self.pe_none = self._pe(DummyRegressor(), ())
        self.pe_all = self.pe_unseen = self._pe(self._regressor, ())

    def pe_without(self, sets: Sequence[Sequence[int]]) -> np.ndarray:
        return np.array([self._pe(self._regressor, covariates) for covariates in sets])

    def drop(self, covariate: int) -> None:
        self._dropped.append(covariate)

    def _pe(self, regressor: Any, without: Sequence[int]) -> float:
        columns = ~np.isin(self._owners, [*self._dropped, *without])
        pe = 0.0
        for indicators, outcome in self._arms:
            try:
                predicted = cross_val_predict(
                    regressor, indicators[:, columns].astype(float), outcome, cv=self._folds
                )
            except ValueError as error:
                raise InputError(f"model could not be fitted to the holdout: {error}") from error
            pe += float(np.mean((predicted.ravel() - outcome) ** 2))
        return pe
