"""Each unit's outcome under each arm, by a ridge regression on splines of the covariates, in two passes.

The first pass is additive, and finds the covariates that matter. The second adds surfaces in pairs of them, a curve in
the first prediction, and a penalised spline of the log odds of treatment. That spline makes the regression doubly
robust (Little and An 2004): if the log odds are right, what the other terms miss no longer confounds. For the same
reason it always has a step at each rule of treatment.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flamematch.core.decisions import Decision
from flamematch.nuisance import tuning
from flamematch.nuisance.basis import Features, blocks_of
from flamematch.nuisance.boxes import Box
from flamematch.nuisance.learners.leave_one_out import coefficient_shifts
from flamematch.nuisance.outcome.cluster_effects import Decorrelation, decorrelation
from flamematch.nuisance.outcome.ridge import Regression, fit_regression
from flamematch.nuisance.products import Product, curvature, found_products, margins_of, quadratic_terms
from flamematch.nuisance.training import Training, of_own_arm, variance_within_arms


@dataclass(frozen=True)
class OutcomeRegression:
    additive: Regression
    second: Regression
    centre: float = 0.0  # these two are the way back from an outcome that was standardised anew
    scale: float = 1.0

    def predict(self, matrix: np.ndarray, log_odds: np.ndarray) -> np.ndarray:
        """Return predictions of shape (2, rows), controls first."""
        return self.centre + self.scale * self.second.predict(_extended(matrix, log_odds, self.additive))


@dataclass(frozen=True)
class OutcomeFit:
    """What a fit knows of the rows that it was fitted to. Predictions have shape (2, rows), controls first."""

    model: OutcomeRegression
    fitted: np.ndarray
    left_out: np.ndarray  # from coefficients fitted without the row, or its cluster
    error_roots: np.ndarray  # a vector a prediction: the dot product of two is their errors' covariance
    importance: np.ndarray  # by predictor: the variance that it explains within the arms
    noise: float  # the residual variance
    degrees_of_freedom: float
    decisions: Sequence[Decision] = ()


def fit_outcome(blocks: Sequence[Features], training: Training, log_odds: np.ndarray) -> OutcomeFit:
    """Fit both passes. `log_odds` are each row's log odds of treatment."""
    matrix = training.matrix
    decorrelated = decorrelation(training, training.outcome - training.arm_means[training.treated])
    additive = fit_regression(blocks, matrix, training, decorrelated, {})
    importance = np.zeros(matrix.shape[1])
    for column in {block.column for block in additive.blocks if not isinstance(block, Box)}:
        importance[column] = _explained(
            additive, [b for b in additive.blocks if b.column == column], training
        )

    residuals = training.residuals(additive.predict(matrix))
    decorrelated = decorrelation(training, residuals)
    products = _products(blocks, training, importance, decorrelated(residuals[:, None])[:, 0])
    extended = _extended(matrix, log_odds, additive)
    of_scores, priors = _blocks_of_scores(extended, additive.posterior.noise)
    boxes = [block for block in blocks if isinstance(block, Box)]
    priors |= {box: (box.variance_of_step(tuning.BOX_STEP) * additive.posterior.noise,) * 2 for box in boxes}
    second_blocks = [*_blocks_to_keep(blocks, additive, products), *of_scores, *boxes, *products]
    second = fit_regression(second_blocks, extended, training, decorrelated, priors)

    interactions: list[Box | Product] = [*boxes, *products]
    for joint in interactions:
        importance[list(joint.predictors)] += _explained(second, [joint], training)
    return _in_sample(OutcomeRegression(additive, second), extended, training, decorrelated, importance)


def _extended(matrix: np.ndarray, log_odds: np.ndarray, additive: Regression) -> np.ndarray:
    """Return the second pass's matrix: the predictors, the log odds, and the first pass's two predictions."""
    return np.vstack([matrix.T, log_odds, additive.predict(matrix)]).T


def _products(
    blocks: Sequence[Features], training: Training, importance: np.ndarray, residuals: np.ndarray
) -> list[Product]:
    """Return the quadratic terms of the most important numbers, and the surfaces that the residuals show."""
    matrix = training.matrix
    margins = margins_of(blocks, matrix)
    quadratic = quadratic_terms(margins, importance, matrix)
    tried = {product.predictors for product in quadratic}
    room = tuning.MAX_OUTCOME_PRODUCT_FEATURES
    found = found_products(margins, matrix, training.weights * residuals, training.treated, room)
    return quadratic + [product for product in found if product.width > 1 or product.predictors not in tried]


def _blocks_to_keep(
    blocks: Sequence[Features], additive: Regression, products: Sequence[Product]
) -> list[Features]:
    """Return the splines that the first pass kept, and the other blocks of each predictor that is in use."""
    kept = [block for block in additive.blocks if not isinstance(block, Box)]
    used = {block.column for block in kept}.union(*(product.predictors for product in products))
    return [block for block in blocks if block.column in used and (block.kind != "spline" or block in kept)]


def _blocks_of_scores(
    extended: np.ndarray, noise: float
) -> tuple[list[Features], dict[Features, tuple[float, float]]]:
    """Return the blocks of the last three columns, and the prior variances of those of the log odds.

    These are fixed, since an outcome that seems to owe little to the log odds is what lets confounding back in.
    """
    of_log_odds, *of_predictions = (blocks_of(extended, extended.shape[1] - k) for k in (3, 2, 1))
    by_kind = {"linear": tuning.LOG_ODDS_PRIOR, "spline": tuning.LOG_ODDS_SPLINE_PRIOR * noise}
    curves = [
        curvature(block, extended) for some in of_predictions for block in some if block.kind == "spline"
    ]
    return [*of_log_odds, *curves], {block: (by_kind[block.kind], np.nan) for block in of_log_odds}


def _explained(regression: Regression, blocks: Sequence[Features], training: Training) -> float:
    """Return the variance, within the arms, of what these blocks of the predictors add to the predictions."""
    if not any(block in regression.blocks for block in blocks):
        return 0.0
    part = regression.predict(training.matrix, blocks)
    return variance_within_arms(of_own_arm(part, training.treated), training.treated)


def _in_sample(
    model: OutcomeRegression,
    extended: np.ndarray,
    training: Training,
    decorrelated: Decorrelation,
    importance: np.ndarray,
) -> OutcomeFit:
    """Return the fitted and the leave-one-out predictions. The degrees of freedom are the sum of the leverages."""
    posterior = model.second.posterior
    weights = training.weights
    features = model.second.features(extended)
    fitted = features @ posterior.mean
    whitened = features @ posterior.root.T
    own_whitened = decorrelated(of_own_arm(whitened, training.treated))
    residuals = decorrelated(training.residuals(fitted)[:, None])[:, 0]
    shifts = coefficient_shifts(own_whitened, weights * residuals, weights, training.clusters)
    return OutcomeFit(
        model=model,
        fitted=fitted,
        left_out=fitted - np.einsum("ank,nk->an", whitened, shifts),
        error_roots=whitened * np.sqrt(posterior.noise),
        importance=importance,
        noise=posterior.noise,
        degrees_of_freedom=float(weights @ np.square(own_whitened).sum(axis=1)),
    )
