"""Each of these steps changes few answers, and those by little, so each is tested by itself."""

from dataclasses import replace

import numpy as np
import pytest
from training_rows import curved, in_categories

from flamematch.core.decisions import taken
from flamematch.inference.variance.correction import misspecification_variance
from flamematch.nuisance import tuning
from flamematch.nuisance.factors.choice import Chosen
from flamematch.nuisance.factors.effects import fit_category_effects
from flamematch.nuisance.factors.factor import Factor
from flamematch.nuisance.missing import largest_likely_spread
from flamematch.nuisance.outcome.regression import regress
from flamematch.nuisance.roles import assign_roles
from flamematch.nuisance.training import of_own_arm


def test_under_heavy_tails_the_winsorised_fit_is_nearer_the_truth(monkeypatch):
    training = curved(600)
    truth = training.matrix[:, 0]
    outcome = truth + np.random.default_rng(1).standard_t(1.2, 600)
    training = replace(training, outcome=outcome / outcome.std())
    blocks = assign_roles(training, []).blocks

    def error_and_decision():
        found = regress(blocks, training, truth)
        error = np.std(found.left_out * outcome.std() - truth)
        return error, taken(found.decisions, "winsorised")

    error, is_winsorised = error_and_decision()
    monkeypatch.setattr(tuning, "HEAVY_KURTOSIS", np.inf)
    assert is_winsorised
    assert error < error_and_decision()[0] / 2


def test_random_slopes_predict_effects_that_differ_between_categories(monkeypatch):
    training = in_categories(1800, 60)
    chosen = Chosen([Factor.of(training.matrix[:, 0], 0)], [], [])

    def loss():
        left_out = fit_category_effects(chosen, training, training.outcome, True).left_out
        return np.mean((training.outcome - of_own_arm(left_out, training.treated)) ** 2)

    with_slopes = loss()
    monkeypatch.setattr(tuning, "STRONG_FACTOR_Z", np.inf)
    assert with_slopes < 0.8 * loss()


def test_a_sample_of_the_rows_gives_the_whole_table_s_allowance_for_misspecification():
    rng = np.random.default_rng(0)
    imbalances = rng.normal(size=(2, 20_000)) / 20_000
    changes = np.sign(imbalances)
    of_table = misspecification_variance(imbalances, changes, np.ones(20_000))
    of_sample = misspecification_variance(imbalances[:, ::4], changes[:, ::4], np.full(5_000, 0.25))
    assert of_sample == pytest.approx(of_table, rel=0.05)


@pytest.mark.parametrize("n_missing", [2, 5, 500])
def test_the_residuals_of_rows_with_a_missing_value_seldom_understate_their_spread(n_missing):
    draws = np.random.default_rng(0).normal(0, 3, (4000, n_missing))
    assert np.mean([largest_likely_spread(draw) < 3 for draw in draws]) == pytest.approx(0.05, abs=0.012)
