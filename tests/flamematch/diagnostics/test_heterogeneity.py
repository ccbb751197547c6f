"""Whether the effect varies, and with what."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from known_effects import encouraged
from statsmodels.stats.multitest import multipletests
from studies import clinic
from varying_effects import COVARIATES, varying

import flamematch
from flamematch.diagnostics import analysis_rows as fetching
from flamematch.diagnostics.analysis_rows import Residuals
from flamematch.diagnostics.effect_ranking import FOLDS, _draw_folds, predicted_deviations
from flamematch.diagnostics.modifier_tests import ScoreTest, holm, simes


def exactly(frame, **options):
    return flamematch.match(frame, "t", "y", COVARIATES, order=[], **options)


def known_residuals(rows, outcome):
    return Residuals(rows.treated - rows.treated.mean(), outcome, 0.0)


@pytest.fixture(scope="module")
def study():
    frame = varying("constant", 0, n=1200)
    extra = 1.5 * frame["other_flag"] + 0.6 * frame["c"]
    return frame.assign(y=frame["y"] + frame["t"] * extra, effect=frame["effect"] + extra)


@pytest.mark.parametrize("run", [flamematch.estimate, flamematch.nearest, flamematch.match])
def test_it_finds_what_the_effect_varies_with_and_each_group_s_effect(run, study):
    found = run(study, "t", "y", COVARIATES).heterogeneity(confidence=0.99)
    assert found.p_value < 1e-6
    assert set(found.varies_with) == {"other_flag", "c"}
    truth = study["effect"].groupby(found.unit_groups).mean()
    assert truth.is_monotonic_increasing
    assert truth.between(found.groups["ci_low"], found.groups["ci_high"]).all()
    assert found.groups["units"].tolist() == [300] * 4
    assert found.covariates.loc["c", "high_group"] == pytest.approx(study["c"][found.unit_groups == 4].mean())


def test_it_is_the_same_in_a_database_after_saving_and_in_any_unit(study, tmp_path):
    frame = study.head(400)
    expected = exactly(frame).heterogeneity()
    with exactly(frame, engine="duckdb") as in_database:
        in_database.save(tmp_path / "saved")
        others = [in_database.heterogeneity(), flamematch.load(tmp_path / "saved").heterogeneity()]
    for found in others:
        assert found.p_value == pytest.approx(expected.p_value)
        pd.testing.assert_frame_equal(found.groups, expected.groups)
    rescaled = exactly(frame.assign(y=1000 * frame["y"] + 5)).heterogeneity()
    assert rescaled.groups["estimate"].tolist() == pytest.approx(
        (1000 * expected.groups["estimate"]).tolist()
    )


def test_the_order_of_the_rows_does_not_matter(study):
    frame = study.head(400).reset_index()
    ours, shuffled = (
        exactly(rows, id_column="index") for rows in (frame, frame.sample(frac=1, random_state=0))
    )
    assert shuffled.heterogeneity().p_value == pytest.approx(ours.heterogeneity().p_value)


def test_no_unit_predicts_itself_and_no_two_folds_predict_each_other():
    rows = fetching.analysis_rows(exactly(varying("constant", 0, n=200))._sample)
    errors = np.random.default_rng(0).normal(size=len(rows))
    before = predicted_deviations(rows, known_residuals(rows, errors), seed=0)
    folds = _draw_folds(rows, np.random.default_rng([0, 2]))
    moves = np.zeros((FOLDS, FOLDS), bool)
    for fold in range(FOLDS):
        after = predicted_deviations(rows, known_residuals(rows, errors + (folds == fold)), seed=0)
        moves[fold, folds[after != before]] = True
    assert not (moves & moves.T).any()
    assert (moves.sum(axis=0) == FOLDS // 2).all()


def test_the_score_test_is_the_regression_s_where_the_noise_is_even():
    frame = varying("constant", 0, n=20_000)
    frame["t"] = frame.index % 2
    errors = np.random.default_rng(0).normal(size=len(frame)) + 0.03 * (frame["t"] - 0.5) * frame["c"]
    rows = fetching.analysis_rows(exactly(frame)._sample)
    order = rows.frame["unit"]
    test = ScoreTest(rows, known_residuals(rows, errors.to_numpy()[order]))
    p_value = test.of_predictions(frame["c"].to_numpy()[order])
    centred = frame["t"] - 0.5
    regression = sm.OLS(errors, np.column_stack([centred * frame["c"], centred])).fit()
    assert p_value == pytest.approx(regression.pvalues.iloc[0] / 2, rel=0.15)


def test_a_category_with_no_events_is_not_taken_for_a_difference():
    """Its few treated all have the same small residual, which their own spread would call certain."""
    frame = varying("constant", 0, n=2000).assign(t=lambda rows: (rows.index % 10 == 0).astype(int))
    frame["region"] = (frame.index < 200).astype(int)
    events = (np.random.default_rng(0).random(len(frame)) < 0.05) & (frame["region"] == 0)
    errors = np.where((frame["region"] == 1) & (frame["t"] == 0), 0, events - 0.05)
    rows = fetching.analysis_rows(exactly(frame)._sample)
    assert (
        ScoreTest(rows, known_residuals(rows, errors[rows.frame["unit"]])).of_covariate(
            COVARIATES.index("region")
        )
        > 0.1
    )


def test_rows_that_are_copies_within_a_cluster_add_no_evidence():
    frame = varying("constant", 1, n=120)
    copies = frame.loc[frame.index.repeat(10)].reset_index(names="person")
    assert exactly(copies, allow=["repeated_rows"]).heterogeneity().p_value < 0.001
    assert exactly(copies, cluster="person").heterogeneity().p_value > 0.05


def test_p_values_are_adjusted_as_published():
    p_values = np.array([0.04, 0.001, 0.03, 0.6, 0.011])
    assert holm(p_values) == pytest.approx(multipletests(p_values, method="holm")[1])
    assert simes(p_values[[0, 2, 3]]) == pytest.approx(
        multipletests(p_values[[0, 2, 3]], method="fdr_bh")[1].min()
    )


def test_a_large_table_is_sampled_with_all_of_a_small_arm_and_says_so(study, monkeypatch):
    monkeypatch.setattr(fetching, "MAX_ROWS", 400)
    frame = study[(study["t"] == 0) | (study.index < 300)]
    found = exactly(frame).heterogeneity()
    assert frame.index[frame["t"] == 1].isin(found.unit_groups.index).all()
    assert found.notes == [
        f"This rests on a seeded sample of {len(found.unit_groups)} of the {len(frame)} rows."
    ]
    assert len(found.unit_groups) == pytest.approx(400, abs=40)


def test_without_lightgbm_the_regressions_answer(study, monkeypatch):
    for module in ("heterogeneity", "effect_ranking"):
        monkeypatch.setattr(f"flamematch.diagnostics.{module}.load_lightgbm", lambda: None)
    found = exactly(study).heterogeneity()
    assert set(found.varies_with) == {"other_flag", "c"}
    assert "LightGBM did not load" in found.notes[0]


def test_what_has_no_answer_is_refused_but_leaves_the_summary():
    for result, message in [
        (
            flamematch.match(encouraged(0, 200), "t", "y", instrument="near"),
            "An instrument gives no effects for units",
        ),
        (flamematch.match(clinic(), "t", None, ["sex"], order=[]), "matched with no outcome"),
        (flamematch.match(clinic(30), "t", "y", ["sex"], order=[]), "needs 18 units in each arm"),
        (flamematch.match(clinic(), "t", "y", ["sex"], order=[], cluster="site"), "needs 9 clusters"),
        (flamematch.match(clinic().assign(y=1.5), "t", "y", ["sex"], order=[]), "the same outcome"),
    ]:
        with pytest.raises(flamematch.InputError, match=message):
            result.heterogeneity()
        assert message in result.summary(heterogeneity=True)["heterogeneity"]["reason"]


@pytest.mark.monte_carlo
def test_a_constant_effect_is_seldom_called_varying():
    found = [exactly(varying("constant", seed)).heterogeneity() for seed in range(200)]
    rejected = np.mean([one.p_value < 0.05 for one in found])
    covered = np.mean([(one.groups["ci_low"] < 1) & (one.groups["ci_high"] > 1) for one in found])
    print(f"rejected {rejected:.1%}; the groups' intervals cover {covered:.1%}")
    assert rejected <= 0.07
    assert covered >= 0.92
