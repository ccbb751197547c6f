"""Read a table as the library does, and lay it out as the numbers that the baselines need."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

import flamematch
from flamematch.core.plan import Covariate
from flamematch.core.words import counted
from flamematch.errors import InputError, suggest
from flamematch.reading.readers import read_used
from flamematch.reading.values.spellings import tidy_name
from flamematch.reading.values.used import UsedColumns, for_columns
from flamepaper.compare.spec import Spec, given_att, has_unit_effects


def match_file(spec: Spec, covariates: list | None, **options: Any) -> flamematch.Result:
    values = {
        key: spec[key] for key in ("treated_value", "control_value", "event_value", "allow") if key in spec
    }
    options = {"read": _read_options(spec)} | values | options
    return flamematch.match(spec["data"], spec["treatment"], spec["outcome"], covariates, **options)


def prepare(spec: Spec) -> pd.DataFrame:
    """The rows that the library would use, by their position in the file.

    The columns are x0, x1, ..., `treated`, `outcome` and, if unit effects are known, `true_effect`. In `attrs` are
    the `covariates` by their own names, the library's `notes`, the file's `rows`, and any `true_att`.
    """
    true_att = given_att(spec)
    truth = str(spec["truth"]) if has_unit_effects(spec) else None
    covariates = spec.get("covariates")
    if truth and tidy_name(truth) in map(
        tidy_name, [spec["treatment"], spec["outcome"], *(covariates or ())]
    ):
        raise InputError(f"truth is {truth!r}, which is also the treatment, the outcome or a covariate.")
    if truth and covariates is None:
        covariates = _default_covariates(spec, truth)
    result = match_file(spec, covariates, order=[])
    covariates = result.covariates

    names = (spec["treatment"], spec["outcome"], *covariates, *([truth] if truth else []))
    frame = read_used(spec["data"], for_columns(_read_options(spec), UsedColumns(names, others=False))).frame
    used = (result.units["status"] != "excluded").to_numpy()
    frame = frame.reset_index(drop=True)[used]
    coded = [_as_numbers(frame[covariate.name], covariate) for covariate in result._record.plan.covariates]
    table = pd.DataFrame(np.hstack(coded), frame.index).add_prefix("x")
    table = table.loc[:, table.nunique() > 1]
    table["treated"] = result.units["treated"][used].to_numpy(int)
    table["outcome"] = result.units["outcome"][used].to_numpy(float)
    if truth:
        table["true_effect"] = _unit_effects(frame, truth, table["treated"] == 1)
        true_att = table["true_effect"][table["treated"] == 1].mean()
    notes = [*map(str, result.notes)]
    table.attrs = {"covariates": covariates, "notes": notes, "rows": len(used), "true_att": true_att}
    return table


def _default_covariates(spec: Spec, truth: str) -> list:
    """The library's, less the true effects. It is not told the outcome, which those might seem to give away."""
    unseen = {key: value for key, value in spec.items() if key != "event_value"} | {"outcome": None}
    left_out = {tidy_name(truth), tidy_name(spec["outcome"])}
    return [name for name in match_file(unseen, None, order=[]).covariates if tidy_name(name) not in left_out]


def _read_options(spec: Spec) -> flamematch.ReadOptions:
    """Snakemake leaves what stands in braces as text, which is right for all but the switches and the counts."""
    fields = {field.name: field for field in dataclasses.fields(flamematch.ReadOptions)}
    given = spec.get("read", {})
    if not isinstance(given, Mapping):
        raise InputError("read takes a mapping, as in: 'read={encoding: cp1250, header_line: 3}'")
    options: dict[str, Any] = {}
    for name, value in given.items():
        if name not in fields:
            raise InputError(f"read has no option {name!r}. {suggest(name, fields)}")
        if fields[name].type is bool:
            options[name] = {"true": True, "false": False}.get(str(value).lower(), value)
        elif fields[name].type == int | None and str(value).isdecimal():
            options[name] = int(value)
        else:
            options[name] = value
    return flamematch.ReadOptions(**options)


def _as_numbers(values: pd.Series, covariate: Covariate) -> np.ndarray:
    """A covariate that the library bins or orders keeps its numbers. Any other becomes indicators of its categories."""
    if covariate.lookup is None:
        if values.dtype.kind == "M":
            values = pd.to_datetime(values, utc=True) - pd.Timestamp(0, tz="UTC")
        numbers = values.dt.total_seconds() if values.dtype.kind == "m" else values
        return _with_missing_marked(numbers.astype(float))
    if covariate.numerals is not None:
        return _with_missing_marked(values.astype(object).map(dict(covariate.numerals)).astype(float))
    codes = np.array([covariate.lookup.get(value, covariate.null_code) for value in values.tolist()])
    if covariate.positions is not None:
        return _with_missing_marked(pd.Series(np.array(covariate.positions)[codes]))
    return pd.get_dummies(codes, drop_first=True).to_numpy(float)


def _with_missing_marked(numbers: pd.Series) -> np.ndarray:
    """A missing number becomes the median, beside an indicator. An infinite one becomes the nearest finite one."""
    finite = numbers[np.isfinite(numbers)]
    filled = numbers.clip(finite.min(), finite.max()).fillna(finite.median())
    return np.column_stack([filled, numbers.isna()])


def _unit_effects(frame: pd.DataFrame, truth: str, is_treated: pd.Series) -> pd.Series:
    names = [name for name in frame if tidy_name(name) == tidy_name(truth)]
    if not names:
        raise InputError(f"truth is {truth!r}, which is neither a number nor a column of the table.")
    if frame[names[0]].dtype.kind not in "iuf":
        raise InputError(f"The column {truth!r} must hold each unit's true effect as a number.")
    effects = frame[names[0]].astype(float)
    if unknown := int((~np.isfinite(effects[is_treated])).sum()):
        raise InputError(
            f"The column {truth!r} has no effect for {counted(unknown, 'treated unit')}, so the ATT is unknown."
        )
    return effects
