"""The rows that a diagnostic fits its own models to, which are a sample of a large table, and their residuals."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from flamematch.core.plan import Plan
from flamematch.core.terms import PREDICTED
from flamematch.diagnostics.balance import category_numbers
from flamematch.inference.sample import MatchedSample, once
from flamematch.nuisance.fitting import Recipe, propensity_scores
from flamematch.nuisance.rows import arm_sizes, draw_rows, sampling_rates

MAX_ROWS = 100_000
_MAX_CELLS = 10_000_000  # rows times covariates
_MAX_DENSE_COLUMNS = 300  # up to which solving a regression exactly is faster than iterating
_MAX_DEVIATIONS = 4  # a standardised number is cut off here, so that no outlier steers a model
_MIN_PROPENSITY = 1e-3
_KNOTS = (-1.0, 0.0, 1.0)  # of a number's piecewise linear curve, in standard deviations


@dataclass(frozen=True)
class AnalysisRows:
    """Rows that were not excluded, whether they were matched, unmatched or held out."""

    plan: Plan
    frame: pd.DataFrame  # unit, treated, outcome, each xj and vj, the design, and any predictions
    n_available: int  # the rows that these were drawn from

    def __len__(self) -> int:
        return len(self.frame)

    @cached_property
    def treated(self) -> np.ndarray:
        return self.frame["treated"].to_numpy(float)

    @cached_property
    def weights(self) -> np.ndarray:
        """The sampling weights, scaled to a mean of 1."""
        weights = self.plan.sampling_weights(self.frame)
        return weights / weights.mean()

    @cached_property
    def clusters(self) -> np.ndarray:
        """Each row's cluster, numbered from 0. With no clusters, each row is its own."""
        if "cluster" not in self.frame:
            return np.arange(len(self))
        return pd.factorize(self.frame["cluster"])[0]

    def propensity_scores(self, seed: int) -> np.ndarray:
        """Return each row's cross-fitted probability of treatment, among these rows."""
        recipe = Recipe(self.plan, np.bincount(self.treated.astype(int)), seed)
        return propensity_scores(self.frame, recipe).clip(_MIN_PROPENSITY, 1 - _MIN_PROPENSITY)

    def codes(self, j: int) -> np.ndarray:
        return self.frame[f"x{j}"].to_numpy(np.int64)

    def standardised(self, j: int) -> np.ndarray | None:
        """Return covariate j in standard deviations, with 0 for a missing value, or None if it has no order."""
        covariate = self.plan.covariates[j]
        if f"v{j}" in self.frame:
            values = self.frame[f"v{j}"].to_numpy(float)
        elif (numbers := category_numbers(covariate)) is not None and np.isfinite(numbers).sum() > 2:
            values = numbers[self.codes(j)]
        else:
            return None
        is_known = np.isfinite(values)
        if not is_known.any() or np.ptp(values[is_known]) == 0:
            return None
        scores = (values - values[is_known].mean()) / values[is_known].std()
        return np.where(is_known, scores, 0).clip(-_MAX_DEVIATIONS, _MAX_DEVIATIONS)

    @cached_property
    def for_regression(self) -> np.ndarray | sparse.csr_array:
        """An indicator for each category, and a piecewise linear curve for each number."""
        blocks = []
        for j, covariate in enumerate(self.plan.covariates):
            scores = self.standardised(j)
            if scores is not None:
                hinges = [np.maximum(scores - knot, 0) / 2 for knot in _KNOTS]
                blocks.append(sparse.csr_array(np.column_stack([2 * scores, *hinges])))
            if covariate.edges is None or scores is None:
                blocks.append(indicators(self.codes(j)))
            elif covariate.missing_code is not None:
                blocks.append(indicators(self.codes(j) == covariate.missing_code))
        matrix = sparse.hstack(blocks, format="csr")
        return matrix.toarray() if matrix.shape[1] <= _MAX_DENSE_COLUMNS else matrix

    @cached_property
    def for_trees(self) -> tuple[np.ndarray, list[int]]:
        """A column for each covariate, and the positions of those that hold categories with no order."""
        columns = []
        unordered = []
        for j, covariate in enumerate(self.plan.covariates):
            scores = self.standardised(j)
            if scores is None:
                columns.append(self.codes(j))
                if covariate.size > 2:
                    unordered.append(j)
            else:
                columns.append(np.where(self.codes(j) == covariate.missing_code, np.nan, scores))
        return np.column_stack(columns).astype(float), unordered


def indicators(codes: np.ndarray) -> sparse.csr_array:
    """Return a column of 0 and 1 for each value that occurs."""
    columns = np.unique(codes, return_inverse=True)[1].astype(np.int32)
    rows = np.arange(len(codes), dtype=np.int32)
    return sparse.csr_array((np.ones(len(codes)), (rows, columns)))


@once
def analysis_rows(sample: MatchedSample) -> AnalysisRows:
    """Fetch the rows, with their predictions if the sample has a model. Their order in the table does not matter."""
    plan = sample.plan
    sizes = arm_sizes(sample.matches.units)
    rates = sampling_rates(plan, sizes, min(MAX_ROWS, _MAX_CELLS // len(plan.covariates)))
    more = {} if sample.record.correction is None else {term.detail: term for term in PREDICTED}
    return AnalysisRows(plan, draw_rows(sample.matches.units, plan, rates, more=more), int(sizes.sum()))


class Residuals(NamedTuple):
    """What is left of the treatment and of the outcome, given the covariates and a constant effect."""

    treatment: np.ndarray  # T - e(X)
    outcome: np.ndarray  # Y - effect * T - m0(X)
    effect: float


def residualise(rows: AnalysisRows, seed: int) -> Residuals:
    """Fit the partially linear model Y = effect * T + m0(X) + error (Robinson 1988), on cross-fitted predictions.

    With m = (1 - e) mu_0 + e mu_1, a first effect is the slope of Y - m on T - e, and m0 = m - e * that effect.
    """
    propensity = rows.propensity_scores(seed)
    treatment = rows.treated - propensity
    loadings = rows.weights * treatment
    expected = (1 - propensity) * rows.frame["predicted_0"] + propensity * rows.frame["predicted_1"]
    unexpected = (rows.frame["outcome"] - expected).to_numpy(float)
    less_prognosis = unexpected + propensity * (loadings @ unexpected) / (loadings @ treatment)
    effect = float(loadings @ less_prognosis / (loadings @ rows.treated))
    return Residuals(treatment, less_prognosis - effect * rows.treated, effect)
