"""Plans the codes of one covariate: its categories or bins, and what becomes of its missing values."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from flamematch.core.plan import MISSING_LABEL, Covariate
from flamematch.encoding.binning import (
    DEFAULT_BINS,
    bin_labels,
    checked_request,
    quantile_edges,
    sketch_ranks,
)
from flamematch.encoding.categories import Categories, ValueNotes, count_categories
from flamematch.encoding.columns import Column
from flamematch.errors import InputError, show
from flamematch.options import Options
from flamematch.reading.spellings import is_listed

MOST_CATEGORIES = 1_000_000
# With more distinct values than these, a column of numbers is taken for a measurement and binned.
MOST_WHOLE_CODES = 20
MOST_FRACTIONAL_CODES = 10

Request = int | tuple[float, ...] | None


def typical_code(counts: Sequence[float], is_binned: bool) -> int:
    """What a missing value is imputed as: the commonest category, or the median's bin."""
    return int(np.searchsorted(np.cumsum(counts), sum(counts) / 2) if is_binned else np.argmax(counts))


class CovariatePlanner:
    """Plans covariates one by one, and collects what the user should be told."""

    def __init__(self, options: Options, requests: Mapping[Any, Request], value_notes: ValueNotes) -> None:
        """`requests` holds the columns whose binning, or lack of it, is settled."""
        self._options = options
        self._requests = requests
        by_default = options.bins is None or isinstance(options.bins, Mapping)
        self._automatic = DEFAULT_BINS if by_default else checked_request("each column", options.bins)
        self._value_notes = value_notes
        self._binned: list[Any] = []
        self._with_gaps: list[Any] = []

    def plan(self, column: Column) -> Covariate:
        summary = column.summaries[0]
        if column.kind in ("number", "date"):
            request = self._request(column, summary.distinct, summary.whole or column.kind == "date")
            if request is not None:
                sketch = column.sources[0].order_statistics(column.name, sketch_ranks(summary.present))
                return self._bin(column, request, sketch, None)
        if summary.distinct > MOST_CATEGORIES:
            raise InputError(
                f"The covariate {column.name!r} has {summary.distinct:,} different values; the most is "
                f"{MOST_CATEGORIES:,}. Bin it, or leave it out."
            )
        if column.kind == "category" and any(s.kind == "date" and s.present for s in column.summaries):
            raise InputError(f"The covariate {column.name!r} holds dates in only one of data and holdout.")
        categories = count_categories(column, self._options.read)
        self._value_notes.add(column, categories)
        if column.kind == "category" and (binned := self._bin_numerals(column, categories)):
            return binned
        code_of = {label: code for code, label in enumerate(categories.declared)}
        counts = [categories.counts.get(label, 0) for label in categories.declared]
        lookup = {raw: code_of.get(label) for raw, label in categories.label_of.items()}
        return self._finish(column, categories.declared, counts, categories.n_missing, lookup, None)

    def notes(self) -> list[str]:
        notes = self._value_notes.sentences()
        if self._binned:
            notes.append(
                f"Binned at quantiles, into about {self._automatic} bins each: {show(self._binned, most=12)}. "
                "To choose other bins, or to match on numbers that are codes, set `bins`."
            )
        if self._with_gaps:
            fate = {
                "category": "count as a category of their own",
                "never": "match nobody until the covariate is dropped",
                "drop": "exclude the row",
                "impute": "take the commonest category, or the median's bin",
            }[self._options.missing]
            notes.append(f"Missing values {fate} (see `missing`) in {show(self._with_gaps, most=12)}.")
        return notes

    def _request(self, column: Column, distinct: int, whole: bool) -> Request:
        if column.name in self._requests:
            return self._requests[column.name]
        is_measurement = distinct > (MOST_WHOLE_CODES if whole else MOST_FRACTIONAL_CODES)
        # A file's value labels may name just a few codes of a measurement, such as 99 for "unknown".
        is_declared = column.summaries[0].declared and column.name not in column.sources[0].label_codes
        if self._automatic is None or not is_measurement or is_declared:
            return None
        if is_listed(column.name, self._options.read.text_columns):
            return None
        self._binned.append(column.name)
        return self._automatic

    def _bin_numerals(self, column: Column, categories: Categories) -> Covariate | None:
        """Numbers and dates that are stored as text or as objects are binned as others are."""
        is_date = _holds_dates(categories)
        words = [value for value in categories.counts if not (is_date or isinstance(value, int | float))]
        if words and self._requests.get(column.name) is not None:
            raise InputError(
                f"bins names {column.name!r}, which holds {show(words)}: only numbers can be binned."
            )
        if words:
            return None
        counts: Counter[float] = Counter()  # of the data alone, as a holdout table never moves the edges
        for raw, count in zip(*column.sources[0].value_counts(column.name), strict=True):
            if (label := categories.label_of[raw]) is not None:
                counts[_as_number(label)] += count
        values = sorted(counts)
        request = self._request(column, len(values), is_date or all(value % 1 == 0 for value in values))
        if request is None or not values:
            return None
        ends = np.cumsum([counts[value] for value in values])
        sketch = np.array(values, float)[np.searchsorted(ends, sketch_ranks(int(ends[-1])), side="right")]
        return self._bin(column, request, sketch, categories)

    def _bin(
        self,
        column: Column,
        request: int | tuple[float, ...],
        sketch: np.ndarray,
        numerals: Categories | None,
    ) -> Covariate:
        edges = quantile_edges(sketch, request) if isinstance(request, int) else request
        present = sum(numerals.counts.values()) if numerals else sum(s.present for s in column.summaries)
        shares = np.bincount(np.searchsorted(edges, sketch), minlength=len(edges) + 1) / len(sketch)
        lookup = None
        if numerals:
            numbers = [np.nan if label is None else _as_number(label) for label in numerals.label_of.values()]
            codes = np.searchsorted(edges, numbers).tolist()
            pairs = zip(numerals.label_of.items(), codes, strict=True)
            lookup = {raw: None if label is None else code for (raw, label), code in pairs}
        n_missing = sum(source.n_rows for source in column.sources) - present
        is_date = _holds_dates(numerals) if numerals else column.kind == "date"
        counts = (shares * present).tolist()
        covariate = self._finish(column, bin_labels(edges, is_date), counts, n_missing, lookup, edges)
        return replace(covariate, is_date=is_date)

    def _finish(
        self,
        column: Column,
        labels: list[Any],
        counts: list[Any],
        n_missing: int,
        lookup: Mapping[Any, int | None] | None,
        edges: tuple[float, ...] | None,
    ) -> Covariate:
        null_code, missing_code = 0, None
        if n_missing:
            self._with_gaps.append(column.name)
            if self._options.missing == "impute" and labels:
                null_code = typical_code(counts, is_binned=edges is not None)
                counts[null_code] += n_missing
            else:
                null_code = missing_code = len(labels)
                label = MISSING_LABEL
                while label in labels:
                    label = f"({label})"
                labels, counts = [*labels, label], [*counts, n_missing]
        codes = None if lookup is None else {raw: null_code if c is None else c for raw, c in lookup.items()}
        return Covariate(
            column.name,
            tuple(labels),
            tuple(counts),
            codes,
            edges,
            null_code,
            missing_code,
            column.kind == "date",
        )


def _holds_dates(categories: Categories) -> bool:
    return all(isinstance(value, datetime) for value in categories.counts)


def _as_number(label: Any) -> float:
    return label.replace(tzinfo=label.tzinfo or UTC).timestamp() if isinstance(label, datetime) else label
