"""Folders that the releases of formats 1 to 4 saved, from simulated data. Never write them anew."""

import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import flamematch
from flamematch.saving.state import saved_question

HERE = Path(__file__).parent
FOLDERS = {f"{path.parent.relative_to(HERE)}": path.parent for path in sorted(HERE.rglob("manifest.json"))}
WRONG = [name for name in FOLDERS if name.endswith(("match_weights", "nearest_weights"))]
FIGURES = ("estimate", "std_error", "ci_low", "ci_high", "units", "p_value", "mean_treated", "ci_low_control")


def shown(folder):
    return json.loads((folder / "summary.json").read_bytes())


def assert_same_figures(found, expected, names=FIGURES):
    names = [name for name in names if name in expected]
    assert [found[name] for name in names] == pytest.approx([expected[name] for name in names])


@pytest.mark.parametrize("name", [name for name in FOLDERS if name not in WRONG])
def test_a_folder_keeps_what_it_showed_and_so_does_its_copy_in_today_s_format(name, tmp_path):
    folder = FOLDERS[name]
    saved, asked = shown(folder), saved_question(folder)
    original = flamematch.load(folder)
    original.save(tmp_path / "again", **asked)
    for result in (original, flamematch.load(tmp_path / "again")):
        summary = result.summary(**asked)
        for estimand in {"ate", "att", "atc", "late"} & saved.keys():
            assert_same_figures(summary[estimand], saved[estimand], (*FIGURES, "plain"))
        for found, expected in zip(summary["subgroups"], saved["subgroups"], strict=True):
            assert_same_figures(found, expected, (*FIGURES, "p_interaction"))
        if saved.get("sensitivity"):
            assert_same_figures(summary["sensitivity"], saved["sensitivity"], ("e_value", "robustness_value"))
        if saved.get("heterogeneity"):
            assert result.heterogeneity().p_value == pytest.approx(saved["heterogeneity"]["p_value"])
            assert summary["heterogeneity"]["groups"] == list(
                map(pytest.approx, saved["heterogeneity"]["groups"])
            )
        np.testing.assert_allclose(result.units["cate"], pd.read_csv(folder / "units.csv")["cate"])
        if (folder / "matched.csv").exists():
            np.testing.assert_allclose(
                result.matched_data()["weight"], pd.read_csv(folder / "matched.csv")["weight"]
            )


@pytest.mark.parametrize("name", WRONG)
def test_an_effect_that_was_wrong_is_corrected_with_a_warning_that_gives_it(name):
    saved = shown(FOLDERS[name])
    old = saved[saved["estimand"]]["estimate"]
    result = flamematch.load(FOLDERS[name])
    with pytest.warns(UserWarning, match=f"{old:.4g}, which was wrong"):
        assert result.effect().estimate != pytest.approx(old)
    assert "which was wrong" in result.warnings[0]


@pytest.mark.parametrize("name", ["match", "nearest_propensity"])
def test_the_default_stays_uncorrected_and_a_new_correction_says_that_it_is_today_s(name):
    result = flamematch.load(FOLDERS[f"simulated_result_v3/{name}"])
    assert result.effect() == result.effect(adjust=False) != result.effect(adjust=True)
    assert not any("fitted again" in note for note in result.summary()["notes"])
    assert any("fitted again" in note for note in result.summary(adjust=True)["notes"])


def test_another_level_of_confidence_keeps_the_estimate_and_its_error():
    folder = FOLDERS["simulated_result_v2/match_adjusted"]
    saved = shown(folder)["att"]
    effect = flamematch.load(folder).effect("att", adjust=True, confidence=0.8)
    assert (effect.estimate, effect.std_error) == (saved["estimate"], saved["std_error"])
    assert saved["ci_low"] < effect.ci_low < effect.estimate < effect.ci_high < saved["ci_high"]


def test_no_number_is_taken_from_a_summary_that_was_edited(tmp_path):
    folder = shutil.copytree(FOLDERS["simulated_result_v3/estimate"], tmp_path / "edited")
    saved = shown(folder)
    (folder / "summary.json").write_text(json.dumps(saved | {"att": saved["att"] | {"estimate": 99.0}}))
    with warnings.catch_warnings(action="error"):
        assert flamematch.load(folder).effect("att").estimate == pytest.approx(saved["att"]["estimate"])


@pytest.mark.parametrize("name", [name for name in FOLDERS if "_v4" in name])
def test_saving_again_writes_the_same_record_and_each_status_keeps_its_number(name, tmp_path):
    folder = FOLDERS[name]
    result = flamematch.load(folder)
    assert result.units["status"].tolist() == pd.read_csv(folder / "units.csv")["status"].tolist()
    result.save(tmp_path, **saved_question(folder))
    before, after = (json.loads((path / "data/record.json").read_bytes()) for path in (folder, tmp_path))
    assert after == before
