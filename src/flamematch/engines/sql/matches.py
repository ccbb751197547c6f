"""Finished matches that stay in the database. Only summaries come out, unless a table is asked for."""

import weakref
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from flamematch.engines.protocol import Breakdown, Part, Status
from flamematch.engines.sql.exporting import export
from flamematch.engines.sql.queries import Lookups, batched, grouped_by_each
from flamematch.engines.sql.source import SqlSource
from flamematch.engines.sql.tallies import ARMS, Tallies, by_arm

_CELLS_PER_CHUNK = 1 << 23
_MEASURES_PER_SCAN = 128


class SqlMatches:
    def __init__(self, source: SqlSource, tallies: Tallies) -> None:
        self._source, self._tallies = source, tallies
        self._db, self._units, self._plan = tallies.db, tallies.units, tallies.units.plan
        self._measured = [j for j, covariate in enumerate(self._plan.covariates) if covariate.is_measured]
        self._summaries: dict[Any, pd.DataFrame] = {}
        self._finalizer = weakref.finalize(self, self._db.close)

    def close(self) -> None:
        self._finalizer()

    def export(
        self, table: Literal["units", "groups"], destination: Any, levels: Sequence[Sequence[int]]
    ) -> bool:
        return export(self._source, self._tallies, table, destination, levels)

    def chunks(self, part: Part) -> Iterator[pd.DataFrame]:
        self._db.check_open()
        builders = {
            "units": self._unit_chunks,
            "groups": self._group_chunks,
            "members": self._member_chunks,
            "codes": self._code_chunks,
            "rows": self._row_chunks,
        }
        yield from builders[part]()

    def _pages(self, n_rows: int, n_columns: int) -> list[range]:
        size = max(_CELLS_PER_CHUNK // n_columns, 1)
        return [range(start, min(start + size, n_rows)) for start in range(0, n_rows, size)] or [range(0)]

    def _read(
        self, relation: str, number: str, page: range, columns: dict[str, tuple[str, Any]]
    ) -> pd.DataFrame:
        """The rows whose `number` is on the page. Each column has its SQL and its dtype."""
        listed = ", ".join(f"{sql} AS f{i}" for i, (sql, _) in enumerate(columns.values()))
        chosen = f"{number} BETWEEN {page.start} AND {page.stop - 1}"
        frame = self._db.frame(f"SELECT {listed} FROM {relation} WHERE {chosen} ORDER BY {number}")
        dtypes = {name: dtype for name, (_, dtype) in columns.items() if dtype is not None}
        return frame.set_axis(list(columns), axis=1).astype(dtypes)

    def _index(self, page: range) -> pd.Index:
        source = self._source
        if source.frame is not None:
            return source.frame.index[page.start : page.stop]
        if source.has_positions:
            return pd.RangeIndex(page.start, page.stop)
        ids = self._read(self._units.table, "pos", page, {"id": ("id", None)})["id"]
        is_number = source.fields[self._plan.id_column].kind == "number"
        return pd.Index(ids.astype(np.int64) if is_number else ids, name=self._plan.id_column)

    def _unit_chunks(self) -> Iterator[pd.DataFrame]:
        columns = {
            "status": ("status", np.int8),
            "group": ("coalesce(grp, -1)", np.int64),
            "level": ("coalesce(level, -1)", np.int32),
            "treated": ("t", np.int8),
            "outcome": ("y", float),
            "cate": ("cate", float),
            "reuse": ("reuse", float),
        }
        for page in self._pages(self._source.n_rows, len(columns)):
            yield self._read(self._tallies.fates, "pos", page, columns).set_axis(self._index(page))

    def _code_columns(self) -> dict[str, tuple[str, Any]]:
        return {f"x{j}": (f"CAST({code} AS INTEGER)", np.int32) for j, code in enumerate(self._units.codes)}

    def _group_chunks(self) -> Iterator[pd.DataFrame]:
        columns: dict[str, tuple[str, Any]] = {"group": ("grp", np.int64), "level": ("level", np.int32)}
        for figure, dtype in [("n", np.int64), ("mean", float), ("var", float)]:
            columns |= {f"{figure}_{arm}": (f"{figure}_{arm}", dtype) for arm in ARMS}
        columns |= self._code_columns()
        for page in self._pages(self._count(self._tallies.groups), len(columns)):
            yield self._read(self._tallies.described_groups, "grp", page, columns)

    def _member_chunks(self) -> Iterator[pd.DataFrame]:
        tallies = self._tallies
        joined = f"SELECT grp, pos FROM {tallies.members} JOIN {tallies.groups} USING (level, head)"
        listing = self._db.create_numbered("listing", joined, "grp, pos", "place")
        for page in self._pages(self._count(listing), 2):
            yield self._read(
                listing, "place", page, {"group": ("grp", np.int64), "position": ("pos", np.int64)}
            )
        self._db.drop(listing)

    def _code_chunks(self) -> Iterator[pd.DataFrame]:
        columns = self._code_columns() | {f"v{j}": (f"v{j}", float) for j in self._measured}
        for page in self._pages(self._source.n_rows, len(columns)):
            yield self._read(self._units.table, "pos", page, columns)

    def _row_chunks(self) -> Iterator[pd.DataFrame]:
        source, start = self._source, 0
        pages = self._pages(source.n_rows, len(source.columns))
        for frame in source.own_rows(self._units.table, pages, self._plan.id_column):
            yield frame.set_axis(self._index(range(start, start + len(frame))))
            start += len(frame)

    def _count(self, table: str) -> int:
        return self._db.rows(f"SELECT count(*) FROM {table}")[0][0]

    def size_classes(self, breakdown: Breakdown) -> pd.DataFrame:
        return self._summary(_size_classes, breakdown)

    def reuse_sums(self, breakdown: Breakdown) -> pd.DataFrame:
        return self._summary(_reuse_sums, breakdown)

    def _summary(self, compute: Any, breakdown: Breakdown) -> pd.DataFrame:
        offsets = None if breakdown.offsets is None else tuple(o.tobytes() for o in breakdown.offsets)
        key = compute, breakdown.by, offsets
        if key not in self._summaries:
            lookups = Lookups(self._db)
            self._summaries[key] = compute(self._tallies, self._tallies.memberships(breakdown, lookups))
            self._db.drop(*lookups.tables)
        return self._summaries[key].copy()

    @property
    def _eligible(self) -> str:
        return f"{self._tallies.fates} WHERE status <= {Status.UNMATCHED:d}"

    def category_totals(self) -> list[np.ndarray]:
        return [totals.copy() for totals in self._category_totals]

    @cached_property
    def _category_totals(self) -> list[np.ndarray]:
        slots = [f"2 * {code} + t" for code in self._units.codes]
        counted = grouped_by_each(
            self._db,
            self._eligible,
            self._source.n_rows,
            slots,
            "count(*), count(grp), sum(reuse)",
            ("grp", "reuse"),
        )
        found = []
        for covariate, rows in zip(self._plan.covariates, counted, strict=True):
            totals = np.zeros((2 * covariate.size, 3))
            totals[[row[0] for row in rows]] = [row[1:] for row in rows]
            found.append(totals.reshape(-1, 2, 3))
        return found

    def measure_totals(self) -> dict[int, np.ndarray]:
        return {j: totals.copy() for j, totals in self._measure_totals.items()}

    @cached_property
    def _measure_totals(self) -> dict[int, np.ndarray]:
        figures = (
            "count({0}), avg({0}), var_samp({0}), count({0} + 0 * grp), sum({0} + 0 * grp), "
            "sum(reuse + 0 * {0}), sum(reuse * {0})"
        )
        infinity = self._db.as_double("'Infinity'")
        found: dict[int, np.ndarray] = {}
        for some in batched(self._measured, _MEASURES_PER_SCAN):
            finite = ", ".join(f"CASE WHEN abs(v{j}) < {infinity} THEN v{j} END AS v{j}" for j in some)
            rows = self._db.rows(
                f"SELECT {', '.join(figures.format(f'v{j}') for j in some)} "
                f"FROM (SELECT t, grp, reuse, {finite} FROM {self._eligible}) AS q GROUP BY t ORDER BY t"
            )
            totals = np.nan_to_num(np.array(rows, float)).reshape(2, len(some), -1)
            found |= {j: totals[:, i] for i, j in enumerate(some)}
        return found

    def reuse_squares(self) -> np.ndarray:
        return self._reuse_squares.copy()

    @cached_property
    def _reuse_squares(self) -> np.ndarray:
        rows = self._db.rows(f"SELECT sum(reuse * reuse) FROM {self._eligible} GROUP BY t ORDER BY t")
        return np.array(rows, float).ravel()


def _size_classes(tallies: Tallies, memberships: str) -> pd.DataFrame:
    """Degrees of freedom need the squares of the groups' variances as well as their sum. Both are kept by giving
    each class as two halves, whose variances lie one standard deviation to either side of the average.
    """
    origin = tallies.db.bind(tallies.origin)
    figures = ", ".join(
        f"avg(mean_{arm}) + {origin} AS mean_{arm}, var_pop(mean_{arm}) AS spread_{arm}, "
        f"avg(coalesce(var_{arm}, 0)) AS var_{arm}, stddev_pop(coalesce(var_{arm}, 0)) AS sd_{arm}"
        for arm in ARMS
    )
    classes = tallies.db.frame(
        f"SELECT subgroup, n_treated, n_control, count(*) AS groups, {figures},\n"
        f"  covar_pop(mean_treated, mean_control) AS spread_both\n"
        f"FROM ({tallies.pieces(memberships)}) AS pieces WHERE n_treated > 0 AND n_control > 0\n"
        "GROUP BY subgroup, n_treated, n_control ORDER BY 1, 2, 3"
    )
    sds = {f"var_{arm}": classes.pop(f"sd_{arm}") for arm in ARMS}
    halves = [
        classes.assign(
            groups=classes["groups"] / 2, **{name: classes[name] + side * sds[name] for name in sds}
        )
        for side in (-1, 1)
    ]
    return pd.concat(halves, ignore_index=True)


def _reuse_sums(tallies: Tallies, memberships: str) -> pd.DataFrame:
    db = tallies.db
    members = db.create("memberships", memberships)
    sums = db.frame(f"""WITH by_unit AS (
  SELECT min(subgroup) AS subgroup, min(t) AS treated, min(y) + {db.bind(tallies.origin)} AS y,
    sum({tallies.share}) AS k,
    max(CASE WHEN n_treated > 0 AND n_control > 0 THEN own ELSE 0 END) AS own,
    max(CASE own WHEN 1 THEN {by_arm("var")} END) AS variance
  FROM {members} JOIN ({tallies.pieces(f"SELECT * FROM {members}")}) AS pieces USING (level, head, subgroup)
  GROUP BY pos)
SELECT subgroup, treated, lone, {db.as_double("sum(own)")} AS own, sum(k) AS k,
  sum(own * y) AS own_y, sum(k * y) AS k_y,
  sum(own * v) AS own_v, sum(own * k * v) AS own_k_v, sum(k * k * v) AS k_k_v
FROM (SELECT *, variance IS NULL AS lone, coalesce(variance, 1) AS v FROM by_unit) AS q
GROUP BY subgroup, treated, lone ORDER BY 1, 2, 3""")
    db.drop(members)
    return sums
