"""The record of a run as JSON. Every key is spelt out here, so renaming a field never changes the format.

One table for each class serves both to write it and to read it, so a key that changed would fail on the saved samples.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from flamematch.core.decisions import Decision
from flamematch.core.plan import Covariate, DesignColumn, Outcome, Plan, Treatment
from flamematch.core.record import (
    BalancingTerm,
    Correction,
    HoldoutFit,
    Level,
    Neighbours,
    Ranking,
    Record,
    RowCounts,
    Scoring,
    Shown,
    Step,
    Strata,
)
from flamematch.saving.values import decode, decode_all, encode, encode_all

Stored = dict[str, Any]


class _Form(NamedTuple):
    """How one kind of value goes into JSON, and comes back."""

    write: Callable[[Any], Any]
    read: Callable[..., Any]


def _optional(form: _Form) -> _Form:
    return _Form(
        lambda value: None if value is None else form.write(value),
        lambda stored: None if stored is None else form.read(stored),
    )


def _each(form: _Form, kind: Callable[[list[Any]], Any] = list) -> _Form:
    return _Form(
        lambda values: list(map(form.write, values)), lambda stored: kind(list(map(form.read, stored)))
    )


def _by_name(form: _Form) -> _Form:
    return _Form(
        lambda values: {name: form.write(value) for name, value in values.items()},
        lambda stored: {name: form.read(value) for name, value in stored.items()},
    )


def _object(kind: type, *keys: tuple[str, str, _Form]) -> _Form:
    """Each key comes with the field that it holds, and that field's form. `read` is given any other fields."""

    def write(value: object) -> Stored:
        return {key: form.write(getattr(value, field)) for key, field, form in keys}

    def read(stored: Stored, **others: Any) -> object:
        return kind(**{field: form.read(stored[key]) for key, field, form in keys}, **others)

    return _Form(write, read)


_AS_IS = _Form(lambda value: value, lambda stored: stored)
_VALUE = _Form(encode, decode)
_FLAG = _Form(bool, bool)
_COUNT = _Form(int, int)
_LIST = _each(_VALUE)
_TUPLE = _each(_VALUE, tuple)
_ARRAY = _Form(
    lambda numbers: encode_all(numbers.tolist()), lambda stored: np.array(decode_all(stored), float)
)
_COLUMN = _Form(lambda column: encode(column.name), lambda name: DesignColumn(decode(name), None))
_CODING = _Form(
    lambda lookup: {"values": encode_all(lookup), "codes": encode_all(lookup.values())},
    lambda stored: dict(zip(decode_all(stored["values"]), decode_all(stored["codes"]), strict=True)),
)

_TREATMENT = _object(
    Treatment,
    ("name", "name", _VALUE),
    ("coding", "lookup", _CODING),
    ("treated", "treated_label", _VALUE),
    ("control", "control_label", _VALUE),
)
_OUTCOME = _object(
    Outcome,
    ("name", "name", _VALUE),
    ("coding", "lookup", _optional(_CODING)),
    ("binary", "is_binary", _FLAG),
    ("event", "event_label", _VALUE),
    ("unit", "unit", _VALUE),
)
_COVARIATE = _object(
    Covariate,
    ("name", "name", _VALUE),
    ("labels", "labels", _TUPLE),
    ("counts", "counts", _TUPLE),
    ("coding", "lookup", _optional(_CODING)),
    ("edges", "edges", _optional(_TUPLE)),
    ("null_code", "null_code", _VALUE),
    ("missing_code", "missing_code", _VALUE),
    ("date", "is_date", _FLAG),
)
_FIT = _object(
    HoldoutFit,
    ("pe_none", "pe_none", _VALUE),
    ("pe_all", "pe_all", _VALUE),
    ("pe_unseen", "pe_unseen", _VALUE),
    ("pooled", "pooled", _Form(lambda shares: _each(_LIST).write(shares.items()), dict)),
)


def _write_covariate(covariate: Covariate) -> Stored:
    positions = {} if covariate.positions is None else {"positions": _TUPLE.write(covariate.positions)}
    return _COVARIATE.write(covariate) | positions


def _read_covariate(stored: Stored) -> Covariate:
    return _COVARIATE.read(stored, positions=_optional(_TUPLE).read(stored.get("positions")))


def _write_fit(fit: HoldoutFit) -> Stored:
    arms = {
        arm: {"rows": int(rows), "coefficients": _each(_ARRAY).write(effects)}
        for arm, rows, effects in zip(("control", "treated"), fit.rows, fit.effects, strict=True)
    }
    return _FIT.write(fit) | arms


def _read_fit(stored: Stored) -> HoldoutFit:
    arms = stored["control"], stored["treated"]
    effects = [_each(_ARRAY).read(arm["coefficients"]) for arm in arms]
    return _FIT.read(stored, effects=effects, rows=[arm["rows"] for arm in arms])


