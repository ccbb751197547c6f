"""Brings a folder of an earlier format up to today's, one version at a time. No other file knows of a version.

The answers that a folder showed are kept as data, under "shown", so that the models that made them need not live on.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.options import ESTIMANDS
from flamematch.encoding.split import draws, seed_offsets
from flamematch.saving.records import Stored
from flamematch.saving.values import decode, decode_all, encode

_WEIGHTS_FAULT = "a lone control took its treated unit's sampling weight in place of its own"


@dataclass(frozen=True)
class Contents:
    """What a folder holds. A migration changes it in place, in memory."""

    record: Stored  # data/record.json
    tables: dict[str, dict[str, np.ndarray]]  # the Parquet files of numbers, by stem and column
    summary: dict[str, Any] | None  # summary.json, as `migrated_summary` gives it; None if it was edited


def migrate(contents: Contents, version: int) -> None:
    for step in (_to_version_2, _to_version_3, _to_version_4)[version - 1 :]:
        step(contents)


def migrated_summary(summary: dict[str, Any]) -> dict[str, Any]:
    """Return a saved summary of any version, with the keys that say what it was asked."""
    absent = {
        "population": False,
        "other_outcome": False,
        "labels": {},
        "sensitivity": None,
        "heterogeneity": None,
    }
    subgroups = [{"column": row.get("covariate"), "crossed_with": None} | row for row in summary["subgroups"]]
    return absent | summary | {"subgroups": subgroups}


def _to_version_2(contents: Contents) -> None:
    """Version 2 brought `estimate`, study designs and instruments."""
    contents.record.update(warnings=[], design={}, uptake=None, scoring=None)
    contents.record["outcome"]["unit"] = None


def _to_version_3(contents: Contents) -> None:
    """Version 3 brought `nearest` and labels. Saving again kept the mark of version 2, so the next step reads it."""
    record = contents.record
    record.update(method="estimate" if record["scoring"] else "match", neighbours=None, labels={})
    if record["scoring"]:
        record["scoring"].update(misfit_variances={}, correction_share=1.0, tilt_terms=[], from_format_2=True)


def _to_version_4(contents: Contents) -> None:
    """Version 4 stores decisions, each outcome's model, and every number that a model may need."""
    record = contents.record
    codes = contents.tables["codes"]
    scoring = record["scoring"]
    has_predictions = "predicted_0" in codes and not np.isnan(codes["predicted_0"]).all()
    record.update(decisions=[], allow=[], checked=True, role_notes=[], models=[], shown=_shown(contents))
    record.update(adjusts_by_default=has_predictions, propensity=None, ranking=_ranking(record))
    if record["neighbours"]:
        record["settings"].update(algorithm="greedy", estimand="att", propensity=None)
    if has_predictions:
        record["models"].append(_model(record))
        contents.tables["model-0"] = {name: codes[name] for name in ("predicted_0", "predicted_1")}
    if scoring:
        scoring["set_aside"] = scoring["instruments"]
        if scoring["from_format_2"]:
            codes["model_effect"] = codes["model_effect"] + _shrunk_group_residuals(contents)

    offsets = seed_offsets(decode(record["settings"]["seed"]))
    codes["draw"] = draws(np.arange(len(codes["x0"])), *offsets)
    for j, covariate in enumerate(record["covariates"]):
        if covariate["edges"] is not None and f"v{j}" not in codes:
            codes[f"v{j}"] = _middles_of_bins(covariate)[codes[f"x{j}"]]


def _shown(contents: Contents) -> Stored:
    record = contents.record
    unasked = {"estimand": "", "measure": "", "adjusted": False, "confidence": 0, "subgroups": []}
    summary = contents.summary or migrated_summary(unasked)
    effects = {name: summary[name] for name in (*ESTIMANDS, "late") if name in summary}
    has_fault = "sampling_weight" in record["design"] and record["method"] != "estimate"
    kept = ("estimand", "measure", "confidence", "population", "subgroups", "sensitivity", "heterogeneity")
    return {name: summary[name] for name in kept} | {
        "adjust": summary["adjusted"],
        "outcome": str(summary["outcome"]) if summary["other_outcome"] else None,
        "effects": {name: figures for name, figures in effects.items() if figures["estimate"] is not None},
        "fault": _WEIGHTS_FAULT if has_fault else None,
    }


