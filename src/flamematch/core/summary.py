"""The keys of a summary. Its values are those that strict JSON can hold, and docs/reference.md explains them."""

import math
from typing import Any, Literal, NotRequired, TypedDict

import numpy as np

AnyEstimand = Literal["ate", "att", "atc", "late"]
Name = Any  # of a column: text or a number
Figure = Any  # a number; None if it is undefined, or the text "inf"
Row = dict[str, Any]  # of a table, such as an effect's figures


class Design(TypedDict):
    weights: Name
    cluster: Name
    strata: Name
    clusters: int | None
    design_strata: int | None
    lone_strata: int


class DecisionRow(TypedDict):
    name: str
    question: str
    measure: str
    statistic: Figure
    threshold: Figure
    taken: bool
    columns: list[Name]


class Analysis(TypedDict):
    """What the summary of one run and that of pooled imputations share."""

    method: str
    data: str | None
    treatment: Name
    instrument: Row | None
    treated_value: str
    control_value: str
    outcome: Name
    other_outcome: bool
    event_value: str | None
    binary_outcome: bool
    outcome_unit: str | None
    ate: Row
    att: Row
    atc: Row
    late: NotRequired[Row]
    design: Design
    crude: Row
    measure: str
    adjusted: bool
    confidence: float
    population: bool
    rows: int
    eligible_treated: int
    eligible_control: int
    covariates: list[Name]
    exact: list[Name]
    estimand: AnyEstimand
    subgroups: list[Row]
    largest_imbalance: dict[str, Any]  # in the baseline table, "before" and "after" matching
    warnings: list[str]
    labels: dict[str, str]
    settings: dict[str, Any]
    flamematch_version: str


class Search(TypedDict):
    """What the groups agree on, and how the search went."""

    matched_exactly: int
    groups: int
    mean_covariates_shared: Figure
    last_level: int
    dropped: list[Name]
    never_dropped: list[Name]
    stop_reason: str


class Summary(Analysis, Search):
    matched: int
    unmatched: int
    holdout: int
    holdout_treated: int
    excluded: int
    exclusions: list[Row]
    unmatched_traits: dict[str, list[Row]]
    matched_treated: int
    matched_control: int
    sensitivity: Row | None
    heterogeneity: Row | None
    other_imbalance: dict[str, Figure]  # after matching, in the numbers' "bins" and the "propensity" score
    weighted_units: dict[str, int]
    effective_sample_size: dict[str, float]
    largest_weights: dict[str, int]  # how many units the heaviest of each arm stands for
    importance: list[Row]
    decisions: list[DecisionRow]
    notes: list[str]
    role_notes: list[str]  # those of the notes that say how the treatment and the outcome were read


class PooledSummary(Analysis):
    imputations: int


def plain(value: Any) -> Any:
    """Return a value that strict JSON can hold: NaN becomes null, and infinity or a date becomes text."""
    if isinstance(value, dict):
        return {key: plain(part) for key, part in value.items()}
    if isinstance(value, list):
        return [plain(part) for part in value]
    if isinstance(value, np.number | np.bool_):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None if math.isnan(value) else str(value)
    if isinstance(value, str | int | float | None):
        return value
    return str(value)
