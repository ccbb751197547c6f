"""The summary: plain values that the text, the JSON and the reports are all made from."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any, cast

import numpy as np
import pandas as pd

from flamematch import __version__, tables
from flamematch.core.decisions import RULES, Decision
from flamematch.core.plan import RARE_LABEL
from flamematch.core.record import Record
from flamematch.core.summary import AnyEstimand, DecisionRow, Design, Row, Search, Summary, plain
from flamematch.core.terms import code
from flamematch.core.words import counted
from flamematch.diagnostics.balance import MIN_ROWS, balance_rows, is_rare, score_imbalance
from flamematch.diagnostics.baseline import baseline_rows
from flamematch.diagnostics.decided import decisions_behind, find_notes
from flamematch.diagnostics.flow import ARMS, crude_effect, exclusions, held_out, unmatched_traits
from flamematch.diagnostics.importance import importance_table
from flamematch.diagnostics.sensitivity import sensitivity, why_no_gamma
from flamematch.diagnostics.subgroup_effects import (
    EFFECT_COLUMNS,
    subgroup_effects,
    subgroup_notes,
    subgroup_table,
    subgroup_warnings,
)
from flamematch.diagnostics.warnings import find_warnings
from flamematch.errors import InputError, show
from flamematch.inference.effects import NO_OUTCOME, is_corrected, overall_effect
from flamematch.inference.instrument import LocalEffect
from flamematch.inference.intervals import Effect
from flamematch.inference.other_outcomes import about
from flamematch.inference.question import Question, why_refused
from flamematch.inference.sample import IS_ELIGIBLE, IS_TREATED, MatchedSample
from flamematch.inference.subgroups import Subgroups, divide, parts
from flamematch.inference.variance.survey import cluster_counts
from flamematch.inference.weights import effective_sample_size, largest_weights, weighted_units
from flamematch.report.labels import Labels, choose_labels

QUANTILE_GROUPS = 4  # of predicted effect, by default
_MAX_FOR_GAMMA = 100_000  # matched units
_NO_MEANS = dict.fromkeys(
    f"{figure}_{arm}" for arm in ("treated", "control") for figure in ("mean", "ci_low", "ci_high")
)
_NO_EFFECT = dict.fromkeys((*EFFECT_COLUMNS, "plain", "df")) | _NO_MEANS | {"units": 0}


def summarise(
    sample: MatchedSample, question: Question, labels: Labels | None = None, with_heterogeneity: bool = False
) -> Summary:
    record = sample.record
    other = about(sample, question.outcome)
    plan = other.record.plan
    divisions = [divide(sample, columns, question.outcome) for columns in question.by]
    other_names = [plan.outcome.name, *(name for division in divisions for name in division.names)]
    if _why_no_effect(sample, question):
        divisions = []

    warnings = find_warnings(sample, question)
    notes = find_notes(sample, question)
    subgroups = []
    for division in divisions:
        table = subgroup_table(sample, division, question)
        effects = subgroup_effects(sample, division, question)
        rows, withheld = subgroup_rows(division, question, table, effects)
        subgroups += rows
        notes += withheld + subgroup_notes(division)
        warnings += subgroup_warnings(sample, division, question)

    names = [covariate.name for covariate in plan.covariates]
    weighting = question.weighting
    summary: Summary = {
        "method": record.method,
        "data": record.settings.get("data"),
        "treatment": (plan.uptake or plan.treatment).name,
        "instrument": _instrument(sample, question),
        "treated_value": plan.treatment.treated_label,
        "control_value": plan.treatment.control_label,
        "outcome": plan.outcome.name,
        "other_outcome": other is not sample,
        "event_value": plan.outcome.event_label,
        "binary_outcome": bool(plan.outcome.is_binary),
        "outcome_unit": plan.outcome.unit,
        "ate": _effect(sample, replace(question, estimand="ate")),
        "att": _effect(sample, replace(question, estimand="att")),
        "atc": _effect(sample, replace(question, estimand="atc")),
        "sensitivity": _sensitivity(sample, question),
        "design": _design(sample),
        "crude": effect_figures(crude_effect(other, question)) if plan.has_outcome else _NO_EFFECT,
        "measure": question.measure,
        "adjusted": bool(is_corrected(sample, question)),
        "confidence": float(question.confidence),
        "population": bool(question.population),
        "rows": sum(record.counts),
        "matched": record.n_matched,
        "unmatched": record.counts.treated + record.counts.control - record.n_matched,
        "holdout": record.counts.holdout,
        "holdout_treated": held_out(sample, 1),
        "excluded": record.counts.excluded,
        "exclusions": exclusions(sample),
        "unmatched_traits": {name: unmatched_traits(sample, arm) for arm, name in enumerate(ARMS)},
        "matched_treated": record.matched_treated,
        "matched_control": record.matched_control,
        "eligible_treated": record.counts.treated,
        "eligible_control": record.counts.control,
        "covariates": names,
        "exact": [names[j] for j in plan.exact],
        **_search(record, names),
        "estimand": cast(AnyEstimand, question.estimand),
        "subgroups": subgroups,
        "heterogeneity": _heterogeneity(sample, question) if with_heterogeneity else None,
        "weighted_units": weighted_units(sample, weighting),
        "effective_sample_size": effective_sample_size(sample, weighting),
        "largest_weights": dict(zip(ARMS, largest_weights(sample, weighting), strict=True)),
        "importance": importance_table(sample, weighting).reset_index().to_dict("records"),
        "largest_imbalance": _largest_imbalance(baseline_rows(sample, weighting), names),
        "other_imbalance": _other_imbalance(sample, weighting),
        "warnings": warnings,
        "notes": notes,
        "role_notes": list(plan.role_notes),
        "decisions": [_decision_row(decision) for decision in decisions_behind(sample, question)],
        "labels": choose_labels(record, labels, other_names),
        "settings": {name: value for name, value in record.settings.items() if name != "data"},
        "flamematch_version": __version__,
    }
    if plan.uptake:
        summary["late"] = _effect(sample, question)
    return plain(summary)


def _decision_row(decision: Decision) -> DecisionRow:
    return {
        "name": decision.name,
        "question": RULES[decision.name].question,
        "measure": RULES[decision.name].measure,
        "statistic": decision.statistic,
        "threshold": decision.threshold,
        "taken": decision.is_taken,
        "columns": list(decision.columns),
    }


def _search(record: Record, names: list[Any]) -> Search:
    dropped = tables.dropped_positions(record)
    never_dropped = sorted(set(range(len(names))) - set(dropped))
    shared = sum(len(level.step.kept) * (level.treated + level.control) for level in record.levels)
    return {
        "matched_exactly": record.levels[0].treated + record.levels[0].control,
        "groups": record.n_groups,
        "mean_covariates_shared": shared / record.n_matched if record.n_matched else None,
        "last_level": len(record.levels) - 1,
        "dropped": [names[j] for j in dropped],
        "never_dropped": [names[j] for j in never_dropped],
        "stop_reason": record.stop_reason,
    }


def _why_no_effect(sample: MatchedSample, question: Question) -> str | None:
    if sample.record.n_groups == 0:
        return sample.record.stop_reason
    if not about(sample, question.outcome).record.plan.has_outcome:
        return NO_OUTCOME
    if refusal := why_refused(question.estimand, sample.method.estimands(sample.record.settings)):
        return refusal
    if sample.record.plan.uptake is not None and question.estimand != "late":
        return "An instrument gives only the local average effect."
    return None


def _instrument(sample: MatchedSample, question: Question) -> Row | None:
    plan = sample.record.plan
    if plan.uptake is None:
        return None
    first_stage = dict.fromkeys(("uptake_difference", "f_statistic"))
    if not _why_no_effect(sample, question):
        effect, _ = overall_effect(sample, question)
        first_stage = {name: getattr(effect, name) for name in first_stage}
    return {"name": plan.treatment.name, "taken_value": plan.uptake.event_label} | first_stage


def _sensitivity(sample: MatchedSample, question: Question) -> Row | None:
    if question.estimand == "late" or _why_no_effect(sample, question):
        return None
    why_not = why_no_gamma(sample)
    if why_not is None and sample.matches.keeps_rows:
        why_not = "a summary fetches no rows from a database; `sensitivity()` does, and finds it"
    elif why_not is None and sample.record.n_matched > _MAX_FOR_GAMMA:
        why_not = f"it is slow with over {_MAX_FOR_GAMMA:,} matched units; `sensitivity()` finds it"
    return asdict(sensitivity(sample, question, why_not is None)) | {"why_no_gamma": why_not}


def _design(sample: MatchedSample) -> Design:
    names = {role: column.name for role, column in sample.record.plan.design.items()}
    is_nested = "cluster" in names or "design_stratum" in names
    clusters_by_stratum = cluster_counts(sample)["clusters"].to_numpy() if is_nested else np.zeros(0)
    return {
        "weights": names.get("sampling_weight"),
        "cluster": names.get("cluster"),
        "strata": names.get("design_stratum"),
        "clusters": round(clusters_by_stratum.sum()) if "cluster" in names else None,
        "design_strata": len(clusters_by_stratum) if "design_stratum" in names else None,
        "lone_strata": int((clusters_by_stratum == 1).sum()),
    }


def _effect(sample: MatchedSample, question: Question) -> Row:
    if reason := _why_no_effect(sample, question):
        return _NO_EFFECT | {"reason": reason}
    effect, reason = overall_effect(sample, question)
    figures = effect_figures(effect, "df")
    figures["plain"] = overall_effect(sample, replace(question, adjust=False))[0].estimate
    if isinstance(effect, LocalEffect) and not math.isfinite(effect.ci_low):
        figures |= {"ci_low": None, "ci_high": None}
        reason = reason or "The instrument is too weak, or the units too few, to bound the effect."
    elif math.isnan(effect.ci_low):
        few = "clusters" if "cluster" in sample.record.plan.design else "units"
        reason = reason or f"Too few {few} are matched to give an interval."
    return figures | {"reason": reason}


def effect_figures(effect: Effect, *more: str) -> Row:
    """Return an effect, its arms' means and any `more` of its fields as plain values."""
    return {name: plain(getattr(effect, name)) for name in (*EFFECT_COLUMNS, *_NO_MEANS, *more)}


