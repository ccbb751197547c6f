from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from flamepaper.claims import Measurement, Verdict, judge
from flamepaper.experiments import decay, flame_runs, irrelevant, scaling, timing, tradeoff, variance
from flamepaper.experiments.baseline_runs import estimate_cases
from flamepaper.experiments.flame_runs import match_cases
from flamepaper.experiments.settings import read_experiment
from flamepaper.experiments.summary import Runs
from flamepaper.generators import decay_design, irrelevant_design
from flamepaper.timing import Timing, machine

ROOT = Path(__file__).parents[2]


def settings_of(name):
    return read_experiment(name, root=ROOT)[0]


def values(summary):
    return {k: v.value if isinstance(v, Measurement) else v for k, v in summary.measurements.items()}


@pytest.fixture(scope="module")
def runs():
    cases = {seed: irrelevant_design(1200, n_irrelevant=2, seed=seed) for seed in (0, 1)}
    return Runs(cases, **match_cases(cases, settings_of("irrelevant")["flame"]))


def test_methods_are_scored_on_their_own_units_and_on_flame_earlys(runs):
    # A made-up rival: off by 1 on FLAME-early's units and by 3 on the others.
    early = runs.units[runs.units.variant == "FLAME-early"]
    rival = pd.DataFrame({"case": early.case, "cate": early.true_effect + np.where(early.cate.notna(), 1, 3)})
    settings = {
        "baselines": {"rival": {"label": "Rival", "method": "cem"}},
        "panels": ["FLAME-early", "Rival"],
    }
    summary = irrelevant.summarise(settings, replace(runs, baselines={"rival": rival}))

    errors = summary.files["errors.csv"].set_index(["method", "seed"])
    share = early.cate[early.case == 1].notna().mean()
    assert 0 < share < 1
    assert errors.loc["Rival", 1].to_dict() == pytest.approx(
        {"matched": 1200, "bias": 3 - 2 * share, "rmse": np.sqrt(9 - 8 * share), "rmse_on_early": 1}
    )
    found = values(summary)
    assert found["closest_rival_rmse_on_early"] == pytest.approx(1 / errors.rmse["FLAME-early"].max())
    assert found["early_matched"] == early.groupby("case").cate.count().min()
    assert found["irrelevant_dropped_first"] == 2
    assert "| Rival | 2 | 1,200 ± 0 |" in summary.files["accuracy.md"]


def test_an_oracle_sees_only_its_covariates_and_draws_limits_the_seeds(runs):
    table = estimate_cases(runs.cases, draws=1, method="double_regression", covariates="irrelevant")
    assert set(table.case) == {0}
    assert table.cate.round(6).nunique() == 4  # two binary covariates


def test_engines_that_disagree_fail_the_build(monkeypatch, runs):
    real = flame_runs.run_flame

    def stop_early_in_the_database(simulation, *, engine, **options):
        return real(simulation, max_levels=1 if engine == "duckdb" else None, **options)

    monkeypatch.setattr(flame_runs, "run_flame", stop_early_in_the_database)
    with pytest.raises(RuntimeError, match=r"differ on \d+ units in case 0, variant full"):
        match_cases(runs.cases, {"full": {"C": 0.1, "epsilon": 1}})


def test_variance_compares_each_relevant_drop_with_the_flat_part():
    levels = pd.DataFrame({"level": range(5), "dropped": [None, "x11", "x12", "x1", "x2"]})
    bounds = {0: [50], 1: [2, 2, np.nan], 2: [1, 4], 3: [2.5, 2.5], 4: [10, 20]}
    groups = pd.Series(bounds).explode().astype(float).rename_axis("level").reset_index(name="sd_bound")
    made_up = Runs({0: irrelevant_design(4, n_irrelevant=2)}, pd.DataFrame(), groups, levels)
    summary = variance.summarise({"least_groups": 2}, made_up)
    assert values(summary) == {"flat_ratio": 1.25, "rise_at_first_relevant_drop": 1, "largest_rise": 6}
    assert summary.files["sd_bounds.csv"].loc[4, ["p05", "p95"]].tolist() == pytest.approx([10.5, 19.5])


def made_up_runs(by, errors_by_run, dropped=(None, "x20", "x19")):
    """Runs of four units with a true effect of 10, from each matched unit's (level, error)."""
    units, levels = [], []
    for run, matched in errors_by_run.items():
        table = pd.DataFrame(matched, columns=["level", "error"]).reindex(range(4))
        units.append(table.assign(cate=10 + table.error, true_effect=10, **{by: run}))
        counts = [(table.level == level).sum() for level in range(3)]
        levels.append(
            pd.DataFrame({by: run, "level": range(3), "dropped": dropped, "pe": 1, "units": counts})
        )
    units = pd.concat(units, ignore_index=True)
    cases = dict.fromkeys(errors_by_run, decay_design(4, decay="power"))
    groups = units.dropna().assign(n_treated=1, n_control=1)
    return Runs(cases, units, groups, pd.concat(levels, ignore_index=True))


@pytest.mark.parametrize(("c_of_eager", "holds"), [(1, True), (0.01, False)])
def test_tradeoff_orders_its_runs_by_c(c_of_eager, holds):
    made_up = made_up_runs("variant", {"eager": [(0, -2), (1, -2)], "patient": [(2, 1), (2, 1), (2, 1)]})
    summary = tradeoff.summarise({"flame": {"eager": {"C": c_of_eager}, "patient": {"C": 0.1}}}, made_up)
    assert values(summary) == {"matches_rise_with_c": holds, "bias_rises_with_c": holds}
    assert summary.files["levels.csv"].percent_matched.tolist() == [25, 50, 50, 0, 0, 75]


@pytest.mark.parametrize(("dropped", "rising"), [((None, "x20", "x19"), True), ((None, "x19", "x20"), False)])
def test_decay_checks_the_order_and_the_trend(dropped, rising):
    summary = decay.summarise({}, made_up_runs("case", {"power": [(0, 1), (1, -2), (2, 4)]}, dropped))
    expected = {"power_order_is_rising": rising, "power_error_trend": pytest.approx(1), "power_bias": 1}
    assert values(summary) == expected


def test_only_a_time_cap_shows_that_a_method_is_slow():
    timings = {
        "flame_bit": Timing("finished", (1, 3), 0.1, 150, 8),
        "flame_db": Timing("finished", (1, 1), 0.1, 150, 8),
        "genetic": Timing("time cap", (), 0.1, 150, 8),
        "cardinality": Timing("memory cap", (), 9, 150, 8),
    }
    summary = timing.summarise(settings_of("timing"), timings, machine(2))
    found = summary.measurements
    assert judge({"above": 150}, found["genetic_seconds"]) == Verdict.REPRODUCED
    assert judge({"above": 150}, found["cardinality_seconds"]) == Verdict.NEEDS_LONGER_RUN
    assert (found["share_slower_than_bit"].shown, found["bit_beats_db"].value) == ("1 of 3", False)
    assert "| FLAME-bit | 2.00 ± 1.41 s | 2 | 0.10 | 22.30 ± 0.37 s |" in summary.files["times.md"]


def test_scaling_compares_the_sizes_that_both_engines_finished():
    times = pd.DataFrame(
        {
            "sweep": "units",
            "units": [10, 20, 30] * 2,
            "engine": ["FLAME-bit"] * 3 + ["FLAME-db"] * 3,
            "seconds": [1, 4, 9, 5, 6, np.nan],
        }
    )
    found = values(scaling.summarise(times, machine(2)))
    assert found == {"bit_grows_less_in_units": False, "faster_at_most_units": "FLAME-bit"}
