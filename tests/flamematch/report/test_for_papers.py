"""The tables, figures, methods paragraph and Word report that go into a paper."""

import re

import docx
import numpy as np
import pandas as pd
import pyreadstat
import pytest
from click.testing import CliRunner
from known_effects import encouraged, survey
from matplotlib.figure import Figure
from scipy.stats import ttest_ind
from statsmodels.regression.linear_model import OLS
from statsmodels.tools import add_constant
from studies import clinic, nobody_alike

import flamematch
from flamematch.cli import main
from flamematch.core.bibliography import REFERENCES

KNOWN = ["sex", "site", "age", "visits"]


@pytest.fixture(scope="module")
def frame():
    rows = clinic()
    rows["visits"] = np.random.default_rng(1).integers(0, 12, len(rows))  # too few values to be binned
    rows["age"] = rows["age"].mask(rows.index % 20 == 0)
    return rows.assign(y=(rows["y"] > 4).astype(int))


@pytest.fixture(scope="module")
def result(frame):
    return flamematch.estimate(frame, "t", "y", KNOWN)


def test_the_baseline_table_has_the_data_s_means_and_one_row_for_a_number(frame, result):
    table = result.table("baseline", labels={"visits": "Visits"})
    assert table.index.tolist() == [
        ("Units", ""),
        ("Effective sample size", ""),
        ("sex: male, n (%)", ""),
        *(("site, n (%)", site) for site in "012"),
        *(("age, mean (SD)", row) for row in ("", "median (IQR)", "missing, n (%)")),
        *(("Visits, mean (SD)", row) for row in ("", "median (IQR)")),
    ]
    treated, control = (frame.loc[frame["t"] == arm, "visits"] for arm in (1, 0))
    assert table["Before matching"].iloc[-2].tolist() == [
        f"{treated.mean():.1f} ({treated.std():.1f})",
        f"{control.mean():.1f} ({control.std():.1f})",
        f"{(treated.mean() - control.mean()) / treated.std():z.2f}",
    ]
    controls = result.matched_data().query("t == 0")
    after = table["After matching", "Control"]
    assert after.iloc[0] == f"{len(controls)}"
    men = np.average(controls["sex"] == "male", weights=controls["weight"])
    assert after.iloc[2] == f"{men * len(controls):.0f} ({100 * men:.1f})"
    ages = controls.dropna(subset="age")
    quartiles = np.quantile(ages["age"], [0.5, 0.25, 0.75], weights=ages["weight"], method="inverted_cdf")
    assert after.iloc[7] == "{:.1f} ({:.1f} to {:.1f})".format(*quartiles)
    assert after.iloc[-2].startswith(f"{np.average(controls['visits'], weights=controls['weight']):.1f} (")


def test_the_baseline_table_reads_as_a_journal_s_and_the_methods_give_its_largest_difference():
    rng = np.random.default_rng(0)
    frame = clinic(300).assign(band=rng.choice(["<=20", "20-50", ">50", "100+"], 300))
    frame["year"] = rng.integers(2005, 2015, 300) + 3 * frame["t"]
    result = flamematch.nearest(frame, "t", "y", ["sex", "age", "band", "year"], distance="propensity")
    table = result.table("baseline")
    treated = frame[frame["t"] == 1]
    before = table["Before matching", "Treated"]
    assert before["band, n (%)"].to_dict() == {
        band: f"{(treated['band'] == band).sum()} ({100 * (treated['band'] == band).mean():.1f})"
        for band in ["<=20", "20-50", ">50", "100+"]
    }
    assert before["band, n (%)"].index.tolist() == ["<=20", "20-50", ">50", "100+"]
    mean, median = before["year, mean (SD)"]
    assert mean == f"{treated['year'].mean():.1f} ({treated['year'].std():.1f})"
    assert median.startswith(f"{treated['year'].median():.1f} (20")
    largest = pd.to_numeric(table["After matching", "SMD"]).abs().max()
    assert f"before matching and {largest:.2f} after. After matching it was" in result.methods()


@pytest.mark.parametrize("design", [{}, {"cluster": "school"}], ids=str)
def test_the_crude_comparison_has_an_interval(design):
    frame = survey(0)
    crude = flamematch.match(frame, "t", "y", **design).summary(adjust=False)["crude"]
    if design:
        fit = OLS(frame["y"], add_constant(frame["t"])).fit(
            cov_type="cluster", cov_kwds={"groups": frame["school"]}
        )
        assert crude["std_error"] == pytest.approx(fit.bse["t"], rel=0.002)
    else:
        welch = ttest_ind(*(frame["y"][frame["t"] == arm] for arm in (1, 0)), equal_var=False)
        assert (crude["ci_low"], crude["ci_high"]) == pytest.approx(tuple(welch.confidence_interval()))


