"""Reads the columns that say how the rows were sampled: weights, clusters and strata; and a propensity score."""

import math
from collections.abc import Mapping
from typing import Any

from flamematch.core.plan import DesignColumn
from flamematch.core.read_options import ReadOptions
from flamematch.encoding.categories import Categories
from flamematch.encoding.columns import Column
from flamematch.errors import InputError, show

# The option that names each column, and the name under which engines carry it.
DESIGN_ROLES = {"weights": "sampling_weight", "cluster": "cluster", "strata": "design_stratum"}


def plan_design(columns: Mapping[str, Column], read: ReadOptions) -> dict[str, DesignColumn]:
    """Plan the weights, clusters and strata. `columns` holds those that were given, by option."""
    design = {}
    stride = 1
    for option, column in columns.items():
        if option == "weights":
            design["sampling_weight"] = _weights(column, read)
            continue
        column.refuse_nested(f"{option} column")
        categories = Categories(column, read, names=True)
        _refuse_missing(column, option, categories.n_missing, "Fill them in, or leave those rows out.")
        if option == "cluster" and len(categories.counts) < 2 and "strata" not in columns:
            raise InputError(
                f"The cluster column {column.name!r} has one value, and an interval needs several."
            )
        # Strata count in steps that leave room for the clusters, whose names may start afresh in each.
        codes = {label: stride * k for k, label in enumerate(categories.counts)}
        lookup = {raw: codes[label] for raw, label in categories.present.items() if label in codes}
        design[DESIGN_ROLES[option]] = DesignColumn(column.name, lookup)
        stride = len(codes)
    return design


def plan_score(column: Column, read: ReadOptions) -> DesignColumn:
    """Plan a column of propensity scores. Only the rows that take part need one, so its values are checked later."""
    return DesignColumn(column.name, _numbers(column, "propensity", read)[0])


def _numbers(column: Column, option: str, read: ReadOptions) -> tuple[dict[Any, float] | None, int]:
    """Return the number that each value stands for, or None if they are numbers; and the rows that have none."""
    if column.kind == "number":
        return None, column.n_missing
    column.refuse_nested(f"{option} column")
    categories = Categories(column, read)
    if words := [value for value in categories.counts if not isinstance(value, int | float)]:
        raise InputError(f"The {option} column {column.name!r} must hold numbers, but it has {show(words)}.")
    return {raw: float(label) for raw, label in categories.present.items()}, categories.n_missing


def _weights(column: Column, read: ReadOptions) -> DesignColumn:
    lookup, n_missing = _numbers(column, "weights", read)
    ends = [end for summary in column.summaries for end in (summary.minimum, summary.maximum)]
    if lookup is not None:
        ends = list(lookup.values())
    _refuse_missing(column, "weights", n_missing, "Fill them in; a weight of 0 leaves a row out.")
    if min(ends) < 0:
        raise InputError(f"The weights column {column.name!r} has negative values, down to {min(ends):g}.")
    if not 1e-30 < max(ends) < 1e30:  # fourth powers must stay finite
        fault = "is 0 in every row" if max(ends) == 0 else f"reaches {max(ends):g}"
        advice = " Rescale it." if 0 < max(ends) < math.inf else ""
        raise InputError(f"The weights column {column.name!r} {fault}.{advice}")
    return DesignColumn(column.name, lookup)


def _refuse_missing(column: Column, option: str, n_missing: int, advice: str) -> None:
    if n_missing:
        raise InputError(f"The {option} column {column.name!r} is missing in {n_missing:,} rows. {advice}")
