"""Plans the codes of one covariate: its categories or bins, and what becomes of its missing values."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import numpy as np

from flamematch.core.options import Options
from flamematch.core.plan import MISSING_LABEL, Covariate
from flamematch.core.remarks import Doubt, UnitNote
from flamematch.core.shell import shell_word
from flamematch.core.source import Source
from flamematch.encoding.binning import (
    DEFAULT_BINS,
    Edges,
    Request,
    at_precision,
    bin_labels,
    checked_request,
    quantile_edges,
    show_values,
    sketch_of,
    sketch_of_counts,
    year_starts,
)
from flamematch.encoding.categories import Categories, ValueNotes
from flamematch.encoding.columns import Column
from flamematch.encoding.ordering import measured_positions, period_starts
from flamematch.encoding.suspects import describe_suspects, suspects_among, suspects_in
from flamematch.errors import InputError, show
from flamematch.reading.values.missing_codes import how_missing, how_read, means_missing
from flamematch.reading.values.spellings import is_listed, parse_any

MAX_CATEGORIES = 1_000_000
# With more distinct values than these, a column of numbers is taken for a measurement and binned.
MAX_WHOLE_CODES = 20
MAX_FRACTIONAL_CODES = 10
_FEW_ROWS_A_VALUE = 5
_MANY_CATEGORIES = 50


def is_measurement(distinct: int, whole: bool) -> bool:
    return distinct > (MAX_WHOLE_CODES if whole else MAX_FRACTIONAL_CODES)


def typical_code(counts: Sequence[float], is_binned: bool) -> int:
    """What a missing value is imputed as: the commonest category, or the median's bin."""
    return int(np.searchsorted(np.cumsum(counts), sum(counts) / 2) if is_binned else np.argmax(counts))