def test_the_effects_table_has_the_effect_s_figures(result):
    effect = result.effect(measure="risk_ratio")
    table = result.table("effects", measure="risk_ratio", by="sex")
    row = table.iloc[1]
    assert (
        row["Risk ratio (95% CI)"] == f"{effect.estimate:.2f} ({effect.ci_low:.2f} to {effect.ci_high:.2f})"
    )
    risks = 100 * np.array([effect.mean_control, effect.ci_low_control, effect.ci_high_control])
    assert row["Control risk, % (95% CI)"] == "{:.1f} ({:.1f} to {:.1f})".format(*risks)
    assert row["P value"] == "<0.001"
    shown = table.loc["ATT by sex", "P for interaction"].iloc[0]
    assert float(shown) == pytest.approx(
        result.effect_by("sex", measure="risk_ratio")["p_interaction"].iloc[0], abs=0.005
    )
    assert not re.search(r"(?<!\\)%", table.to_latex(escape=True))


def test_with_no_effect_there_is_a_baseline_but_no_table_of_effects():
    result = flamematch.match(nobody_alike(), "t", "y")
    assert result.table("baseline").iloc[0].tolist() == ["2", "2", "", "0", "0", ""]
    with pytest.raises(flamematch.InputError, match="There is no effect to show"):
        result.table("effects")


@pytest.mark.parametrize(
    ("run", "said", "unsaid"),
    [
        (lambda: flamematch.estimate(clinic(), "t", "y"), "entropy balancing", "linearisation"),
        (lambda: flamematch.nearest(clinic(), "t", "y", distance="propensity"), "matched set", "FLAME"),
        (lambda: flamematch.match(clinic(), "t", "y"), "the matched units of this sample", "entropy"),
        (lambda: flamematch.match(clinic(), "t", "y", algorithm="dame", replace=True), "reuse", "FLAME"),
        (
            lambda: flamematch.match(survey(0), "t", "y", cluster="school"),
            "40 clusters of school",
            "this sample",
        ),
        (
            lambda: flamematch.match(
                encouraged(0).assign(u=np.arange(1500) / 7), "t", "y", instrument="near"
            ),
            "weak instrument",
            "confounder",
        ),
    ],
)
@pytest.mark.parametrize("adjust", [True, False])
def test_the_methods_say_what_was_done_and_list_every_work_cited(run, said, unsaid, adjust):
    paragraph, references = run().methods(adjust=adjust).split("\n\nReferences\n")
    assert ("bias-corrected" if adjust else said) in paragraph
    assert not re.search(r"\bif\b", paragraph)
    assert unsaid not in paragraph
    cited = [key for key in REFERENCES if key in paragraph]
    assert references.split("\n") == sorted(REFERENCES[key] for key in cited)
    for key in cited:
        paragraph = paragraph.replace(key, "")
    assert not re.search(r"[a-z.] (19|20)\d\d\b", paragraph)


def test_every_plot_draws_on_the_axes_that_it_is_given(result):
    figure = Figure()
    plots = [result.plot_balance, result.plot_overlap, result.plot_levels, result.plot_effects]
    plots.append(lambda ax: result.plot_subgroups("sex", ax=ax))
    for plot, axes in zip(plots, figure.subplots(len(plots)), strict=True):
        assert plot(ax=axes) is figure
        assert axes.has_data()
        assert axes.get_title()
    assert not figure.legends
    with pytest.raises(flamematch.InputError, match="ax must be one matplotlib Axes"):
        result.plot_balance(ax=figure)


def test_the_love_plot_is_sorted_and_has_one_row_for_a_number(result):
    (axes,) = result.plot_balance(labels={"age": "Age"}).axes
    names = [tick.get_text() for tick in axes.get_yticklabels()]
    assert set(names) == {"sex: male", "site: 0", "site: 1", "site: 2", "Age", "Age: (missing)", "visits"}
    before = next(line.get_xdata() for line in axes.lines if line.get_label() == "before matching")
    assert (np.diff(np.abs(before)) <= 0).all()
    assert before[names.index("Age")] == result.balance().loc[("age", "(mean)"), "smd_before"]


