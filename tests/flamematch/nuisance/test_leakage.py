"""Changing a row's outcome, or for the propensity score its treatment, must not move its own prediction.

That holds exactly for whatever is learned in folds. The regressions leave the row out of their coefficients, but choose
their terms and penalties on all rows, so there the prediction may move by a share of what the fitted value does.
"""

from dataclasses import replace

import numpy as np
import pytest
from hard_studies import plain
from sklearn.neighbors import KNeighborsRegressor
from training_rows import curved, in_categories

import flamematch
from flamematch.nuisance import tuning
from flamematch.nuisance.factors.choice import Chosen
from flamematch.nuisance.factors.effects import fit_category_effects
from flamematch.nuisance.factors.factor import Factor
from flamematch.nuisance.learners.boosting import boost, boost_on_quarter
from flamematch.nuisance.learners.leave_one_out import coefficient_shifts
from flamematch.nuisance.learners.tree_libraries import Problem
from flamematch.nuisance.outcome.regression import regress
from flamematch.nuisance.outcome.residual_learners import _cross_fit_network
from flamematch.nuisance.propensity.intercepts import fit_treatment_intercepts
from flamematch.nuisance.propensity.model import fit_linear_log_odds
from flamematch.nuisance.roles import assign_roles

ROWS = (3, 40, 77, 90)


def nudged(training, row):
    return replace(training, outcome=training.outcome + 0.2 * (np.arange(len(training.outcome)) == row))


def flipped(training, row):
    return replace(training, treated=training.treated ^ (np.arange(len(training.treated)) == row))


def share_that_leaks(predict, training, change):
    """`predict` gives the left-out and the fitted values. Returns how far the first move, as a share of the second."""
    before = predict(training)
    moves = np.zeros(2)
    for row in ROWS:
        after = predict(change(training, row))
        moves += [np.abs(new - old)[..., row].max() for new, old in zip(after, before, strict=True)]
    return moves[0] / moves[1]


@pytest.mark.parametrize("clusters", [None, np.arange(30) // 2, np.arange(30) // 10])
def test_leaving_out_without_a_refit_equals_the_refit(clusters):
    rng = np.random.default_rng(0)
    x, y = rng.normal(size=(30, 4)), rng.normal(size=30)

    def ridge(rows):
        return np.linalg.solve(x[rows].T @ x[rows] + np.eye(4), x[rows].T @ y[rows])

    fitted = x @ ridge(slice(None))
    whitened = x @ np.linalg.cholesky(np.linalg.inv(x.T @ x + np.eye(4)))
    shifts = coefficient_shifts(whitened, y - fitted, np.ones(30), clusters)
    groups = np.arange(30) if clusters is None else clusters
    refitted = [x[row] @ ridge(groups != groups[row]) for row in range(30)]
    np.testing.assert_allclose(fitted - (whitened * shifts).sum(axis=1), refitted, atol=1e-7)


@pytest.mark.parametrize(
    "training",
    [curved(600), curved(600, clusters=np.arange(600) // 3), curved(100, 22)],
    ids=["plain", "clustered", "wide"],
)
def test_the_outcome_regression(training):
    training = replace(training, folds=training.folds[:1])
    blocks = assign_roles(training, []).blocks
    log_odds = fit_linear_log_odds(blocks, training).fitted

    def predict(some):
        found = regress(blocks, some, log_odds)
        return found.left_out, found.model.predict(some.matrix, log_odds)

    assert share_that_leaks(predict, training, nudged) < 0.5  # about a third; with no leaving out it is 1


def test_the_logistic_regression():
    training = curved(300, 10)
    blocks = assign_roles(training, []).blocks

    def predict(some):
        found = fit_linear_log_odds(blocks, some)
        return found.left_out, found.fitted

    assert share_that_leaks(predict, training, flipped) < 0.2


@pytest.mark.parametrize("kind", ["fixed", "random"])
def test_the_effects_and_slopes_of_categories(kind):
    training = in_categories(900, 60)
    chosen = Chosen([], [], [])._replace(**{kind: [Factor.of(training.matrix[:, 0], 0)]})

    def predict(some):
        found = fit_category_effects(chosen, some, some.outcome, True)
        assert found.slopes.is_taken
        return found.left_out, found.model.predict(some.matrix)

    assert share_that_leaks(predict, training, nudged) < 0.2


def test_the_intercepts_of_categories_in_the_propensity_score():
    training = in_categories(900, 150)
    factors = [Factor.of(training.matrix[:, 0], 0)]

    def predict(some):
        found = fit_treatment_intercepts(factors, some, np.zeros(900))
        return found.left_out, found.tables[0].look_up(some.matrix)

    assert share_that_leaks(predict, training, flipped) < 0.2


@pytest.mark.parametrize(("objective", "on_quarter"), [("l2", False), ("l2", True), ("binary", False)])
def test_the_trees(objective, on_quarter, monkeypatch):
    monkeypatch.setattr(tuning, "MAX_ROUNDS", 4)  # so that all rows have no say in when to stop
    training = curved(600)

    def predict(some):
        target = some.outcome if objective == "l2" else some.treated
        problem = Problem(some.matrix, [], target, np.zeros(600), some.weights, objective)
        trees = boost_on_quarter(problem, some) if on_quarter else boost(problem, some, "outcome_trees")[0]
        by_any = sum(booster.predict(some.matrix) for booster in trees.boosters)
        return trees.predict(some.matrix, some.folds), by_any

    assert share_that_leaks(predict, training, nudged if objective == "l2" else flipped) < 1e-6


@pytest.mark.parametrize("on_quarter", [False, True])
def test_the_network(on_quarter, monkeypatch):
    """A fold's outcomes are shuffled among its rows. That may change only the one slope that scales all predictions."""
    monkeypatch.setattr(tuning, "NETWORK_STEPS", 2)
    training = curved(600)
    own = np.flatnonzero(training.folds[0] == 0)
    shuffled = training.outcome.copy()
    shuffled[own] = np.roll(shuffled[own], 1)
    before, after = (
        _cross_fit_network(training.matrix.astype(np.float32), outcome, training, on_quarter)
        for outcome in (training.outcome, shuffled)
    )
    moves = np.abs(before.added / before.scale - after.added / after.scale)
    assert moves[:, own].max() < 1e-6 < 1e-3 < moves.max()


def test_a_model_of_one_s_own():
    frame = plain(0, 200)
    model = KNeighborsRegressor(1)  # it would predict each row by its own outcome

    def prognosis(some):
        return flamematch.estimate(some, "t", "y", model=model).units["prognosis"]

    row = frame.query("t == 0")["y"].abs().idxmin()
    moves = (prognosis(frame.assign(y=frame["y"] + (frame.index == row))) - prognosis(frame)).abs()
    assert moves[row] < 1e-5 < 0.5 < moves.max()
