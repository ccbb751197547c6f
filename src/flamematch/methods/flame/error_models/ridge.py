"""The default error model: a ridge for each arm, fitted once from its Gram matrix and never refitted."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from flamematch.core.protocols import Moments
from flamematch.core.waiting import is_worth_compiling
from flamematch.encoding.features import Features
from flamematch.methods.flame.error_models.contrasts import Contrasts
from flamematch.nuisance.importance import resampled_costs
from flamematch.nuisance.learners.gcv_ridge import Ridge, few_threads, fit_ridge

if TYPE_CHECKING:  # it loads numba
    from flamematch.methods.flame.error_models.downdating import CompiledArm

_SECONDS_A_SET = 4e-5  # that NumPy takes to find one arm's error without a set of covariates


class RidgeModel:
    """The `ErrorModel` that regresses each arm's outcome on one indicator for each category."""

    def __init__(self, features: Features, arms: Sequence[Moments], seed: int = 0) -> None:
        contrasts = Contrasts(features.sizes)
        widths = features.sizes - 1
        arm_type: Callable[[Ridge, np.ndarray], PlainArm | CompiledArm] = PlainArm
        if is_worth_compiling(_SECONDS_A_SET * len(widths) ** 2 * (1 + contrasts.count / 500)):
            from flamematch.methods.flame.error_models import downdating

            arm_type = downdating.CompiledArm
        with few_threads(contrasts.count):
            ridges = [_fit(moments, contrasts) for moments in arms]
            self.resampled_costs = resampled_costs(ridges, widths, seed)
            self._arms = [arm_type(ridge, widths) for ridge in ridges]
        self._sizes = [moments.n for moments in arms]
        # For each arm and covariate, each category's part in the full model's prediction.
        expanded = [contrasts.expand(ridge.coefficients) for ridge in ridges]
        self.effects = [[by_feature[codes] for codes in features.by_code] for by_feature in expanded]
        self.pe_none = sum(moments.squares / moments.n for moments in arms)
        self.pe_all = float(self.pe_without(np.empty((1, 0), np.int64))[0])
        self.pe_unseen = sum(ridge.unseen_error for ridge in ridges)

    def pe_without(self, sets: np.ndarray) -> np.ndarray:
        control, treated = (arm.errors_without(sets) for arm in self._arms)
        return control / self._sizes[0] + treated / self._sizes[1]

    def drop(self, covariate: int) -> None:
        for arm in self._arms:
            arm.drop(covariate)


class PlainArm:
    """One arm's ridge, from which covariates are taken by the formulas of `downdating.py`, in NumPy."""

    def __init__(self, ridge: Ridge, widths: np.ndarray) -> None:
        self._penalty = ridge.penalty
        self._inverse = ridge.inverse
        self._coefficients = ridge.coefficients
        self._objective = ridge.objective
        self._places = np.split(np.arange(widths.sum()), widths.cumsum()[:-1])  # by covariate

    def errors_without(self, sets: np.ndarray) -> np.ndarray:
        """Return the sum of squared errors without each row of covariates."""
        fits = (self._without(covariates) for covariates in sets.tolist())
        return np.array([max(objective - self._penalty * b @ b, 0) for b, objective in fits])

    def drop(self, covariate: int) -> None:
        self._coefficients, self._objective = self._without([covariate])
        rows = self._inverse[self._places[covariate]]
        self._inverse = self._inverse - rows.T @ np.linalg.solve(rows[:, self._places[covariate]], rows)

    def _without(self, covariates: list[int]) -> tuple[np.ndarray, float]:
        """Return the coefficients and the objective."""
        block = np.concatenate([np.empty(0, np.intp), *(self._places[j] for j in covariates)])
        rows = self._inverse[block]
        solution = np.linalg.solve(rows[:, block], self._coefficients[block])
        return self._coefficients - solution @ rows, self._objective + self._coefficients[block] @ solution


def _fit(moments: Moments, contrasts: Contrasts) -> Ridge:
    totals = contrasts.reduce(moments.pair_counts.diagonal())
    gram = contrasts.reduce_both(moments.pair_counts)
    gram -= np.outer(totals, totals / moments.n)
    return fit_ridge(gram, contrasts.reduce(moments.outcome_sums), moments.squares, moments.n)
