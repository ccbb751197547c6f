"""The summary: plain values that the text, the JSON and the report are all made from."""

import json
import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from flamematch import __version__
from flamematch.analysis import tables
from flamematch.analysis.balance import balance_table
from flamematch.analysis.effects import (
    EFFECT_COLUMNS,
    Question,
    overall_effect,
    subgroup_effects,
    subgroup_position,
)
from flamematch.analysis.sample import MatchedSample
from flamematch.analysis.warnings import find_warnings
from flamematch.analysis.weights import effective_sample_size
from flamematch.options import ESTIMANDS


def summarise(sample: MatchedSample, question: Question) -> dict[str, Any]:
    record = sample.record
    plan, counts, matched = record.plan, record.counts, record.n_matched
    dropped = tables.dropped_positions(record)
    names = [plain(covariate.name) for covariate in plan.covariates]
    return {
        "treatment": plain(plan.treatment.name),
        "treated_value": plan.treatment.treated_label,
        "control_value": plan.treatment.control_label,
        "outcome": plain(plan.outcome.name),
        "event_value": plan.outcome.event_label,
        **{name: _effect(sample, replace(question, estimand=name)) for name in ESTIMANDS},
        "measure": question.measure,
        "adjusted": bool(question.adjust),
        "confidence": float(question.confidence),
        "rows": int(sum(counts)),
        "matched": int(matched),
        "unmatched": int(counts.treated + counts.control - matched),
        "holdout": int(counts.holdout),
        "excluded": int(counts.excluded),
        "matched_treated": int(record.matched_treated),
        "matched_control": int(record.matched_control),
        "eligible_treated": int(counts.treated),
        "eligible_control": int(counts.control),
        "matched_exactly": int(record.levels[0].treated + record.levels[0].control),
        "groups": int(record.n_groups),
        "last_level": len(record.levels) - 1,
        "covariates": names,
        "dropped": [names[j] for j in dropped],
        "never_dropped": [names[j] for j in sorted(set(range(len(names))) - set(dropped))],
        "stop_reason": record.stop_reason,
        "estimand": question.estimand,
        "subgroups": [row for name in question.by for row in _subgroups(sample, name, question)],
        "effective_sample_size": dict(effective_sample_size(sample, question.estimand)),
        "largest_imbalance": _largest_imbalance(balance_table(sample, question.estimand)),
        "warnings": find_warnings(sample),
        "notes": list(plan.notes),
        "settings": {name: plain(value) for name, value in record.settings.items()},
        "flamematch_version": __version__,
    }


def _effect(sample: MatchedSample, question: Question) -> dict[str, Any]:
    absent = dict.fromkeys(EFFECT_COLUMNS) | {"units": 0}
    if sample.record.n_groups == 0:
        return absent | {"reason": sample.record.stop_reason}
    effect, undefined = overall_effect(sample, question)
    lacks_interval = math.isnan(effect.ci_low)
    reason = undefined or ("Too few units are matched to give an interval." if lacks_interval else None)
    return {name: plain(getattr(effect, name)) for name in EFFECT_COLUMNS} | {"reason": reason}


def _subgroups(sample: MatchedSample, name: Hashable, question: Question) -> list[dict[str, Any]]:
    j = subgroup_position(sample.record, name)
    if sample.record.n_groups == 0:
        return []
    table = subgroup_effects(sample, j, question)
    return [
        {"covariate": plain(table.index.name), "category": plain(label)}
        | {key: plain(value) for key, value in row.items()}
        for label, row in zip(table.index, table.to_dict("records"), strict=True)
    ]


def _largest_imbalance(balance: pd.DataFrame) -> dict[str, Any]:
    largest: dict[str, Any] = {}
    for when in ("before", "after"):
        sizes = balance[f"smd_{when}"].abs().fillna(-1).to_numpy()
        row = int(sizes.round(9).argmax())  # the two categories of a binary covariate tie, up to rounding
        name, category = balance.index[row]
        found = {"covariate": plain(name), "category": category, "smd": plain(sizes[row])}
        largest[when] = found if sizes[row] >= 0 else None
    return largest


def plain(value: Any) -> Any:
    """A value that strict JSON can hold: NaN becomes null, and infinity or a date becomes text."""
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    return value if isinstance(value, str | int | float | None) else str(value)


def as_json(summary: Mapping[str, Any]) -> str:
    return json.dumps(summary, indent=2, allow_nan=False)
