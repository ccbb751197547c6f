"""Every method's error when twenty irrelevant covariates nearly determine treatment."""

import numpy as np
import pandas as pd

from flamepaper.claims import Measurement
from flamepaper.experiments.settings import Settings
from flamepaper.experiments.summary import Runs, Summary, drop_order, rmse
from flamepaper.markdown import markdown_table

EARLY, NO_MORE = "FLAME-early", "FLAME-NoMore"

_OUTCOME_MODELS = ("double_regression", "causal_forest", "bart", "ctmle")
_COLUMNS = {
    "matched": ("Units with an estimate", ",.0f"),
    "bias": ("Mean error", ".3f"),
    "rmse": ("RMSE", ".3f"),
    "rmse_on_early": ("RMSE on FLAME-early's units", ".3f"),
}


def summarise(settings: Settings, runs: Runs) -> Summary:
    labels = {name: baseline["label"] for name, baseline in settings["baselines"].items()}
    methods = dict(list(runs.units.groupby("variant", sort=False)))
    methods |= {labels[name]: table for name, table in runs.baselines.items()}
    estimates = {
        (method, seed): draw.cate.to_numpy()
        for method, table in methods.items()
        for seed, draw in table.groupby("case", sort=False)
    }
    errors = pd.DataFrame(
        {"method": method, "seed": seed} | _score(cate, runs.cases[seed].true_effect, estimates[EARLY, seed])
        for (method, seed), cate in estimates.items()
    )
    first, simulation = next(iter(runs.cases.items()))
    panels = {method: estimates[method, first] for method in settings["panels"]}
    levels = runs.levels[(runs.levels.case == first) & (runs.levels.variant == NO_MORE)]
    files: dict[str, pd.DataFrame | str] = {
        "estimates.csv": pd.DataFrame({"true_effect": simulation.true_effect} | panels).round(3),
        "errors.csv": errors,
        "levels.csv": levels.drop(columns=["case", "variant"]),
        "accuracy.md": _accuracy_page(errors),
    }
    rivals = [method for method in settings["panels"] if method not in (EARLY, NO_MORE)]
    models = [b["label"] for b in settings["baselines"].values() if b["method"] in _OUTCOME_MODELS]
    matchers = [method for method in rivals if method not in models]
    measurements = _measure_accuracy(errors, rivals, matchers) | _measure_search(runs)
    return Summary(files, measurements)


def _score(cate: np.ndarray, truth: np.ndarray, early: np.ndarray) -> dict[str, float]:
    error = pd.Series(cate - truth)
    return {
        "matched": error.count(),
        "bias": error.mean(),
        "rmse": rmse(error),
        "rmse_on_early": rmse(error[~np.isnan(early)]),
    }


def _accuracy_page(errors: pd.DataFrame) -> str:
    rows = [
        [method, len(draws), *(_mean_and_sd(draws[column], form) for column, (_, form) in _COLUMNS.items())]
        for method, draws in errors.groupby("method", sort=False)
    ]
    return (
        "# Error of each unit's estimated effect, with 20 irrelevant covariates\n\n"
        "Simulated data. Mean ± standard deviation over the seeds; each seed draws new coefficients\n"
        "and units. A method is scored on the units it gives an estimate for, and again on those of them\n"
        "that FLAME-early matches.\n\n"
    ) + markdown_table(["Method", "Seeds", *(title for title, _ in _COLUMNS.values())], rows)


def _mean_and_sd(values: pd.Series, form: str) -> str:
    if not values.count():
        return "none matched"
    return f"{values.mean():{form}}" + (f" ± {values.std():{form}}" if values.count() > 1 else "")


def _measure_accuracy(errors: pd.DataFrame, rivals: list[str], matchers: list[str]) -> dict[str, object]:
    by_seed = errors.pivot(index="seed", columns="method")
    return {
        "early_matched": _range(by_seed.matched[EARLY], "min", ",.0f"),
        "closest_matcher_rmse": _closest(by_seed.rmse, matchers),
        "closest_rival_rmse": _closest(by_seed.rmse, rivals),
        "closest_rival_rmse_on_early": _closest(by_seed.rmse_on_early, rivals),
        "no_more_over_early_rmse": _range(by_seed.rmse[NO_MORE] / by_seed.rmse[EARLY], "min", ".1f"),
    }


def _closest(error: pd.DataFrame, rivals: list[str]) -> Measurement:
    """A rival's error over FLAME-early's, for the rival and the seed where that is least."""
    ratios = error[rivals].div(error[EARLY], axis="index")
    rival = ratios.min().idxmin()
    seed = ratios[rival].idxmin()
    ratio = ratios.loc[seed, rival]
    pair = f"{rival} {error.loc[seed, rival]:.3f}, {EARLY} {error.loc[seed, EARLY]:.3f}"
    return Measurement(ratio, f"{ratio:.2f} times: {pair}")


def _measure_search(runs: Runs) -> dict[str, object]:
    rows = []
    for seed, levels in runs.levels[runs.levels.variant == NO_MORE].groupby("case"):
        irrelevant = runs.cases[seed].irrelevant
        is_irrelevant = pd.Series(drop_order(levels)).isin(irrelevant)
        leading = int(is_irrelevant.cumprod().sum())
        pe = levels.pe.to_numpy()
        rows.append(
            {
                "leading": leading,
                "start": pe[0],
                "rise": 100 * (pe[leading] / pe[0] - 1),
                "next": pe[leading + 1] if leading + 1 < len(pe) else np.nan,
                "drops": len(is_irrelevant),
            }
        )
    seeds = pd.DataFrame(rows)
    compared = len(runs.units)
    return {
        "irrelevant_dropped_first": _range(seeds.leading, "min", "d"),
        "pe_at_start": _range(seeds.start, "mean", ".2f"),
        "pe_rise_percent": _range(seeds.rise, "max", ".2f"),
        "pe_after_relevant_drop": _range(seeds.next, "min", ".1f"),
        "drops_until_no_more": _range(seeds.drops, "mean", "d"),
        "units_engines_agree_on": Measurement(compared, f"all {compared:,} units of all runs"),
    }


def _range(values: pd.Series, judged_by: str, form: str) -> Measurement:
    span = " to ".join(dict.fromkeys(f"{value:{form}}" for value in (values.min(), values.max())))
    return Measurement(values.agg(judged_by), f"{span} over {len(values)} seeds")
