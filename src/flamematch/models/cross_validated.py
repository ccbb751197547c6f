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
from tqdm import tqdm

from flamematch.errors import InputError
from flamematch.models.basis import Block, design
from flamematch.models.features import Features
from flamematch.models.indicator_boosting import MOST_ROWS, predict_boosted
from flamematch.models.ridge import PENALTIES
from flamematch.models.stacking import Outcomes
from flamematch.models.training import FOLDS, Training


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
    matrix, _, treated, outcome, folds, *_ = training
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
        progress: bool = False,
    ) -> None:
        self._regressor, self._is_boosting = seeded_regressor(model, seed), model == "boosting"
        self._progress = progress
        self._owners = np.repeat(np.arange(len(features.sizes)), features.sizes)
        self._kept = list(range(len(features.sizes)))
        self._arms = []
        for arm, word in enumerate(("control", "treated")):
            rows = np.flatnonzero(treated == arm)
            if len(rows) < FOLDS:
                raise InputError(
                    f"model needs {FOLDS} {word} rows in the holdout to cross-validate, not {len(rows)}."
                )
            # Sorted, so that row order never changes the folds.
            rows = rows[np.lexsort((*codes[rows].T, outcome[rows]))]
            held = np.column_stack([by_code[codes[rows, j]] for j, by_code in enumerate(features.by_code)])
            self._arms.append((held, outcome[rows]))
        self._folds = KFold(FOLDS, shuffle=True, random_state=seed % 2**32)
        self.pe_none = self._pe([])
        self.pe_all = self.pe_unseen = self._pe(self._kept)

    def pe_without(self, sets: np.ndarray) -> np.ndarray:
        shown = tqdm(sets, "Fitting the model", unit=" sets", leave=False, disable=not self._progress)
        return np.array([self._pe([j for j in self._kept if j not in gone]) for gone in shown])

    def drop(self, covariate: int) -> None:
        self._kept.remove(covariate)

    def _pe(self, covariates: list[int]) -> float:
        return sum(
            float(np.mean((self._predict(held, outcome, covariates) - outcome) ** 2))
            for held, outcome in self._arms
        )

    def _predict(self, held: np.ndarray, outcome: np.ndarray, covariates: list[int]) -> np.ndarray:
        """Each row from the other folds. `held[row, covariate]` is the feature that it has."""
        n = len(outcome)
        if covariates and self._is_boosting and n - n // FOLDS <= MOST_ROWS:
            predicted = np.empty(n)
            for _, unseen in self._folds.split(outcome):
                is_training = np.ones(n, bool)
                is_training[unseen] = False
                predicted[unseen] = predict_boosted(held[:, covariates], outcome, is_training)[unseen]
            return predicted
        indicators = np.zeros((n, len(self._owners)), bool)
        np.put_along_axis(indicators, held, True, axis=1)
        matrix = indicators[:, np.isin(self._owners, covariates) if covariates else [0]].astype(float)
        regressor = self._regressor if covariates else DummyRegressor()
        try:
            return cross_val_predict(regressor, matrix, outcome, cv=self._folds).ravel()
        except ValueError as error:
            raise InputError(f"model could not be fitted to the holdout: {error}") from error
