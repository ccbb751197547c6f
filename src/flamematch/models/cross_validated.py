"""PE from any scikit-learn regressor, cross-validated within each arm of the holdout."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from sklearn.base import clone
from sklearn.dummy import DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.model_selection import KFold, cross_val_predict

from flamematch.errors import InputError
from flamematch.models.features import Features

FOLDS = 5


def seeded_regressor(model: Any, seed: int) -> Any:
    """A fresh copy of the user's model, or the one that a name stands for, with any unset seed filled in."""
    if isinstance(model, str):
        model = {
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
