"""Sums of terms by a key, in NumPy."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from flamematch.core.chunks import batched
from flamematch.core.protocols import Name
from flamematch.core.terms import UNIT, Term
from flamematch.core.workers import Workers
from flamematch.engines.bit.evaluation import Column, Computed, Evaluator, Gathered
from flamematch.engines.key_layout import bundled

_MAX_JOINT_CELLS = 4_096  # so that their sums stay in cache
ROWS_PER_BATCH = 20_000  # that a model is given at a time
_BLOCK = 32_768  # rows that are summed at a time, so that the parts of a term stay in cache


@dataclass(frozen=True)
class MemoryRelation:
    n_rows: int
    column: Callable[[str], Column]
    labels: pd.Index | None = None
    order: Callable[[], np.ndarray] | None = None  # in which the rows come out, if not as they lie
    keys: Sequence[Term] = ()  # these two are set by `sum_by`
    summed: Sequence[str] = ()
    threads: int | None = None  # for `mapped`

    def sum_by(self, keys: Sequence[Term], **terms: Term) -> "MemoryRelation":
        found = self._totals(terms, {key.detail: key for key in keys})
        return MemoryRelation(len(found[keys[0].detail]), found.__getitem__, keys=keys, summed=list(terms))

    def join(self, sums: Any) -> "MemoryRelation":
        @cache
        def places() -> Column:
            """Return each row's place among the sums, or -1."""
            theirs = [sums.column(key.detail) for key in sums.keys]
            ours = [self.column(key.detail)[:] for key in sums.keys]
            if len(ours) == 1 and _are_small_numbers([*theirs, *ours], sums.n_rows + self.n_rows):
                highest = max(int(key.max(initial=0)) for key in [*theirs, *ours])
                place_of = np.full(highest + 2, -1)  # the key -1 takes the last entry
                place_of[theirs[0]] = np.arange(sums.n_rows)
                return Gathered(place_of, ours[0])
            both = [np.concatenate(pair) for pair in zip(theirs, ours, strict=True)]
            cells, size = _cells(both, sums.n_rows + self.n_rows)
            place_of = np.full(size, -1)
            place_of[cells[: sums.n_rows]] = np.arange(sums.n_rows)
            return place_of[cells[sums.n_rows :]]

        def joined(name: str) -> Column:
            if name not in sums.summed:
                return self.column(name)
            values = np.append(sums.column(name), 0.0)
            found = places()
            if isinstance(found, Gathered):  # one step from the key to its sum
                return Gathered(values[found.values], found.places)
            return Gathered(values, found)

        return replace(self, column=joined)

    def assign(self, **terms: Term) -> "MemoryRelation":
        def assigned(name: str) -> Column:
            if name in terms:
                return Computed(Evaluator([terms[name]], self.column), self.n_rows)
            return self.column(name)

        return replace(self, column=assigned)

    def having(self, condition: Term) -> "MemoryRelation":
        (is_chosen,) = self._whole([condition])
        chosen = np.flatnonzero(is_chosen == 1)
        return MemoryRelation(len(chosen), cache(lambda name: _at(self.column(name), chosen)))

    def totals(self, terms: Mapping[Name, Term], by: Mapping[str, Term]) -> pd.DataFrame:
        return pd.DataFrame(self._totals(terms, by), copy=False)

    def _totals(self, terms: Mapping[Name, Term], by: Mapping[str, Term]) -> dict[Any, np.ndarray]:
        keys = list(self._whole(list(by.values())))
        cells, size = _cells(keys, self.n_rows)
        example = np.full(size, -1)  # a row of each cell
        sums = {term: np.zeros(size) for term in terms.values()}  # a term may come under several names
        evaluator = Evaluator(list(sums), self.column)
        for start in range(0, self.n_rows, _BLOCK):
            rows = slice(start, min(start + _BLOCK, self.n_rows))
            places = cells[rows].astype(np.intp, copy=False)
            example[places] = np.arange(rows.start, rows.stop)
            for total, values in zip(sums.values(), evaluator.on(rows), strict=True):
                np.add.at(total, places, _zero_if_missing(values))
        used = np.flatnonzero(example >= 0)
        found = {name: key[example[used]].astype(np.int64) for name, key in zip(by, keys, strict=True)}
        return found | {name: sums[term][used] for name, term in terms.items()}

    def totals_by_each(
        self, terms: Sequence[Term], keys: Sequence[tuple[Term, int]], flag: Term
    ) -> list[np.ndarray]:
        """Sum over a few keys jointly, and give each key its margin of that small table."""
        values = self._whole([*terms, flag, *(key for key, _ in keys)])
        summed = [_zero_if_missing(next(values)) for _ in terms]
        flags = next(values).astype(np.int32)
        found = []
        max_cells = min(self.n_rows // 64, _MAX_JOINT_CELLS)
        for bundle in bundled([size for _, size in keys], max_cells):
            sizes = bundle.values()
            cells = flags.copy()
            for size in sizes:
                cells *= size
                cells += next(values).astype(np.int32)
            places = cells.astype(np.intp)
            n_cells = 2 * math.prod(sizes)
            by_term = [np.bincount(places, term, n_cells) for term in summed]
            joint = np.stack(by_term, axis=1, dtype=float).reshape(2, *sizes, len(terms))
            axes = set(range(1, len(sizes) + 1))
            found += [joint.sum(tuple(axes - {axis})).swapaxes(0, 1) for axis in sorted(axes)]
        return found

    def chunks(self, columns: Mapping[Name, Term]) -> Iterator[pd.DataFrame]:
        rows = slice(None) if self.order is None else self.order()
        values = (found[rows] for found in self._whole(list(columns.values())))
        yield pd.DataFrame(dict(zip(columns, values, strict=True)), self.labels, copy=False)

    def rows(self, columns: Mapping[str, Term], where: Term) -> pd.DataFrame:
        values = self.having(where)._whole(list(columns.values()))
        return pd.DataFrame(dict(zip(columns, values, strict=True)), copy=False)

    def mapped(
        self,
        columns: Mapping[str, Term],
        where: Term,
        function: Callable[[pd.DataFrame], pd.DataFrame],
        names: Sequence[str],
    ) -> "MemoryRelation":
        rows = self.rows(columns, where)
        with closing(Workers(self.threads)) as workers:
            parts = workers.map(function, batched(rows, ROWS_PER_BATCH), len(rows))
        found = {name: np.concatenate([part[name] for part in parts]) for name in ("unit", *names)}
        return MemoryRelation(len(rows), found.__getitem__, keys=[UNIT], summed=names)

    def release(self) -> None:
        """The arrays go with this object."""

    def _whole(self, terms: Sequence[Term]) -> Iterator[np.ndarray]:
        return Evaluator(terms, self.column).on(slice(0, self.n_rows))


def _at(values: Column, rows: np.ndarray) -> np.ndarray:
    if isinstance(values, Gathered):
        return values.values.take(_at(values.places, rows))
    return values[:].take(rows)


def _are_small_numbers(keys: Sequence[np.ndarray], n_rows: int) -> bool:
    """Return whether the keys can be places in a table that is not much longer than the rows."""
    return all(
        key.dtype.kind in "iu" and key.min(initial=0) >= -1 and key.max(initial=0) <= _max_cells(n_rows)
        for key in keys
    )


def _max_cells(n_rows: int) -> int:
    return 4 * n_rows + 1_000


def _cells(keys: Sequence[np.ndarray], n_rows: int) -> tuple[np.ndarray, int]:
    """A small number for each row, which rises with its keys, and a bound on those numbers."""
    if len(keys) == 1 and _are_small_numbers(keys, n_rows) and keys[0].min(initial=0) == 0:
        return keys[0], int(keys[0].max(initial=0)) + 1
    cells: np.ndarray = np.zeros(n_rows, np.int64 if keys else np.int8)
    size = 1
    for key in keys:
        whole = key if key.dtype.kind == "i" else key.astype(np.int64)
        low = int(whole.min(initial=0))
        width = int(whole.max(initial=0)) - low + 1
        cells *= width
        cells += whole
        cells -= low
        size = size * width
        if size > _max_cells(n_rows):
            distinct, cells = np.unique(cells, return_inverse=True)
            size = len(distinct)
    return cells, size


def _zero_if_missing(values: np.ndarray) -> np.ndarray:
    if values.dtype.kind != "f":
        return values.astype(float)
    values = values.astype(float, copy=False)
    is_missing = np.isnan(values)
    return np.where(is_missing, 0, values) if is_missing.any() else values