_PLAN = _object(
    Plan,
    ("treatment", "treatment", _TREATMENT),
    ("outcome", "outcome", _OUTCOME),
    ("uptake", "uptake", _optional(_OUTCOME)),
    ("design", "design", _by_name(_COLUMN)),
    ("propensity", "propensity", _optional(_COLUMN)),
    ("covariates", "covariates", _each(_Form(_write_covariate, _read_covariate), tuple)),
    ("exact", "exact", _TUPLE),
    ("order", "order", _optional(_TUPLE)),
    ("missing", "missing", _VALUE),
    ("id_column", "id_column", _VALUE),
    ("holdout_share", "holdout_share", _VALUE),
    ("notes", "notes", _TUPLE),
    ("role_notes", "role_notes", _TUPLE),
    ("warnings", "warnings", _TUPLE),
)
_ROW_COUNTS = _object(
    RowCounts,
    ("eligible_treated", "treated", _COUNT),
    ("eligible_control", "control", _COUNT),
    ("holdout", "holdout", _COUNT),
    ("excluded", "excluded", _COUNT),
)
_RANKING = _object(
    Ranking,
    ("order", "order", _LIST),
    ("costs", "costs", _optional(_LIST)),
    ("ranges", "ranges", _optional(_each(_TUPLE))),
)
_DECISION = _object(
    Decision,
    ("name", "name", _VALUE),
    ("statistic", "statistic", _VALUE),
    ("threshold", "threshold", _VALUE),
    ("taken", "is_taken", _FLAG),
    ("columns", "columns", _TUPLE),
)
_SHOWN_KEYS = (
    *("estimand", "measure", "adjust", "confidence", "population", "outcome"),
    *("effects", "subgroups", "sensitivity", "heterogeneity", "fault"),
)
_SHOWN = _object(Shown, *((key, key, _AS_IS) for key in _SHOWN_KEYS))
_RECORD = _object(
    Record,
    ("rows", "counts", _ROW_COUNTS),
    ("stop_reason", "stop_reason", _VALUE),
    ("ranking", "ranking", _RANKING),
    ("holdout_fit", "fit", _optional(_Form(_write_fit, _read_fit))),
    ("method", "method", _VALUE),
    ("labels", "labels", _by_name(_AS_IS)),
    ("decisions", "decisions", _each(_DECISION)),
    ("allow", "allow", _TUPLE),
    ("checked", "is_checked", _FLAG),
    ("adjusts_by_default", "adjusts_by_default", _FLAG),
    ("shown", "shown", _optional(_SHOWN)),
    ("settings", "settings", _by_name(_VALUE)),
)
_BALANCING_TERM = _object(
    BalancingTerm,
    ("covariate", "covariate", _VALUE),
    ("control", "control", _LIST),
    ("treated", "treated", _LIST),
    ("centre", "centre", _VALUE),
)
_SCORING = _object(
    Scoring,
    ("cuts", "strata", _Form(lambda strata: _each(_ARRAY).write(strata.cuts), _each(_ARRAY, Strata).read)),
    ("set_aside", "set_aside", _LIST),
    ("tilt_terms", "balancing_terms", _each(_BALANCING_TERM)),
)
_NEIGHBOURS = _object(Neighbours, ("categorical", "categorical", _LIST), ("separated", "n_separated", _COUNT))
CORRECTION = _object(
    Correction,
    ("importance", "importance", _LIST),
    ("relevant", "relevant", _LIST),
    ("df_correction", "df_correction", _VALUE),
    ("model_variances", "model_variances", _by_name(_VALUE)),
    ("misspecification_variances", "misspecification_variances", _by_name(_VALUE)),
    ("missing_bias", "missing_bias", _VALUE),
    ("matching_share", "matching_share", _VALUE),
    ("decisions", "decisions", _each(_DECISION)),
)


def write_record(record: Record) -> Stored:
    stored = _PLAN.write(record.plan) | _RECORD.write(record)
    stored["levels"] = list(_write_levels(record.levels, len(record.plan.covariates)))
    stored["neighbours"] = _optional(_NEIGHBOURS).write(record.neighbours)
    stored["scoring"] = _optional(_SCORING).write(record.scoring)
    if record.scoring is not None:
        stored["scoring"]["tilted"] = record.scoring.balancing_weights is not None
    return stored


def read_record(stored: Stored, tables: Mapping[str, Mapping[str, np.ndarray]]) -> Record:
    """`tables` holds what is too large for JSON: the balancing weights, or the distances and the runners-up."""
    plan = _PLAN.read(stored)
    levels = list(_read_levels(stored["levels"], len(plan.covariates)))
    scoring = stored["scoring"]
    neighbours = stored["neighbours"]
    if scoring:
        weights = tables["tilts"]["tilt"] if scoring["tilted"] else None
        scoring = _SCORING.read(scoring, balancing_weights=weights)
    if neighbours:
        found = tables["neighbours"]
        neighbours = _NEIGHBOURS.read(neighbours, distances=found["distance"], runners_up=found["runner_up"])
    return _RECORD.read(stored, plan=plan, levels=levels, scoring=scoring, neighbours=neighbours)


def _write_levels(levels: Sequence[Level], n_covariates: int) -> Iterator[Stored]:
    """Each level's set is given as its change from the one before, which keeps thousands of levels small."""
    before = set(range(n_covariates))
    for level in levels:
        kept = set(level.step.kept)
        yield {
            "removed": encode_all(sorted(before - kept)),
            "restored": encode_all(sorted(kept - before)),
            "dropped": encode_all(level.step.dropped),
            "pe": encode(level.step.pe),
            **({"halvings": level.step.halvings} if level.step.halvings else {}),
            **({"least": level.step.least} if level.step.least > 1 else {}),
            "bf": encode(level.bf),
            "treated": int(level.treated),
            "control": int(level.control),
            "groups": int(level.groups),
        }
        before = kept


def _read_levels(stored: list[Stored], n_covariates: int) -> Iterator[Level]:
    kept = set(range(n_covariates))
    for level in stored:
        kept = kept - set(level["removed"]) | set(level["restored"])
        step = Step(tuple(sorted(kept)), tuple(level["dropped"]), decode(level["pe"]))
        step = step._replace(halvings=level.get("halvings", 0), least=level.get("least", 1))
        yield Level(step, decode(level["bf"]), level["treated"], level["control"], level["groups"])
