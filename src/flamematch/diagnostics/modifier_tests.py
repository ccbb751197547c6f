"""Score tests of whether an effect varies with some function h of the covariates.

With e the outcome's residual under a constant effect, p the propensity score and w the sampling weight, the score is

    U = sum_i w_i (T_i - p_i) e_i (h_i - mean h),

where the mean has the weights w (T - p)^2. If the effect is constant, U has the mean 0 when either the propensity
score or the outcome model is right. Its variance is estimated in two ways, and the larger counts: from the squared
scores of the clusters, and as if every row had the same noise. The first alone is too small where events are few.
"""

from collections.abc import Sequence

import numpy as np
from scipy import stats

from flamematch.diagnostics.analysis_rows import AnalysisRows, Residuals, indicators

_MIN_IN_ARM = 5  # rows of a category that is tested by itself; smaller ones are pooled
_MAX_CATEGORIES = 50


class ScoreTest:
    """The tests on one set of residuals."""

    def __init__(self, rows: AnalysisRows, residuals: Residuals) -> None:
        self._rows = rows
        self._loadings = rows.weights * residuals.treatment
        self._overlap_weights = self._loadings * residuals.treatment
        self._errors = residuals.outcome
        self._noise = np.average(residuals.outcome**2, weights=self._loadings**2)
        self._sum_by_cluster = indicators(rows.clusters).T.tocsr()

    def of_predictions(self, predicted: np.ndarray) -> float:
        """Return the one-sided p-value against effects that rise with their predictions.

        This is the test of the best linear predictor (Chernozhukov, Demirer, Duflo and Fernandez-Val 2018).
        """
        score, variances = self._score(predicted[:, None])
        variance = max(float(found[0, 0]) for found in variances)
        if variance == 0:
            return 1.0
        return float(stats.norm.sf(score[0] / np.sqrt(variance)))

    def of_covariate(self, j: int) -> float:
        """Return the p-value of covariate j, from its categories or bins and, if it is a number, from its trend."""
        p_values = []
        categories = self._categories(j)
        if categories.shape[1]:
            p_values.append(self._chi_square(categories))
        scores = self._rows.standardised(j)
        if scores is not None:
            p_values.append(self._chi_square(scores[:, None]))
            p_values.append(self._chi_square(np.abs(scores)[:, None]))
        return simes(p_values)

    def _categories(self, j: int) -> np.ndarray:
        """Return an indicator for each category that holds enough of both arms, or none if they are all one."""
        codes = self._rows.codes(j)
        treated = np.bincount(codes, self._rows.treated)
        smaller_arm = np.minimum(treated, np.bincount(codes) - treated)
        largest = np.argsort(-smaller_arm, kind="stable")[:_MAX_CATEGORIES]
        tested = largest[smaller_arm[largest] >= _MIN_IN_ARM]
        columns = codes[:, None] == tested
        rest = self._rows.treated[~columns.any(axis=1)]
        if min(rest.sum(), len(rest) - rest.sum()) < _MIN_IN_ARM:
            columns = columns[:, 1:]  # the largest category joins the rest, as the one to compare with
        return columns.astype(float)

    def _chi_square(self, features: np.ndarray) -> float:
        """Return the p-value of U' V^-1 U, on as many degrees of freedom as there are features."""
        score, variances = self._score(features)
        statistic = min(score @ np.linalg.pinv(variance, hermitian=True) @ score for variance in variances)
        return float(stats.chi2.sf(statistic, features.shape[1]))

    def _score(self, features: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """Return U for each column of `features`, and the two estimates of its covariance."""
        centred = features - np.average(features, axis=0, weights=self._overlap_weights)
        loaded = self._loadings[:, None] * centred
        by_cluster = self._sum_by_cluster @ (loaded * self._errors[:, None])
        return by_cluster.sum(axis=0), [by_cluster.T @ by_cluster, self._noise * loaded.T @ loaded]


def simes(p_values: Sequence[float]) -> float:
    """Return min_k m p_(k) / k over m sorted p-values, which tests all their hypotheses at once (Simes 1986)."""
    if not len(p_values):
        return 1.0
    ranks = np.arange(1, len(p_values) + 1)
    return float(np.min(len(p_values) * np.sort(p_values) / ranks))


def holm(p_values: np.ndarray) -> np.ndarray:
    """Return p-values adjusted for their number: max over j <= k of (m - j + 1) p_(j), up to 1 (Holm 1979)."""
    order = np.argsort(p_values, kind="stable")
    remaining = np.arange(len(p_values), 0, -1)
    adjusted = np.empty(len(p_values))
    adjusted[order] = np.maximum.accumulate(remaining * p_values[order]).clip(max=1)
    return adjusted
