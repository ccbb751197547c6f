"""What the outcome regression has missed: a network and then boosted trees, each cross-fitted and kept if it helps."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from flamematch.core.decisions import Decision, above
from flamematch.nuisance import tuning
from flamematch.nuisance.learners.boosting import Trees, boost, boost_on_quarter
from flamematch.nuisance.learners.network import Input, Network, choose_inputs, fit_network, input_matrix
from flamematch.nuisance.learners.tree_libraries import Problem
from flamematch.nuisance.training import Training, of_own_arm

# The learners' columns are some of the predictors, and then the arm and the regression's two predictions.
_ARM_COLUMN = -3
_N_ADDED = 3


class Learner(NamedTuple):
    """What a learner adds to the predictions so far, with shape (2, rows)."""

    predict: Callable[[np.ndarray], np.ndarray]  # from the `learner_matrix` of rows outside the sample
    added: np.ndarray  # cross-fitted
    added_on_quarter: np.ndarray  # the same from a quarter of the rows
    gains: np.ndarray  # by predictor: the share of the residual variance that it explains with it


class _NetworkFit(NamedTuple):
    first: Network
    scale: float
    added: np.ndarray
    helps: Decision


def learner_matrix(columns: np.ndarray, regressed: np.ndarray) -> np.ndarray:
    """The predictions are rounded, so that a row's side of a split does not depend on the batch that it came in."""
    return np.column_stack([columns, np.zeros(len(columns)), *regressed.round(tuning.SCORE_DIGITS)])


def fit_learners(
    training: Training, matrix: np.ndarray, is_category: np.ndarray, importance: np.ndarray, start: np.ndarray
) -> tuple[list[Learner], list[Decision]]:
    """Learn what `start`, each row's cross-fitted prediction so far, leaves of its outcome.

    `is_category` and `importance` describe the predictors in the `learner_matrix`.
    """
    learners, decisions = _network(training, matrix, is_category, importance, training.outcome - start)
    if not len(is_category):
        return learners, decisions

    def problem(additions: Sequence[np.ndarray]) -> Problem:
        matrix[:, _ARM_COLUMN] = training.treated
        so_far = start + sum(of_own_arm(added, training.treated) for added in additions)
        categories = np.flatnonzero(is_category).tolist()
        return Problem(matrix, categories, training.outcome, so_far, training.unit_weights, "l2")

    trees, of_trees = boost(problem([learner.added for learner in learners]), training, "outcome_trees")
    if trees is not None:
        on_quarter = boost_on_quarter(problem([learner.added_on_quarter for learner in learners]), training)
        added, added_on_quarter = (
            _under_each_arm(some, training.folds, matrix) for some in (trees, on_quarter)
        )
        learners.append(
            Learner(partial(_under_each_arm, trees, None), added, added_on_quarter, trees.gains[:-_N_ADDED])
        )
    return learners, decisions + of_trees


def _under_each_arm(trees: Trees, folds: np.ndarray | None, matrix: np.ndarray) -> np.ndarray:
    predictions = []
    for arm in (0, 1):
        matrix[:, _ARM_COLUMN] = arm
        predictions.append(trees.predict(matrix, folds))
    return np.array(predictions)


def _network(
    training: Training,
    matrix: np.ndarray,
    is_category: np.ndarray,
    importance: np.ndarray,
    residuals: np.ndarray,
) -> tuple[list[Learner], list[Decision]]:
    can_learn = len(matrix) >= tuning.MIN_ROWS_FOR_NETWORK and training.has_every_fold
    if not (can_learn and residuals.var() > tuning.MIN_NOISE):
        return [], []
    n_columns = matrix.shape[1]
    order = [n_columns - 2, n_columns - 1, *np.argsort(-importance, kind="stable").tolist()]
    inputs = choose_inputs(
        matrix[training.regression_rows], np.r_[is_category, np.zeros(_N_ADDED, bool)], order
    )
    features = input_matrix(inputs, matrix)
    # The fit to a quarter is cheap, and is needed anyway. If it finds nothing, the full one is not tried.
    probe = _cross_fit_network(features, residuals, training, on_quarter=True)
    fit = (
        _cross_fit_network(features, residuals, training, on_quarter=False) if probe.helps.is_taken else probe
    )
    if not fit.helps.is_taken:
        return [], [fit.helps]
    gains = _network_gains(fit, inputs, features, residuals, training, n_columns)[:-_N_ADDED]
    return [Learner(partial(_by_network, fit.first, fit.scale, inputs), fit.added, probe.added, gains)], [
        fit.helps
    ]


def _by_network(network: Network, scale: float, inputs: Sequence[Input], matrix: np.ndarray) -> np.ndarray:
    return scale * network.predict(input_matrix(inputs, matrix))


def _cross_fit_network(
    features: np.ndarray, residuals: np.ndarray, training: Training, on_quarter: bool
) -> _NetworkFit:
    """Return the network's cross-fitted predictions, and whether they predict the residuals better than chance.

    They are multiplied by the slope of the residuals on them, at most 1, which undoes any overfitting (Breiman 1996).
    """
    spread = float(residuals.std())
    rng = np.random.default_rng(training.seed)
    networks = []
    predictions = np.zeros((2, len(residuals)))
    for seen, unseen in training.fold_rows(on_quarter=on_quarter):
        networks.append(
            fit_network(features, training.treated, residuals / spread, training.weights, seen, rng)
        )
        predictions[:, unseen] = spread * networks[-1].predict(features[unseen])

    own = of_own_arm(predictions, training.treated)
    agreement = training.weights * own * residuals
    z = agreement.sum() / max(training.standard_error_of_sum(agreement), 1e-300)
    slope = min(agreement.sum() / max(training.weights @ own**2, 1e-300), 1.0)
    helps = above("network", z, tuning.MIN_GAIN_IN_ERRORS)
    return _NetworkFit(networks[0], slope * spread, slope * predictions, helps)


def _network_gains(
    fit: _NetworkFit,
    inputs: Sequence[Input],
    features: np.ndarray,
    residuals: np.ndarray,
    training: Training,
    n_columns: int,
) -> np.ndarray:
    """Share the network's gain among the columns, by how far its predictions move when each is shuffled."""
    rng = np.random.default_rng(training.seed)
    some = features[rng.integers(len(features), size=tuning.ROWS_FOR_IMPORTANCE)]
    before = fit.first.predict(some)
    moves = np.zeros(n_columns)
    first = 0
    for one in inputs:
        shuffled = some.copy()
        places = slice(first, first + one.width)
        shuffled[:, places] = np.roll(some[:, places], 1, axis=0)
        moves[one.column] = np.mean((fit.first.predict(shuffled) - before) ** 2)
        first += one.width
    gain = np.mean(of_own_arm(fit.added, training.treated) ** 2) / residuals.var()
    return gain * moves / (moves.sum() or 1)
