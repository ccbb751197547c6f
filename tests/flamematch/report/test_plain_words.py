"""What was decided and what went wrong is said in words, and following the advice mends it."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from studies import clinic

import flamematch
from flamematch.cli import main
from flamematch.report.text import as_text

BOTH = pytest.mark.parametrize("run", [flamematch.match, flamematch.estimate])
KNOWN = ["sex", "site", "age"]


def said(result):
    return " ".join(str(result).split())


def warning(result, phrase):
    return next((text for text in result.warnings if phrase in text), None)


def covers(effect, truth=2):
    return effect.ci_low < truth < effect.ci_high


@BOTH
def test_the_summary_opens_with_the_arms_the_event_and_the_exclusions(run):
    frame = clinic(1000).assign(y=lambda rows: np.where(rows["y"] > 4, "yes", "no"))
    frame.loc[frame.index[frame["t"] == 1][:150], "y"] = None
    result = run(frame.assign(t=frame["t"].map({1: "exposed", 0: "unexposed"})), "t", "y", covariates=KNOWN)
    opening = " ".join(str(result).split("\n\n")[0].split())
    assert "t = exposed are treated" in opening and "The event is y = yes" in opening
    assert "150 rows with no y (150 treated, 0 controls)" in opening
    assert "of the treated and 0% of the controls were excluded" in result.warnings[0]


@BOTH
def test_a_column_called_weight_keeps_its_name_and_we_say_so(run):
    result = run(clinic().assign(weight=70), "t", "y", covariates=KNOWN)
    with pytest.warns(UserWarning, match="ours is called 'weight_match'"):
        rows = result.matched_data()
    assert rows.columns[-1] == "weight_match" and (rows["weight"] == 70).all()
    assert "weight_match" in said(result)


def rare(seed, treated=60, controls=3000):
    rng = np.random.default_rng(seed)
    t = np.repeat([1, 0], [treated, controls])
    return pd.DataFrame(
        {"x": rng.integers(0, 4, len(t)), "t": t, "y": (rng.random(len(t)) < 0.02).astype(int)}
    )


def test_intervals_cover_with_few_events():
    results = [flamematch.match(rare(seed), "t", "y") for seed in range(150)]
    for measure, truth in [("difference", 0), ("risk_ratio", 1), ("odds_ratio", 1)]:
        assert np.mean([covers(result.effect("att", measure=measure), truth) for result in results]) >= 0.93


@BOTH
def test_no_events_is_not_certainty(run):
    frame = rare(0)
    assert covers(run(frame.assign(y=frame["y"] * (1 - frame["t"])), "t", "y").effect("att"), 0)
    assert run(frame.assign(y=0), "t", "y").effect("att").ci_high > 0.03


def test_imbalance_is_named_and_estimate_mends_it():
    frame = clinic(3000)
    coarse = flamematch.match(frame, "t", "y", covariates=KNOWN, bins={"age": [90]}, order=[])
    assert "'age'" in warning(coarse, "the arms still differ") and not covers(
        coarse.effect("att", adjust=False)
    )
    mended = flamematch.estimate(frame, "t", "y", covariates=KNOWN)
    assert mended.warnings == [] and covers(mended.effect())


def test_each_way_to_match_more_units_works():
    frame, options = clinic(1000), {"covariates": [*KNOWN, "noise", "ward"], "bins": 12, "order": []}
    assert warning(flamematch.match(frame, "t", "y", **options), "treated units are unmatched")
    for result in [
        flamematch.estimate(frame, "t", "y", covariates=options["covariates"]),
        flamematch.match(frame, "t", "y", **options | {"bins": 2}),
        flamematch.match(frame, "t", "y", **options | {"order": ["noise", "ward"], "replace": True}),
    ]:
        assert warning(result, "treated units are unmatched") is None
        assert result.effect("att").estimate == pytest.approx(2, abs=0.3)


def test_extreme_weights_are_warned_of_and_the_att_avoids_them():
    frame = pd.DataFrame({"x": ["common"] * 5001 + ["rare"] * 400, "t": [1] + [0] * 5000 + [0, 1] * 200})
    result = flamematch.match(
        frame.assign(y=2 * frame["t"] + np.random.default_rng(0).normal(size=5401)), "t", "y"
    )
    assert "one treated unit stands for 5,001 units" in warning(result, "The ATT gives")
    assert result.summary("att")["warnings"] == []
    assert result.effect("att").std_error < result.effect("ate").std_error / 5


@BOTH
@pytest.mark.parametrize(
    ("source", "phrase"), [("t", "nearly determined by 'copy'"), ("y", "'copy' alone explains")]
)
def test_leaving_out_a_restated_column_gives_the_right_answer(run, source, phrase):
    frame = clinic(1500)
    frame["copy"] = frame[source].where(frame.index % 50 > 0, frame[source].shift(1, fill_value=0))
    assert warning(run(frame, "t", "y", covariates=["sex", "noise", "copy"]), phrase)
    mended = run(frame, "t", "y", covariates=KNOWN)
    assert mended.warnings == [] and mended.effect("att").estimate == pytest.approx(2, abs=0.25)


def test_the_advice_on_a_tiny_holdout_works():
    frame = clinic(250)
    assert warning(flamematch.match(frame, "t", "y", covariates=KNOWN), "The holdout is tiny")
    for advice in [{"holdout": 0.5}, {"order": []}]:
        result = flamematch.match(frame, "t", "y", covariates=KNOWN, **advice)
        assert warning(result, "holdout") is None and covers(result.effect("att"))


def test_subgroups_say_whom_they_lose_and_exact_keeps_them():
    frame, options = clinic(300), {"covariates": ["sex", "site", "noise", "ward"]}
    result = flamematch.match(frame, "t", "y", order=["noise", "ward"], **options)
    with pytest.warns(UserWarning, match=r"leave out \d+ of the \d+ matched units"):
        assert result.effect_by("noise", adjust=False)["units"].sum() < result.effect().units
    kept = flamematch.match(frame, "t", "y", exact="noise", order=["ward"], **options)
    assert kept.effect_by("noise", adjust=False)["units"].sum() == kept.effect().units


@pytest.mark.parametrize("command", ["match", "estimate"])
def test_show_remembers_the_view_and_the_report_is_a_record(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clinic().assign(y=lambda rows: (rows["y"] > 4).astype(int)).to_csv("study.csv", index=False)
    view = "--estimand atc --measure risk_ratio --by sex --confidence 0.9"
    first, second = (
        CliRunner().invoke(main, f"{words} --json".split(), catch_exceptions=False).stdout
        for words in (f"{command} study.csv --treatment t --outcome y {view} --out saved", "show saved")
    )
    assert first == second
    page = (tmp_path / "saved/report.html").read_text(encoding="utf-8")
    for phrase in [
        "600 rows</strong> in study.csv",
        "Crude, before matching",
        "Var. ratio",
        "We estimated the",
    ]:
        assert phrase in page


def test_a_holdout_is_counted_by_arm_and_a_small_table_is_told_of_the_seed():
    frame = clinic()
    result = flamematch.match(frame, "t", "y", covariates=KNOWN)
    held = frame["t"][result.units["status"] == "holdout"].sum()
    assert f"Holdout {held} treated and" in said(result) and "depends on the seed" in said(result)
    assert f"{result.effect('att').units} of {frame['t'].sum()}" in said(result)
    assert f"rows ({held} treated), held out" in result.methods()


def test_other_tests_and_measures_are_called_by_their_names():
    frame = clinic().assign(y=lambda rows: (rows["y"] > 4).astype(int))
    result = flamematch.nearest(frame, "t", "y", KNOWN, distance="propensity")
    assert "a separate, one-sided test of the uncorrected" in said(result)
    assert "odds ratio is marginal" in as_text(result.summary(measure="odds_ratio")).replace("\n", " ")
    with pytest.raises(flamematch.InputError, match="Analyse a time to an event"):
        result.effect(measure="hazard_ratio")


def test_the_flow_says_when_an_arm_ran_out(tmp_path):
    frame = clinic(400).assign(t=lambda rows: (rows.index % 20 == 0).astype(int))
    result = flamematch.match(frame, "t", "y", covariates=KNOWN, order=["age"])
    result.report(tmp_path / "report.html")
    assert "were left over when the treated ran out" in (tmp_path / "report.html").read_text(encoding="utf-8")