def subgroup_rows(
    division: Subgroups, question: Question, table: pd.DataFrame, effects: Mapping[int, Effect]
) -> tuple[list[Row], list[str]]:
    """Return `effect_by`'s table as plain values, and a note if some of it is withheld.

    For two columns, "category" joins the two. A subgroup of a few rows is left out, and one with a few in either arm
    has no figures.
    """
    counts = np.zeros((len(table), 2, 2))
    for part in parts(division):
        terms = [IS_ELIGIBLE, part.sample.weight(question.weighting) > 0]
        keys = [(code(part.by), len(table))]
        counts += part.sample.weighted_units.totals_by_each(terms, keys, IS_TREATED)[0]
    is_named = counts[:, :, 0].sum(axis=1) >= MIN_ROWS
    has_figures = (counts[:, :, 1].min(axis=1) >= MIN_ROWS) & (table["units"].to_numpy() >= MIN_ROWS)

    names = [plain(name) for name in table.index.names]
    is_crossed = len(names) > 1
    rows = []
    for k, (label, figures) in enumerate(zip(table.index, table.to_dict("records"), strict=True)):
        row = {
            "column": names[0],
            "crossed_with": names[1] if is_crossed else None,
            "category": ", ".join(map(str, label)) if is_crossed else label,
        }
        if has_figures[k]:
            row |= effect_figures(effects[k]) | figures
        else:
            row |= _NO_MEANS | dict.fromkeys(figures)
            row |= {key: figures[key] for key in ("units", "p_interaction")}
        if is_named[k]:
            rows.append(plain(row))
    n_withheld = sum(not has_figures[k] for k in effects)
    note = (
        f"The figures of {counted(n_withheld, 'subgroup')} of {show(names)} are withheld, since they rest on under "
        f"{MIN_ROWS} rows in an arm. `effect_by` gives them."
    )
    return rows, [note] if n_withheld else []