def _ranking(record: Stored) -> Stored:
    """Return the order in which `explain` showed the covariates. Their costs were not kept."""
    covariates = record["covariates"]
    if learned := record["scoring"] or record["neighbours"]:
        scores = np.array(decode_all(learned["importance"]), float)
    elif fit := record["holdout_fit"]:  # the variance of each one's part in the ridge's prediction
        scores = np.zeros(len(covariates))
        for j, covariate in enumerate(covariates):
            for arm in ("control", "treated"):
                scores[j] += np.cov(
                    decode_all(fit[arm]["coefficients"][j]), aweights=covariate["counts"], ddof=0
                )
    else:  # the level at which each was dropped
        scores = np.full(len(covariates), np.inf)
        for number, level in enumerate(record["levels"]):
            scores[level["dropped"]] = number
    return {"order": np.argsort(-scores, kind="stable").tolist(), "costs": None, "ranges": None}


def _model(record: Stored) -> Stored:
    """Return what is known of the outcome model. `nearest` kept nothing but its predictions."""
    scoring = record["scoring"] or {}
    no_variances = dict.fromkeys(ESTIMANDS, 0.0)
    kappa = scoring.get("correction_share", 1.0)
    statistics = {"steadied_weights": kappa} if kappa < 0.995 else {}
    statistics["unrecorded"] = np.nan
    decision = {"threshold": encode(np.nan), "taken": True, "columns": []}
    return {
        "outcome": record["outcome"]["name"],
        "importance": scoring.get("importance", [0.0] * len(record["covariates"])),
        "relevant": [],
        "df_correction": scoring.get("optimism", 1.0),
        "model_variances": no_variances | scoring.get("model_variances", {}),
        "misspecification_variances": no_variances | scoring.get("misfit_variances", {}),
        "missing_bias": 0.0,
        "matching_share": kappa,
        "decisions": [
            {"name": name, "statistic": encode(value)} | decision for name, value in statistics.items()
        ],
    }


def _middles_of_bins(covariate: Stored) -> np.ndarray:
    """Return a number for each code of a binned covariate whose own numbers were not kept."""
    edges = np.array(covariate["edges"] or [0.0])
    middles = np.full(len(covariate["labels"]) + 2, np.nan)
    lows = np.append(edges[0], edges)
    highs = np.append(edges, edges[-1])
    middles[: len(lows)] = (lows + highs) / 2
    if covariate["missing_code"] is not None:
        middles[covariate["missing_code"]] = np.nan
    return middles


def _shrunk_group_residuals(contents: Contents) -> np.ndarray:
    """Return what version 2 added to each unit's modelled effect: its group's difference in residuals, shrunk.

    The share that is kept is the empirical Bayes one, p / (p + noise / between), where p = n_0 n_1 / (n_0 + n_1) and
    the variance between groups is found by the method of moments.
    """
    units, codes, members = (contents.tables[name] for name in ("units", "codes", "members"))
    predicted = np.where(units["treated"] == 1, codes["predicted_1"], codes["predicted_0"])
    columns = {
        "arm": units["treated"],
        "residual": units["outcome"] - predicted,
        "weight": codes.get("sampling_weight", 1),
    }
    rows = pd.DataFrame(columns).take(members["position"]).assign(group=members["group"])
    if rows.empty:
        return np.zeros(len(predicted))
    cells = rows.assign(total=rows["weight"] * rows["residual"]).groupby(["group", "arm"])
    means = (cells["total"].sum() / cells["weight"].sum()).unstack().to_numpy()
    sizes = cells.size().unstack().to_numpy()
    precisions = sizes.prod(axis=1) / sizes.sum(axis=1)
    differences = means[:, 1] - means[:, 0]
    df = (sizes.sum(axis=1) - 2).sum()
    deviations = rows["residual"] - means[rows["group"], rows["arm"]]
    noise = (deviations**2).sum() / df if df else np.inf
    between = (precisions @ differences**2 - noise * len(sizes)) / precisions.sum()
    shares = precisions / (precisions + noise / between) if between > 0 else 0 * precisions
    return np.append(shares * differences, 0)[units["group"]]
