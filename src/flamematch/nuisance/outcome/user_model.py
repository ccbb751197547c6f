"""The user's own outcome model, cross-fitted in each arm."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.names import text_names
from flamematch.core.plan import Covariate, Plan
from flamematch.core.regressors import fitted_copy, seeded_regressor
from flamematch.errors import InputError
from flamematch.nuisance import tuning
from flamematch.nuisance.basis import Block, design_matrix, without_splines
from flamematch.nuisance.outcome.model import Predictions, Surface
from flamematch.nuisance.predictors import Predictor
from flamematch.nuisance.training import OutcomeScale, Training

Features = Callable[[np.ndarray], Any]  # from the predictors' matrix to what the model is given


@dataclass(frozen=True)
class NamedColumns:
    """The covariates as a data frame under their own names: numbers as they are, and categories by their labels."""

    covariates: Sequence[Covariate]
    places: Sequence[int]  # of each covariate's first predictor
    is_category: Sequence[bool]

    def __call__(self, matrix: np.ndarray) -> pd.DataFrame:
        columns: dict[str, Any] = {}
        names = text_names(covariate.name for covariate in self.covariates)
        for name, covariate, place, is_category in zip(
            names, self.covariates, self.places, self.is_category, strict=True
        ):
            columns[name] = matrix[:, place]
            if is_category:
                codes = matrix[:, place].astype(int)
                labels = [label for k, label in enumerate(covariate.labels) if k != covariate.missing_code]
                codes[codes >= len(labels)] = -1
                columns[name] = pd.Categorical.from_codes(codes, text_names(labels))
        return pd.DataFrame(columns)


@dataclass(frozen=True)
class EncodedColumns:
    """The same frame as numbers alone, for a model that takes neither text nor missing values.

    A common category becomes an indicator, `name_label`. A missing value becomes the column's mean, with a flag
    `name_missing`.
    """

    named: NamedColumns
    categories: dict[str, list[str]]
    means: dict[str, float]  # of the columns that have missing values

    def __call__(self, matrix: np.ndarray) -> pd.DataFrame:
        columns: dict[str, pd.Series] = {}
        for name, values in self.named(matrix).items():
            if name in self.categories:
                columns |= {f"{name}_{label}": values == label for label in self.categories[name]}
                continue
            is_known = np.isfinite(values)
            columns[name] = values.where(is_known, self.means.get(name, 0.0))
            if name in self.means:
                columns[f"{name}_missing"] = ~is_known
        return pd.DataFrame(columns).astype(float)


def _encoded(named: NamedColumns, matrix: np.ndarray) -> EncodedColumns:
    categories = {}
    means = {}
    for name, values in named(matrix).items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            categories[name] = values.value_counts().index[: tuning.MAX_INDICATORS].tolist()
        elif not np.isfinite(values).all():
            means[name] = float(np.nan_to_num(values[np.isfinite(values)].mean()))
    return EncodedColumns(named, categories, means)


@dataclass(frozen=True)
class _ArmModels:
    """A fitted model for each arm. Its predictions are standardised, as those of our own model are."""

    fitted: Sequence[Any]
    features: Features
    scale: OutcomeScale

    def __call__(self, matrix: np.ndarray) -> Predictions:
        features = self.features(matrix)
        by_arm = self.scale.standardised(
            np.array([_expected_outcome(model, features) for model in self.fitted])
        )
        return Predictions(by_arm, by_arm[0])


def _expected_outcome(model: Any, features: Any) -> np.ndarray:
    if hasattr(model, "predict_proba"):
        return model.predict_proba(features) @ np.asarray(model.classes_, float)
    return np.ravel(model.predict(features))


def fit_user_model(
    model: Any,
    plan: Plan,
    predictors: Sequence[Predictor],
    blocks: Sequence[Block],
    training: Training,
    outcome: np.ndarray,
    scale: OutcomeScale,
) -> Surface:
    """Cross-fit the model to the `outcome` as it is.

    A model that is named by text gets standardised features. One of the user's gets the covariates under their names
    and, if it cannot take them so, as numbers alone. A classifier gives its probabilities.
    """
    from sklearn.base import is_classifier

    n_folds = training.n_folds
    if min(len(set(training.folds[0][training.treated == arm])) for arm in (0, 1)) < n_folds:
        raise InputError(
            f"model needs {n_folds} rows, or clusters, in each arm to be cross-fitted. Leave it out."
        )
    regressor = seeded_regressor(model, training.seed)
    if is_classifier(regressor) and not (plan.outcome.is_binary and hasattr(regressor, "predict_proba")):
        raise InputError(
            "model is a classifier, which needs an outcome of two values and a predict_proba method. Give a regressor."
        )
    failures = []
    for features in _forms_of_covariates(model, plan, predictors, blocks, training.matrix):
        try:
            first, cross_fitted = _cross_fit(regressor, features, training, outcome, scale, on_quarter=False)
        except Exception as error:  # each library raises errors of its own kinds
            failures.append(error)
            continue
        if not np.isfinite(cross_fitted).all():
            raise InputError("model predicted missing or infinite outcomes.")
        try:
            changes = (
                _cross_fit(regressor, features, training, outcome, scale, on_quarter=True)[1] - cross_fitted
            )
        except Exception:  # a quarter of a small arm may be too few rows for the model
            changes = None
        return Surface(first, Predictions(cross_fitted, cross_fitted[0]), changes)
    reasons = list(dict.fromkeys(str(failure) for failure in failures))
    raise InputError(
        f"model could not be fitted: {' With the covariates as numbers: '.join(reasons)}"
    ) from failures[0]


def _forms_of_covariates(
    model: Any, plan: Plan, predictors: Sequence[Predictor], blocks: Sequence[Block], matrix: np.ndarray
) -> list[Features]:
    if isinstance(model, str):
        return [partial(design_matrix, without_splines(blocks))]
    owners = [predictor.owner for predictor in predictors]
    places = [owners.index(j) for j in range(len(plan.covariates))]
    named = NamedColumns(plan.covariates, places, [predictors[place].is_category for place in places])
    return [named, _encoded(named, matrix)]


def _cross_fit(
    regressor: Any,
    features: Features,
    training: Training,
    outcome: np.ndarray,
    scale: OutcomeScale,
    on_quarter: bool,
) -> tuple[_ArmModels, np.ndarray]:
    """Return the first fold's models, and each row's predictions from the other folds."""
    from sklearn.dummy import DummyRegressor

    predictions = np.zeros((2, len(outcome)))
    models = []
    for seen, unseen in training.fold_rows(on_quarter=on_quarter):
        fitted = []
        for arm in (0, 1):
            rows = seen[training.treated[seen] == arm]
            weights = training.weights[rows] if np.ptp(training.weights) else None
            # A classifier cannot be fitted to one class, as where an arm has no event.
            learner = regressor if np.ptp(outcome[rows]) else DummyRegressor()
            fitted.append(fitted_copy(learner, features(training.matrix[rows]), outcome[rows], weights))
        models.append(_ArmModels(fitted, features, scale))
        predictions[:, unseen] = models[-1](training.matrix[unseen]).by_arm
    return models[0], predictions