def _heterogeneity(sample: MatchedSample, question: Question) -> Row:
    from flamematch.diagnostics.heterogeneity import heterogeneity

    try:
        found = heterogeneity(sample, question.outcome, QUANTILE_GROUPS, question.confidence)
    except InputError as error:  # the rest of the summary still stands
        return {
            "p_value": None,
            "varies_with": [],
            "groups": [],
            "covariates": [],
            "notes": [],
            "reason": str(error),
        }
    rare = {
        (covariate.name, str(covariate.labels[k]))
        for j, covariate in enumerate(sample.record.plan.covariates)
        for k in np.flatnonzero(is_rare(sample, j))
    }
    is_named = [pair not in rare for pair in found.covariates["category"].items()]
    categories = found.covariates["category"].where(is_named, RARE_LABEL)
    return {
        "p_value": found.p_value,
        "varies_with": list(found.varies_with),
        "groups": found.groups.reset_index().to_dict("records"),
        "covariates": found.covariates.assign(category=categories).reset_index().to_dict("records"),
        "notes": found.notes,
        "reason": None,
    }


def _largest_imbalance(baseline: pd.DataFrame, names: list[Any]) -> dict[str, Any]:
    largest: dict[str, Any] = {"before": None, "after": None}
    for when in largest:
        sizes = baseline[f"smd_{when}"].abs().fillna(-1).to_numpy()
        row = int(sizes.round(9).argmax())  # rounding must not choose between equals
        if sizes[row] >= 0:
            position, category = baseline.loc[row, ["position", "category"]]
            largest[when] = {"covariate": names[position], "category": category, "smd": sizes[row]}
    return largest


def _other_imbalance(sample: MatchedSample, estimand: str) -> Row:
    """Return the largest differences after matching that the baseline table has no row for."""
    rows = balance_rows(sample, estimand)
    is_bin = rows["position"].isin(sample.record.plan.measured) & ~rows["is_mean"]
    return {
        "bins": rows["smd_after"][is_bin].abs().max(),
        "propensity": score_imbalance(sample, estimand),
    }


def as_json(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)