def test_the_forest_plot_and_the_groups_plot_show_the_estimates(result):
    axes = result.plot_subgroups("site", measure="risk_ratio").axes[0]
    drawn = [line.get_xdata()[0] for line in axes.lines if line.get_label() == "_estimate"]
    expected = [
        result.effect(measure="risk_ratio").estimate,
        *result.effect_by("site", measure="risk_ratio")["estimate"],
    ]
    assert drawn == pytest.approx(expected)
    assert result.plot_effects().axes[0].lines[-1].get_ydata()[0] == result.effect().estimate


def test_the_overlap_plot_is_the_histogram_of_the_propensity_score(result):
    drawn = {patch.get_label(): patch.get_data() for patch in result.plot_overlap().axes[0].patches}
    heights, edges, _ = drawn["controls, after matching"]
    controls = result.matched_data().query("t == 0")
    weights = controls["weight"] / controls["weight"].sum()
    expected = np.histogram(result.units.loc[controls.index, "propensity"], edges, weights=weights)[0]
    assert -heights == pytest.approx(expected)


def test_after_match_a_score_is_fitted_on_which_the_matches_overlap(frame):
    patches = flamematch.match(frame, "t", "y", KNOWN[:3], order=[]).plot_overlap("att").axes[0].patches
    means = {}
    for patch in patches:
        heights, edges, _ = patch.get_data()
        means[patch.get_label()] = np.abs(heights) @ (edges[:-1] + edges[1:]) / 2
    gaps = [
        means[f"treated, {when} matching"] - means[f"controls, {when} matching"]
        for when in ("before", "after")
    ]
    assert abs(gaps[1]) < gaps[0] / 2


@pytest.mark.parametrize(
    ("name", "engine", "write"),
    [
        ("study.dta", "bit", pyreadstat.write_dta),
        ("study.sav", "duckdb", pyreadstat.write_sav),
        ("study.xpt", "bit", pyreadstat.write_xport),
    ],
)
def test_a_file_s_variable_labels_name_the_columns_and_are_saved(name, engine, write, tmp_path):
    labels = {"age": "Âge", "site": "Place", "noise": "Place", "y": "Blood pressure"}
    write(clinic(200).drop(columns="ward"), tmp_path / name, column_labels=labels)
    with flamematch.match(tmp_path / name, "t", "y", engine=engine) as result:
        assert result.summary()["labels"] == labels | {"site": "Place (site)", "noise": "Place (noise)"}
        assert "on pressure in" in result.methods(labels={"y": "pressure"})
        assert "on y in" in result.methods(labels={"y": ""})
        if name == "study.dta":
            result.save(tmp_path / "saved")
            assert "Âge, mean (SD)" in flamematch.load(tmp_path / "saved").table("baseline").index


@pytest.mark.parametrize("name", ["trimmed", "screened", "None", "outcome"])
def test_a_labelled_column_may_be_named_like_a_word_of_the_summary(frame, name):
    def methods(column):
        result = flamematch.estimate(frame.rename(columns={"site": column}), "t", "y", ["age", column])
        return result.methods(labels={column: "Place"})

    assert methods(name) == methods("site")


def test_the_word_report_holds_the_tables_and_figures_and_never_replaces_an_edited_one(result, tmp_path):
    path = tmp_path / "report.docx"
    shown = {"by": "sex", "labels": {"t": "surgery <&>\x07"}}
    flamematch.match(nobody_alike(), "t", "y").report(path)
    result.report(path, **shown)
    word = docx.Document(path)
    paragraphs = [paragraph.text for paragraph in word.paragraphs]
    assert paragraphs[0] == r"Effect of surgery <&>\x07 on y"
    assert result.methods(**shown).split("\n")[0] in paragraphs
    answer = paragraphs[paragraphs.index("Does the effect vary with sex?") + 1]
    assert "test of interaction, p" in answer
    cells = [[cell.text for cell in row.cells[1:]] for row in word.tables[0].rows[1:]]
    assert cells == result.table("effects").to_numpy().tolist()
    assert len(word.inline_shapes) == 4
    assert not re.search("engine|population=", " ".join(paragraphs))

    word.core_properties.last_modified_by = "An author"
    word.save(path)
    with pytest.raises(flamematch.InputError, match="already exists"):
        result.report(path)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--paper .", "is not empty"),
        ("--report study.csv", "already exists"),
        ("--out saved --report saved/report.docx", "--report must lie outside"),
        ("--labels age", "does not give a column and its label"),
    ],
)
def test_the_command_refuses_what_it_could_not_write(words, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clinic(50).to_csv("study.csv", index=False)
    ran = CliRunner().invoke(main, f"match study.csv --treatment t --outcome y {words}".split())
    assert (ran.exit_code, ran.stdout) == (2, "")
    assert message in ran.stderr
    assert pd.read_csv("study.csv").shape == (50, 7)
