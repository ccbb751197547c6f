"""Our matching methods against R's MatchIt and Matching, on the simulated study in r_answers/."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flamepaper.baselines import estimate, genetic
from flamepaper.baselines.mahalanobis import standardize
from flamepaper.baselines.psnnm_sklearn import propensity_scores
from flamepaper.baselines.sample import Sample

ANSWERS = Path(__file__).parent / "r_answers"
UNITS, SEARCHES = pd.read_csv(ANSWERS / "units.csv"), pd.read_csv(ANSWERS / "genetic.csv")
TIED = pd.read_csv(ANSWERS / "ties.csv")
COVARIATES = ["age", "income", "urban", "smoker"]
BINARY = np.array([False, False, True, True])
SAMPLE = Sample.from_frame(UNITS, COVARIATES)


def test_propensity_scores_are_matchits():
    np.testing.assert_allclose(propensity_scores(SAMPLE), UNITS["propensity"], atol=1e-7)


@pytest.mark.parametrize(
    ("method", "settings", "column"),
    [
        ("psnnm", {}, "propensity_partner"),
        ("psnnm_sklearn", {}, "propensity_partner"),
        ("mahalanobis", {}, "mahalanobis_partner"),
        ("psnnm_sklearn", {"replace": False}, "propensity_partner_once"),
        ("mahalanobis", {"replace": False}, "mahalanobis_partner_once"),
    ],
)
def test_every_treated_unit_gets_matchits_control(method, settings, column):
    partners = UNITS[column].dropna().astype(int)
    effects = estimate(method, UNITS, COVARIATES, seed=0, **settings)
    np.testing.assert_allclose(
        effects[partners.index], SAMPLE.outcome[partners.index] - SAMPLE.outcome[partners]
    )
    assert set(np.flatnonzero(~np.isnan(effects))) == {*partners.index, *partners}


@pytest.mark.parametrize(
    ("method", "replace", "outcome", "column"),
    [
        ("psnnm_sklearn", False, "exact", "propensity_effect_once"),
        ("mahalanobis", False, "exact", "mahalanobis_effect_once"),
        ("psnnm_sklearn", True, "outcome", "propensity_effect_averaged"),
    ],
)
def test_binary_covariates_with_many_ties_give_rs_effects(method, replace, outcome, column):
    covariates = list(TIED.filter(regex=r"x\d"))
    effects = estimate(method, TIED.assign(outcome=TIED[outcome]), covariates, seed=0, replace=replace)
    treated = TIED.treated == 1
    np.testing.assert_allclose(effects[treated], TIED[column][treated], atol=1e-7)


@pytest.mark.parametrize(("bins", "column"), [(None, "cem_stratum"), (4, "cem_4_bins_stratum")])
def test_cem_forms_matchits_strata(bins, column):
    means = UNITS.pivot_table("outcome", index=column, columns="treated")
    expected = UNITS[column].map(means[1] - means[0])
    assert 0 < expected.isna().sum() < len(UNITS)
    np.testing.assert_allclose(estimate("cem", UNITS, COVARIATES, seed=0, bins=bins), expected)


def pairs_at_genmatchs_weights(search):
    weights = SEARCHES.filter(like="weight").iloc[search].to_numpy()
    return genetic.weighted_pairs(standardize(SAMPLE.x), SAMPLE.treated, weights)


def test_genmatchs_weights_give_its_pairs():
    _, controls = pairs_at_genmatchs_weights(0)
    np.testing.assert_array_equal(controls, UNITS["genetic_partner"].dropna())


@pytest.mark.parametrize("search", SEARCHES.index)
def test_genmatchs_weights_give_its_fitness_and_estimate(search):
    treated, controls = pairs = pairs_at_genmatchs_weights(search)
    p_values = SEARCHES.filter(like="p_value").iloc[search]
    np.testing.assert_allclose(genetic.balance(SAMPLE.x, BINARY, pairs), p_values, atol=1e-4)
    assert np.mean(SAMPLE.outcome[treated] - SAMPLE.outcome[controls]) == pytest.approx(
        SEARCHES["att"][search]
    )


def test_our_search_balances_as_well_as_genmatch():
    weights = genetic.best_weights(SAMPLE, 0, 50, 20, patience=4, search_size=None, replace=True)
    pairs = genetic.weighted_pairs(standardize(SAMPLE.x), SAMPLE.treated, weights)
    unweighted = genetic.weighted_pairs(standardize(SAMPLE.x), SAMPLE.treated, np.ones(4))
    before, after = (genetic.balance(SAMPLE.x, BINARY, found)[0] for found in (unweighted, pairs))
    assert before < SEARCHES["p_value.1"].min() <= after + 1e-9
