"""Every method's error when twenty irrelevant covariates nearly determine treatment."""

import math

import numpy as np
import pandas as pd

from flamematch.core.words import counted
from flamepaper.claims import Measurement, over_seeds
from flamepaper.experiments.readings import Settings, added_runs
from flamepaper.experiments.summary import (
    Runs,
    Summary,
    baseline_labels,
    drop_order,
    error_page,
    error_table,
    first_estimates,
    rmse,
)
from flamepaper.generators import N_INTERACTING

EARLY = "FLAME-early"
NO_MORE = "FLAME-NoMore"

_OUTCOME_MODELS = ("double_regression", "causal_forest", "bart", "ctmle")
_PROPENSITY_MATCHERS = ("psnnm", "psnnm_sklearn")


def summarise(settings: Settings, runs: Runs) -> Summary:
    """Every method is in the tables. The claims are about the paper's runs and our controls alone."""
    labels = baseline_labels(settings)
    estimates = runs.estimates(labels)
    errors = error_table(runs, labels)
    errors["rmse_on_early"] = [
        rmse((cate - runs.cases[seed].true_effect)[~np.isnan(estimates[EARLY, seed])])
        for (_, seed), cate in estimates.items()
    ]
    first, simulation = next(iter(runs.cases.items()))
    present = [*settings["flame"], *labels]
    drawn = [name for name in (*settings["paper_runs"], *added_runs(settings)) if name in present]
    levels = runs.levels[(runs.levels.case == first) & (runs.levels.variant == NO_MORE)]
    irrelevant = counted(len(simulation.irrelevant), "irrelevant covariate")
    files: dict[str, pd.DataFrame | str] = {
        "estimates.csv": first_estimates(runs, labels, [labels.get(name, name) for name in drawn]),
        "errors.csv": errors,
        "levels.csv": levels.drop(columns=["case", "variant", "matched_on"]),
        "accuracy.md": error_page(
            errors,
            f"Error of each unit's estimated effect, with {irrelevant}",
            "Simulated data. Mean ± standard deviation over the seeds; each seed draws new coefficients\n"
            "and units. A method is scored on the units it gives an estimate for, and again on those of them\n"
            "that FLAME-early matches.",
        ),
    }
    judged = runs.only([*settings["paper_runs"], *settings["control_runs"]])
    measurements = _measure_accuracy(settings, judged, errors) | _measure_search(judged)
    return Summary(files, measurements | {"pe_implied": _implied_pe(settings["design"])})


def _measure_accuracy(settings: Settings, runs: Runs, errors: pd.DataFrame) -> dict[str, object]:
    by_seed = errors.pivot(index="seed", columns="method")
    error = by_seed.rmse
    baselines = {name: settings["baselines"][name] for name in runs.baselines}
    labels = {name: baseline["label"] for name, baseline in baselines.items()}
    method_of = {baseline["label"]: baseline["method"] for baseline in baselines.values()}
    rivals = [baseline["label"] for name, baseline in baselines.items() if name in settings["paper_runs"]]
    spread = pd.Series({seed: case.true_effect.std() for seed, case in runs.cases.items()})

    def least_error(labels: list[str]) -> pd.DataFrame:
        """The best of these methods and its error, on each seed on which all of them ran."""
        scores = error.loc[by_seed.matched[labels].notna().all(axis=1), labels].dropna(how="all")
        return pd.DataFrame({"method": scores.idxmin(axis=1) if labels else None, "rmse": scores.min(axis=1)})

    def ratio(values: pd.Series, best: pd.DataFrame) -> Measurement:
        span = over_seeds(values[best.index], ".2f")
        return over_seeds(values[best.index], shown=f"{span.shown} ({' or '.join(best.method.unique())})")

    closest = least_error(rivals)
    matcher = least_error([label for label in rivals if method_of[label] not in _OUTCOME_MODELS])
    propensity = least_error([label for label in rivals if method_of[label] in _PROPENSITY_MATCHERS])
    cem = [label for label, method in method_of.items() if method == "cem"]
    quoted = {"early": EARLY} | {
        name: labels[name] for name in ("bart", "smoothed", "boosted") if name in labels
    }
    found: dict[str, object] = {
        f"{name}_rmse": over_seeds(error[label].dropna(), ".3f") for name, label in quoted.items()
    }
    if "psnnm_ties" in labels:
        found["early_over_ties"] = over_seeds((error[EARLY] / error[labels["psnnm_ties"]]).dropna(), ".2f")
    return found | {
        "early_matched": over_seeds(by_seed.matched[EARLY], ",.0f"),
        "early_over_closest_matcher": ratio(error[EARLY] / matcher.rmse, matcher),
        "early_over_closest_rival": ratio(error[EARLY] / closest.rmse, closest),
        "early_over_no_more": over_seeds(error[EARLY] / error[NO_MORE], ".3f"),
        "propensity_over_spread": ratio(propensity.rmse / spread, propensity),
        "cem_matched": over_seeds(errors.matched[errors.method.isin(cem)], ",d"),
    }


def _measure_search(runs: Runs) -> dict[str, object]:
    rows = []
    for seed, levels in runs.levels[runs.levels.variant == NO_MORE].groupby("case"):
        relevant = set(runs.cases[seed].relevant)
        intact = pd.Series([relevant <= set(kept) for kept in levels.matched_on]).cummin().to_numpy()
        before = levels.pe[intact]
        after = levels.pe[~intact]
        rows.append(
            {
                "leading": pd.Series(drop_order(levels)).isin(runs.cases[seed].irrelevant).cummin().sum(),
                "start": levels.pe.iloc[0],
                "rise": 100 * (before.max() / levels.pe.iloc[0] - 1),
                "next": after.head(1).max(),
                "drops": levels.level[levels.groups > 0].max(),
            }
        )
    seeds = pd.DataFrame(rows)
    return {
        "irrelevant_dropped_first": over_seeds(seeds.leading, ".0f"),
        "pe_at_start": over_seeds(seeds.start, ".2f"),
        "pe_rise_percent": over_seeds(seeds.rise, ".2f"),
        "pe_after_relevant_drop": over_seeds(seeds.next, ".1f"),
        "drops_until_no_more": over_seeds(seeds.drops, ".0f"),
    }


def _implied_pe(design: Settings) -> float | None:
    """A product of two fair coins has 1/16 of its variance beyond any line, and each arm has its noise."""
    if design["generator"] != "irrelevant" or not {"interaction", "noise_sd"} <= set(design):
        return None
    return math.comb(N_INTERACTING, 2) * design["interaction"] ** 2 / 16 + 2 * design["noise_sd"] ** 2
