"""Cross-fitted boosted trees (Friedman 2001) that add what the models before them have missed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from flamematch.core.decisions import Decision, above, below
from flamematch.nuisance import tuning
from flamematch.nuisance.learners.tree_libraries import Booster, Problem, grow
from flamematch.nuisance.training import Training


@dataclass(frozen=True)
class Trees:
    boosters: Sequence[Booster]  # one for each fold, which it did not see
    gains: np.ndarray  # by column: the share of the starting loss that it removes

    def predict(self, inputs: np.ndarray, folds: np.ndarray | None) -> np.ndarray:
        """Return each row's prediction by its fold's booster. `folds` is None for rows outside the sample."""
        if folds is None:
            return self.boosters[0].predict(inputs)
        predictions = np.zeros(len(inputs))
        for fold, booster in enumerate(self.boosters):
            predictions[folds[0] == fold] = booster.predict(inputs[folds[0] == fold])
        return predictions


def too_small_for_trees(treated: np.ndarray) -> Decision:
    of_table = len(treated) / tuning.MIN_ROWS_FOR_TREES
    of_arm = np.bincount(treated).min() / tuning.MIN_ROWS_IN_ARM_FOR_TREES
    return below("too_small_for_trees", min(of_table, of_arm), 1)


def boost(problem: Problem, training: Training, name: str) -> tuple[Trees | None, list[Decision]]:
    """Return trees grown for as many rounds as cross-validation rewards, if they help, and the decision `name`."""
    if too_small_for_trees(training.treated).is_taken or not training.has_every_fold:
        return None, []
    folds = training.fold_rows()
    losses, boosters_up_to = grow(problem, folds)
    at_start = problem.losses(0.0)
    before = np.mean([np.average(at_start[rows], weights=problem.weights[rows]) for _, rows in folds])
    gain = 1 - losses[-1] / before if before else 0.0
    helps = above(name, gain, _min_gain(problem, training))
    if not helps.is_taken:
        return None, [helps]

    rounds = len(losses)
    if problem.objective == "binary":
        slack = before * min(tuning.PROPENSITY_SLACK, gain / 2)
        rounds = int(np.argmax(losses <= losses[-1] + slack)) + 1
    boosters = boosters_up_to(rounds)
    gains = np.sum([booster.gains for booster in boosters], axis=0)
    return Trees(boosters, gain * gains / (gains.sum() or 1)), [helps]


def boost_on_quarter(problem: Problem, training: Training) -> Trees:
    """Return the trees that a quarter of each fold's training rows give."""
    losses, boosters_up_to = grow(problem, training.fold_rows(on_quarter=True))
    return Trees(boosters_up_to(len(losses)), np.zeros(problem.inputs.shape[1]))


def _min_gain(problem: Problem, training: Training) -> float:
    """Return the share of the loss that trees must remove.

    A true gain g has a standard error of about 2 sqrt(g / n), so it is z standard errors when g = 4 z^2 / n.
    """
    n = training.independent_rows(problem.residuals())
    worthwhile = min(tuning.MIN_GAIN, 4 * tuning.MIN_GAIN_IN_ERRORS**2 / n)
    return max(worthwhile, tuning.CHANCE_GAIN / n)
