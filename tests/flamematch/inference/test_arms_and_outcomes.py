"""Two arms out of several, several outcomes on one match, and a match with no outcome."""

import json

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from known_effects import observational
from studies import clinic

import flamematch
from flamematch import InputError
from flamematch.cli import main

FIXED = {"covariates": ["sex", "site", "noise"], "order": ["noise"]}
BOTH = pytest.mark.parametrize("run", [flamematch.match, flamematch.estimate])
pytestmark = pytest.mark.filterwarnings("ignore:The matches were learned")


def with_cost(frame):
    """The treatment adds 5 to it."""
    return frame.assign(
        cost=5 * frame["t"] + 3 * frame["site"] + np.random.default_rng(1).normal(size=len(frame))
    )


@BOTH
def test_two_arms_of_three_give_the_effect_of_those_rows_alone(run):
    frame = clinic(900).assign(key=range(900))
    frame["arm"] = np.where(frame["key"] % 3, frame["t"].map({1: "new", 0: "usual"}), "surgery")
    options = {"covariates": ["sex", "site"], "id_column": "key", "treated_value": "new"}
    result = run(frame, "arm", "y", control_value="usual", **options)
    assert result.effect() == run(frame[frame["arm"] != "surgery"], "arm", "y", **options).effect()
    assert "The 300 rows in other arms of 'arm' are excluded." in " ".join(str(result).split())
    with pytest.raises(InputError, match="treated_value and control_value"):
        run(frame, "arm", "y", **options)
    for control, message in [("new", "two different arms"), ("usal", "never holds.*usual")]:
        with pytest.raises(InputError, match=message):
            run(frame, "arm", "y", control_value=control, **options)


@pytest.mark.parametrize("options", [{}, {"replace": True}, {"cluster": "school"}])
def test_another_outcome_gives_what_a_run_on_it_would(options):
    frame = with_cost(clinic(120)).assign(school=lambda rows: rows.index % 30)
    result, direct = (flamematch.match(frame, "t", name, **FIXED, **options) for name in ("y", "cost"))
    for estimand in ("att", "ate"):
        assert vars(result.effect(estimand, outcome="cost")) == pytest.approx(vars(direct.effect(estimand)))
    pd.testing.assert_frame_equal(result.effect_by("sex", outcome="cost"), direct.effect_by("sex"))
    assert vars(result.sensitivity(outcome="cost")) == pytest.approx(vars(direct.sensitivity()))


@pytest.mark.parametrize("options", [{}, {"replace": True}, {"cluster": "school"}])
def test_units_that_lack_the_other_outcome_are_left_out_with_a_word(options):
    frame = with_cost(clinic(150)).assign(school=lambda rows: rows.index % 30)
    frame.loc[::4, "cost"] = np.nan
    result, direct = (
        flamematch.match(frame, "t", y, **FIXED | {"order": []}, **options) for y in ("y", "cost")
    )
    with pytest.warns(UserWarning, match="matched units are left out of the effect on 'cost'"):
        assert vars(result.effect("ate", outcome="cost")) == pytest.approx(vars(direct.effect("ate")))


def test_estimate_corrects_another_outcome_with_a_model_of_its_own(tmp_path):
    frame, _ = observational(0, 2000)
    frame["cost"] = 5 * frame["t"] + 10 * frame["c"] + np.random.default_rng(1).normal(size=2000)
    result = flamematch.estimate(frame, "t", "y", covariates=list("abcdefg"))
    with pytest.warns(UserWarning, match="learned from 'y', not from 'cost'"):
        effect = result.effect(outcome="cost")
    assert 4.7 < effect.ci_low < 5 < effect.ci_high < 5.3
    assert abs(result.effect(outcome="cost", adjust=False).estimate - 5) > 2 * abs(effect.estimate - 5)
    result.save(tmp_path / "saved", columns="cost")
    assert flamematch.load(tmp_path / "saved").effect(outcome="cost") == effect
    assert any("learned from 'y'" in note for note in result.summary(outcome="cost")["notes"])


def test_another_outcome_is_read_with_care():
    frame = clinic().assign(
        ill=lambda rows: np.where(rows["y"] > 4, "yes", "no"), codes=lambda rows: rows["t"] + 1
    )
    frame["cover"] = pd.Categorical.from_codes(frame["t"], ["with", "never with"])
    result = flamematch.match(frame, "t", "y", covariates=["sex", "site"])
    assert result.effect(outcome="ill", measure="risk_ratio").estimate > 1
    with pytest.raises(InputError, match="not plain which is the event"):
        result.effect(outcome="codes")
    for outcome, message in [
        ("cover", "not plain which is the event"),
        ("sex", "is a covariate"),
        ("t", "design"),
    ]:
        with pytest.raises(InputError, match=message):
            result.effect(outcome=outcome)
    with pytest.raises(InputError, match=r"no column 'il'.*ill"):
        result.effect(outcome="il")


def test_another_outcome_that_one_arm_lacks_is_refused_although_nobody_was_matched():
    frame = pd.DataFrame({"t": [0, 1] * 4, "site": list("abcdefgh"), "y": np.arange(8.0)})
    frame["cost"] = (frame["y"] + 0.5).where(frame["t"] == 0)
    result = flamematch.match(frame, "t", "y", ["site"], order=[])
    assert result.summary()["groups"] == 0
    with pytest.raises(InputError, match="a treated unit and a control with a value of 'cost'"):
        result.summary(outcome="cost")


def test_a_match_with_no_outcome_has_all_but_the_effects():
    frame = clinic()
    blind, seen = (
        flamematch.match(frame.drop(columns="y"), "t", None, **FIXED),
        flamematch.match(frame, "t", "y", **FIXED),
    )
    assert blind.units["group"].equals(seen.units["group"])
    assert blind.matched_data("att")["weight"].equals(seen.matched_data("att")["weight"])
    assert blind.balance().equals(seen.balance())
    assert blind.units[["outcome", "cate"]].isna().all(axis=None) and blind.groups["cate"].isna().all()
    assert "matched with no outcome" in str(blind) and "matched with no outcome" in blind._repr_html_()
    for ask in (blind.effect, blind.sensitivity, blind.smooth, blind.plot_effects):
        with pytest.raises(InputError, match="no outcome"):
            ask()
    for run in (flamematch.match, flamematch.estimate):
        with pytest.raises(InputError, match="nothing to learn the matches from"):
            run(frame, "t", None)


def test_the_command_matches_blind_and_shows_an_outcome_later(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clinic().to_csv("study.csv", index=False)
    for words in [
        "match study.csv --treatment t --covariates sex,site,noise --order noise --out blind --columns y",
        "show blind --outcome y --out seen",
        "show seen --json",
    ]:
        ran = CliRunner().invoke(main, words.split(), catch_exceptions=False)
        assert ran.exit_code == 0, ran.stderr
    expected = flamematch.match("study.csv", "t", "y", **FIXED).effect().estimate
    assert json.loads(ran.stdout)["ate"]["estimate"] == pytest.approx(expected)