class CovariatePlanner:
    """Plans covariates one by one, and collects what the user should be told."""

    def __init__(
        self,
        options: Options,
        requests: Mapping[Any, Any],
        exact: Collection[Any],
        value_notes: ValueNotes,
        bins_periods: bool = False,
        matchable: Source | None = None,
    ) -> None:
        """`requests` holds the columns whose binning, or lack of it, is settled. Other bins come from the
        `matchable` rows, if those are not all.

        With `bins_periods`, months, quarters and categories that are dates are binned as any dates are.
        """
        self._bins_periods = bins_periods
        self._exact = exact
        self._options = options
        self._read = options.read
        self._requests = requests
        by_default = options.bins is None or isinstance(options.bins, Mapping)
        self._automatic = DEFAULT_BINS if by_default else checked_request("each column", options.bins)
        self._matchable = matchable
        self._notes = value_notes
        self._binned: list[Any] = []
        self._with_missing: list[Any] = []
        self._with_codes: list[tuple[Any, list[Any]]] = []

    def plan(self, column: Column) -> Covariate:
        summary = column.summary
        if column.kind in ("number", "date") and (binned := self._bin_numbers(column)):
            return binned
        if summary.distinct > MAX_CATEGORIES:
            raise InputError(
                f"The covariate {column.name!r} has {summary.distinct:,} different values; the most is "
                f"{MAX_CATEGORIES:,}. Bin it, or leave it out."
            )
        if column.kind == "category" and any(s.kind == "date" and s.present for s in column.summaries):
            raise InputError(f"The covariate {column.name!r} holds dates in only one of data and holdout.")

        categories = Categories(column, self._read, codes=self._asked(column) is None)
        if self._is_too_sparse(column, categories):
            categories = self._as_quantities(column, categories)
        self._notes.add(categories)
        if column.kind == "category" and (binned := self._bin_categories(column, categories)):
            return binned

        suspects = suspects_among(categories.counts)
        if self._options.missing != "category":
            if suspects := [*suspects, *filter(means_missing, categories.counts)]:
                text = f"{self._on_codes(column, suspects)} As it is, `missing` does not apply to it."
                self._notes.append(Doubt(text))
        elif suspects:
            self._with_codes.append((column.name, suspects))

        labels = categories.declared
        counts = [categories.counts.get(label, 0) for label in labels]
        covariate = self._finish(column, labels, counts, categories.n_missing, None)
        code_of = {label: code for code, label in enumerate(labels)}
        lookup = {raw: code_of.get(label, covariate.null_code) for raw, label in categories.label_of.items()}
        return replace(covariate, lookup=lookup, positions=_positions(column, labels, covariate.size))

    def notes(self) -> list[str]:
        notes = self._notes.sentences()
        if self._binned:
            notes.append(
                f"Binned at quantiles, into about {self._automatic} bins each: {show(self._binned, most=12)}. "
                "To choose other bins, or to match on numbers that are codes, set `bins`."
            )
        if self._with_codes:
            found = "; ".join(f"{show(codes)} in {name!r}" for name, codes in self._with_codes[:12])
            option = how_missing(self._read, *self._with_codes[0])
            notes.append(
                f"Matched as categories of their own, though they may mean missing: {found}. "
                f"To read them as missing, list them as in {option}."
            )
        if self._with_missing:
            fate = {
                "category": "count as a category of their own",
                "never": "match nobody until the covariate is dropped",
                "drop": "exclude the row",
                "impute": "take the commonest category, or the median's bin",
            }[self._options.missing]
            notes.append(f"Missing values {fate} (see `missing`) in {show(self._with_missing, most=12)}.")
        return notes

    def _on_codes(self, column: Column, suspects: list[Any]) -> str:
        return describe_suspects("covariate", column.name, suspects, self._read)

    def _codes_to_blank(self, column: Column, suspects: list[float]) -> list[float]:
        """Return the suspects of a measurement that are to count as missing.

        As a category of their own they are matched with each other, which is right whether or not they are true
        values. Under any other rule for missing values, the user has to say.
        """
        if not suspects:
            return []
        if self._options.missing != "category" or "missing_codes" in self._options.allow:
            self._notes.stop(self._on_codes(column, suspects), "missing_codes")
            return []
        self._notes.append(
            f"Read {show(suspects)} as missing in {column.name!r}, since it stands apart as a code does. "
            "allow=['missing_codes'] (--allow missing_codes) keeps every number."
        )
        return suspects

    def _is_too_sparse(self, column: Column, categories: Categories) -> bool:
        """Whether its text has about a category a row, which nobody asked for and no order makes up for."""
        name = column.name
        share = 0.9 if column.summary.declared else 0.5  # such categories are meant, unless they are ids
        return not (
            len(categories.counts) <= max(_MANY_CATEGORIES, share * column.n_rows)
            or name in self._exact
            or name in self._requests
            or is_listed(name, self._read.text_columns)
            or column.summary.is_ordered
            or not any(isinstance(value, str) for value in categories.counts)
            or period_starts(categories.declared)
        )

    def _as_quantities(self, column: Column, categories: Categories) -> Categories:
        """Read numerals that hardly recur as numbers, though they looked like codes. Refuse any other such text."""
        name = column.name
        as_text = how_read(self._read, name, "text")
        if column.summary.declared or not all(
            isinstance(parse_any(str(value)), int | float) for value in categories.counts
        ):
            raise InputError(
                f"The covariate {name!r} has {len(categories.counts):,} categories, about one a row, which is too "
                f"many to adjust for. List the `covariates` without it, or keep it with {as_text}."
            )
        self._notes.append(f"Read {name!r} as numbers, since few of them recur; {as_text} keeps codes.")
        return Categories(column, replace(self._read, number_columns=(str(name),)))

    def _tell_unbinned(self, column: Column, distinct: int, whole: bool) -> None:
        name = column.name
        text = (
            f"{name!r} is in `exact`, so it was not binned: units must agree on one of its {distinct:,} different "
            f"values. To bin it, give {_how_bins(name, DEFAULT_BINS)}."
        )
        is_sparse = not whole or column.summary.present < _FEW_ROWS_A_VALUE * distinct
        self._notes.append(Doubt(text) if is_sparse else text)

    def _checked_edges(
        self, column: Column, asked: Edges, sketch: np.ndarray, is_date: bool
    ) -> tuple[float, ...]:
        """The edges in the column's own terms, with a word on any that lie outside its values."""
        name = column.name
        notes = self._notes
        if asked.kind == "date" and not is_date:
            raise InputError(f"The bin edges for {name!r} are dates, but it holds numbers. Give numbers.")
        as_dates = f"dates, as in {_how_bins(name, ['2020-12-31'])}"
        if is_date and asked.kind == "number" and (starts := year_starts(asked.values)):
            years = ", ".join(show_values(asked.values, is_date=False))
            text = f"{name!r} holds dates, so its bin edges {years} were read as the starts of those years."
            notes.append(f"{text} To be exact, give {as_dates}.")
            asked = Edges(starts, "date")

        edges = asked.values
        is_duration = UnitNote(name) in notes or column.unit == "seconds"
        if is_duration and asked.kind == "number" and not ((sketch > 0) & (sketch <= edges[-1])).any():
            raise InputError(
                f"{name!r} holds durations, so its bin edges count seconds. Give seconds, or timedeltas."
            )
        held = np.array(edges if is_date else at_precision(edges, sketch))
        if ((held < sketch[0]) | (held >= sketch[-1])).all():
            text = f"All values of {name!r} lie in one of its bins, so it is not matched on."
            if is_date and asked.kind == "number":
                raise InputError(f"{text} Give {as_dates}.")
            notes.append(Doubt(f"{text} Give edges within its range."))
        elif (outside := (held < sketch[0]) | (held > sketch[-1])).any():
            shown = show_values(np.array(edges)[outside][:6], asked.kind == "date")
            notes.append(f"These bin edges lie outside the values of {name!r}: {', '.join(shown)}.")
        return edges

    def _asked(self, column: Column) -> Request:
        return checked_request(column.name, self._requests.get(column.name), column.summary.zone)

    def _request(self, column: Column, distinct: int, whole: bool, is_calendar: bool = False) -> Request:
        """The bins that the user asked for, or else the automatic ones if the column is a measurement."""
        name = column.name
        if name in self._requests:
            return self._asked(column)
        # A file's value labels may name just a few codes of a measurement, such as 99 for "unknown".
        is_declared = column.summary.declared and not column.label_codes and not is_calendar
        if is_declared or not is_measurement(distinct, whole) or is_listed(name, self._read.text_columns):
            return None
        if name in self._exact:
            self._tell_unbinned(column, distinct, whole)
            return None
        if self._automatic is not None:
            self._binned.append(name)
        return self._automatic

    def _rows_for_bins(self, column: Column) -> Column:
        """Return the column in the rows that set its bins. The user's own edges are checked against all rows."""
        if self._matchable is not None and not isinstance(self._asked(column), Edges):
            rows = column.among(self._matchable)
            if rows.summary.present:
                return rows
        return column.among(column.source)

    def _bin_numbers(self, column: Column) -> Covariate | None:
        """Bin a column of numbers or dates. Return None if they are to stay categories."""
        is_date = column.kind == "date"
        is_measured = is_measurement(column.summary.distinct, column.summary.whole or is_date)
        if not is_measured and column.name not in self._requests:
            return None
        rows = self._rows_for_bins(column)
        request = self._request(column, rows.summary.distinct, rows.summary.whole or is_date)
        if request is None:
            return None
        if not (is_date or column.unit) and (codes := self._codes_to_blank(column, suspects_in(rows))):
            column = column.without(codes)
            rows = column if rows.source is column.source else rows.without(codes)
        return self._bin(column, request, sketch_of(rows), column.n_missing, is_date)

    def _bin_categories(self, column: Column, categories: Categories) -> Covariate | None:
        """Bin numbers, dates and durations that are stored as text or as objects, or else return None.

        Periods are binned by the dates on which they begin.
        """
        name = column.name
        starts = None
        if self._bins_periods and name not in self._exact:
            starts = period_starts(categories.declared)
        meaning = dict(zip(categories.declared, starts or categories.declared, strict=True))
        values = [meaning[label] for label in categories.counts]
        is_date = all(isinstance(value, datetime) for value in values)
        words = [value for value in values if not isinstance(value, int | float | timedelta)]
        if words and not is_date:
            if self._asked(column) is not None:
                raise self._cannot_bin(column, words, len(values))
            return None
        if any(isinstance(value, timedelta) for value in values):
            self._notes.append(UnitNote(name))

        counts: Counter[float] = Counter()  # of the data alone, as a holdout table never moves the edges
        for label, rows in categories.counts_in(self._rows_for_bins(column).source).items():
            counts[_as_number(meaning[label])] += rows
        is_whole = is_date or all(number % 1 == 0 for number in counts)
        request = self._request(column, len(counts), is_whole, is_calendar=starts is not None)
        if request is None or not counts:
            return None

        codes = self._codes_to_blank(column, suspects_among(categories.counts))
        n_missing = categories.n_missing
        for code in codes:
            n_missing += categories.counts.get(code, 0)
            del counts[code]
        covariate = self._bin(column, request, sketch_of_counts(counts), n_missing, is_date)

        numerals = {}
        for raw, label in categories.present.items():
            if label not in codes:
                numerals[raw] = float(_as_number(meaning[label]))
        bins = np.searchsorted(covariate.edges or (), list(numerals.values())).tolist()
        lookup = dict.fromkeys(categories.label_of, covariate.null_code)
        lookup.update(zip(numerals, bins, strict=True))
        return replace(covariate, lookup=lookup, numerals=numerals)

    def _cannot_bin(self, column: Column, words: list[Any], n_values: int) -> InputError:
        """The error for bins that were asked for a column with `words` among its values."""
        words = [word for word in words if parse_any(str(word)) is None] or words
        if column.label_codes:
            option = how_read(self._read, column.name, "number", filter(means_missing, words))
            way_out = f"To bin the codes behind its labels, give {option}."
        elif len(words) < n_values:
            way_out = f"If those mean missing, give {how_missing(self._read, column.name, words[:12])}."
        else:
            way_out = "Take it out of bins."
        return InputError(
            f"bins names {column.name!r}, which holds {show(words)}: only numbers can be binned. {way_out}"
        )

    def _bin(
        self, column: Column, request: int | Edges, sketch: np.ndarray, n_missing: int, is_date: bool
    ) -> Covariate:
        """Return the covariate in bins, whose counts are estimated from the `sketch`."""
        if isinstance(request, int):
            edges = shown = quantile_edges(sketch, request)
        else:
            shown = self._checked_edges(column, request, sketch, is_date)
            edges = shown if is_date else at_precision(shown, sketch)
        shares = np.bincount(np.searchsorted(edges, sketch), minlength=len(edges) + 1) / len(sketch)
        counts = (shares * (column.n_rows - n_missing)).tolist()
        covariate = self._finish(column, bin_labels(shown, is_date), counts, n_missing, edges)
        return replace(covariate, is_date=is_date)

    def _finish(
        self,
        column: Column,
        labels: list[Any],
        counts: list[Any],
        n_missing: int,
        edges: tuple[float, ...] | None,
    ) -> Covariate:
        """Return the covariate with a code for its missing values, but with no lookup yet."""
        null_code = 0
        missing_code = None
        if n_missing:
            self._with_missing.append(column.name)
            if self._options.missing == "impute" and labels:
                null_code = typical_code(counts, is_binned=edges is not None)
                counts[null_code] += n_missing
            else:
                null_code = missing_code = len(labels)
                label = MISSING_LABEL
                while label in labels:
                    label = f"({label})"
                labels = [*labels, label]
                counts = [*counts, n_missing]
        return Covariate(
            column.name,
            tuple(labels),
            tuple(counts),
            None,
            edges,
            null_code,
            missing_code,
            column.kind == "date",
        )


def _positions(column: Column, labels: list[Any], n_codes: int) -> tuple[float, ...] | None:
    """Return where each code lies on a line, if the categories have an order and are too many to fit singly."""
    if len(labels) <= MAX_WHOLE_CODES or all(isinstance(label, int | float) for label in labels):
        return None
    positions = measured_positions(labels)
    if positions is None and column.summary.is_ordered:
        positions = list(map(float, range(len(labels))))
    if positions is None:
        return None
    if n_codes > len(labels):
        positions.append(np.nan)  # of the missing code
    return tuple(positions)


def _how_bins(name: Any, request: int | list[str]) -> str:
    typed = ",".join(request) if isinstance(request, list) else request
    return f"bins={ ({name: request}) } or --bins {shell_word(f'{name}={typed}')}"


def _as_number(label: Any) -> float:
    if isinstance(label, timedelta):
        return label.total_seconds()
    return label.replace(tzinfo=UTC).timestamp() if isinstance(label, datetime) else label
