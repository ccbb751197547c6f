"""Fits the outcome regression and predicts every training row, with safeguards for wide tables and heavy tails."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from flamematch.core.decisions import above, below
from flamematch.nuisance import tuning
from flamematch.nuisance.basis import Features, in_batches, screened, without_splines
from flamematch.nuisance.outcome.two_pass import OutcomeFit, fit_outcome
from flamematch.nuisance.training import Training, of_own_arm


def regress(blocks: Sequence[Features], training: Training, log_odds: np.ndarray) -> OutcomeFit:
    """Return a fit whose predictions are of every training row, and whose error roots are of the regression's rows."""
    rows = training.regression_rows
    some = training.subset(rows)
    n_features = sum(block.width for block in without_splines(blocks))
    is_wide = below("wide_table", some.weights.sum() / max(n_features, 1), tuning.MIN_ROWS_PER_FEATURE)
    fit_blocks = _fit_wide if is_wide.is_taken else _fit_plain_or_winsorised
    fit = fit_blocks(blocks, some, log_odds[rows])
    fit = replace(fit, decisions=[is_wide, *fit.decisions])
    if len(rows) == len(log_odds):
        return fit
    fitted = in_batches(fit.model.predict, training.matrix, log_odds)
    left_out = fitted.copy()
    left_out[:, rows] = fit.left_out
    return replace(fit, fitted=fitted, left_out=left_out)


def _fit_wide(blocks: Sequence[Features], training: Training, log_odds: np.ndarray) -> OutcomeFit:
    """With few rows for each feature, the choice of terms fits the noise, which leaving out a row does not show.

    So the whole fit, screening included, is made again without each fold. The predictions are then drawn towards the
    arms' means, as far as they fail to predict.
    """
    fit = _fit_screened(blocks, training, log_odds)
    treated = training.treated
    arm_means = training.arm_means
    n_splits = len(training.folds)
    deviations = np.zeros_like(fit.fitted)
    for split in range(n_splits):
        for seen, unseen in training.fold_rows(split):
            if len(unseen) and np.bincount(treated[seen], minlength=2).min() >= 2:
                without_fold = _fit_screened(blocks, training.subset(seen), log_odds[seen]).model
                predictions = without_fold.predict(training.matrix[unseen], log_odds[unseen])
                deviations[:, unseen] += (predictions - arm_means[:, None]) / n_splits

    own = of_own_arm(deviations, treated)
    agreement = training.weights @ (own * (training.outcome - arm_means[treated]))
    slope = np.clip(agreement / max(training.weights @ own**2, 1e-300), 0, 1)
    cross_fitted = arm_means[:, None] + slope * deviations
    noise = float(np.average(training.residuals(cross_fitted) ** 2, weights=training.weights))
    explained = np.mean((slope * own) ** 2)
    return OutcomeFit(
        model=fit.model,
        fitted=cross_fitted,
        left_out=cross_fitted,
        error_roots=fit.error_roots * slope * np.sqrt(noise / fit.noise),
        importance=fit.importance * min(explained / (fit.importance.sum() or 1), 1),
        noise=noise,
        degrees_of_freedom=0.0,
    )


def _fit_screened(blocks: Sequence[Features], training: Training, log_odds: np.ndarray) -> OutcomeFit:
    room = int(training.weights.sum() / tuning.MIN_ROWS_PER_FEATURE)
    kept = screened(without_splines(blocks), training.matrix, training.treated, training.outcome, room)
    columns = {block.column for block in kept}
    splines = [block for block in blocks if block.kind == "spline" and block.column in columns]
    kept += screened(splines, training.matrix, training.treated, training.outcome, room)
    return fit_outcome(kept, training, log_odds)


def _fit_plain_or_winsorised(
    blocks: Sequence[Features], training: Training, log_odds: np.ndarray
) -> OutcomeFit:
    """A spline can chase a few extreme outcomes, and then predicts absurd ones for their neighbours.

    So where the residuals have heavy tails, we refit to the winsorised outcome, and keep that fit if its leave-one-out
    mean absolute error is smaller. The correction still uses the outcomes as they are.
    """
    plain = fit_outcome(blocks, training, log_odds)
    plain_residuals = training.residuals(plain.left_out)
    unexplained = np.mean(plain_residuals**2)
    kurtosis = np.mean(plain_residuals**4) / max(unexplained**2, 1e-300)
    has_heavy_tails = above("winsorised", kurtosis, tuning.HEAVY_KURTOSIS)
    plain = replace(plain, decisions=[replace(has_heavy_tails, is_taken=False)])
    # Where the regression explains nearly all, the extremes are no noise.
    if not has_heavy_tails.is_taken or unexplained < tuning.MAX_UNEXPLAINED_TO_EXTRAPOLATE:
        return plain
    ordered = np.sort(training.outcome)
    n_extremes = int(np.clip(len(ordered) * tuning.WINSORISED_SHARE, 1, tuning.MAX_WINSORISED))
    winsorised = training.outcome.clip(ordered[n_extremes], ordered[-1 - n_extremes])
    centre = float(winsorised.mean())
    scale = float(winsorised.std())
    if not scale > 1e-12:
        return plain
    fit = fit_outcome(blocks, replace(training, outcome=(winsorised - centre) / scale), log_odds)
    left_out = centre + scale * fit.left_out
    if not training.weights @ np.abs(training.residuals(left_out)) < training.weights @ np.abs(
        plain_residuals
    ):
        return plain
    return OutcomeFit(
        model=replace(fit.model, centre=centre, scale=scale),
        fitted=centre + scale * fit.fitted,
        left_out=left_out,
        error_roots=scale * fit.error_roots,
        importance=scale**2 * fit.importance,
        noise=scale**2 * fit.noise,
        degrees_of_freedom=fit.degrees_of_freedom,
        decisions=[has_heavy_tails],
    )
