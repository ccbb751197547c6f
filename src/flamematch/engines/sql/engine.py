"""The engine that matches inside a database."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyarrow as pa

from flamematch.core.options import Options
from flamematch.core.plan import Plan, code_dtype
from flamematch.core.protocols import Moments, NewMatches
from flamematch.core.record import RowCounts, Step
from flamematch.core.terms import SCORES
from flamematch.encoding.split import PRIME, check_arms, held_out_clusters, holdout_size
from flamematch.engines.key_layout import KeyLayout
from flamematch.engines.sql.coding import Coder, Units
from flamematch.engines.sql.gram import holdout_moments
from flamematch.engines.sql.matches import SqlMatches
from flamematch.engines.sql.pool import Pool
from flamematch.engines.sql.queries import Lookups, aliased
from flamematch.engines.sql.source import SqlSource
from flamematch.errors import DatabaseError

_WORD_BITS = 63  # a BIGINT has a sign
_BUCKET_SHIFT = 21  # the draws fall into 1,024 buckets
_SCORES_SCHEMA = pa.schema(
    {"unit": pa.int64()}
    | {name: pa.int64() if term.is_whole else pa.float64() for name, term in SCORES.items()}
)


class SqlEngine:
    def __init__(self, data: SqlSource, holdout: SqlSource | None, options: Options) -> None:
        self.name = data.db.name
        self.data = data
        self.holdout = holdout
        self.keeps_rows = data.is_users_table
        self._db = data.db
        self._seed = options.seed

    def prepare(self, plan: Plan, holdout_names: Mapping[Hashable, Hashable]) -> RowCounts:
        layout = KeyLayout(plan.key_sizes(), _WORD_BITS)
        names = {name: name for name in self.data.columns}
        table = Coder(self.data, names, plan, layout).data_table(self._seed)
        if self._db.count(table) != self.data.n_rows:
            raise DatabaseError("The table changed while it was being read. Match a copy that stays still.")
        usable = self._count_arms(table, "usable")
        check_arms(*usable, "data")
        held_out = "false"
        self._training_carries = list(plan.carried)
        if plan.holdout_share is not None and "cluster" in plan.design:
            table = self._with_held_clusters(table, plan.holdout_share)
            held_out = "held = 1"
        elif plan.holdout_share is not None:
            held_out = self._holdout_condition(table, plan.holdout_share)
        self._units = Units(table, held_out, plan, layout)
        self._training = f"(SELECT * FROM {table} WHERE usable AND {held_out}) AS training"
        if self.holdout is not None:
            second = Coder(self.holdout, holdout_names, plan, layout).holdout_table()
            check_arms(*self._count_arms(second, "usable"), "holdout")
            self._training = f"(SELECT * FROM {second} WHERE usable) AS training"
            self._training_carries = [role for role, c in plan.carried.items() if c.name in holdout_names]

        self._eligible = eligible = self._count_arms(table, self._units.eligible)
        return RowCounts(*eligible, sum(usable) - sum(eligible), self.data.n_rows - sum(usable))

    def _count_arms(self, table: str, condition: str) -> tuple[int, int]:
        """Return the numbers of treated and of control rows that meet the condition."""
        by_arm = "count(CASE WHEN t = 1 THEN 1 END), count(CASE WHEN t = 0 THEN 1 END)"
        return self._db.run(f"SELECT {by_arm} FROM {table} WHERE {condition}")[0]

    def _with_held_clusters(self, units: str, share: float) -> str:
        """A table in place of `units`, whose column `held` is 1 in the clusters that are held out."""
        db = self._db
        cells = np.array(db.run(f"SELECT DISTINCT cluster, t FROM {units} WHERE usable"), np.int64)
        lookups = Lookups(db)
        chosen = held_out_clusters(cells[:, 0], cells[:, 1], share, self._seed)
        held = lookups.translate("cluster", dict.fromkeys(chosen.tolist(), 1), 0)
        table = db.create("units", f"SELECT u.*, {held} AS held FROM {units} AS u{lookups.joins}")
        db.drop(units, *lookups.tables)
        return table

    def _holdout_condition(self, units: str, share: float) -> str:
        """Return SQL that is true of the usable rows that are held out.

        The last draw of each arm is found from counts by bucket, without sorting the table.
        """
        db = self._db
        bucket = f"draw >> {_BUCKET_SHIFT}"
        counts = sorted(db.run(f"SELECT t, {bucket}, count(*) FROM {units} WHERE usable GROUP BY 1, 2"))
        lasts = []
        for arm, word in enumerate(("control", "treated")):
            buckets = [(number, count) for t, number, count in counts if t == arm]
            place = holdout_size(sum(count for _, count in buckets), share, word) - 1
            while place >= buckets[0][1]:
                place -= buckets.pop(0)[1]
            chosen = f"{units} WHERE usable AND t = {arm} AND ({bucket}) = {buckets[0][0]}"
            lasts.append(db.value(f"SELECT draw FROM {chosen} ORDER BY draw LIMIT 1 OFFSET {place}"))
        return f"draw <= CASE t WHEN 0 THEN {lasts[0]} ELSE {lasts[1]} END"

    def begin(self, *, replaces: bool, is_nested: bool) -> None:
        self._pool = Pool(self._db, self._units, sum(self._eligible), replaces)

    def holdout_moments(self, features: Sequence[np.ndarray]) -> tuple[Moments, Moments]:
        codes = list(self._units.codes.values())
        return holdout_moments(self._db, self._training, codes, features)

    def holdout_rows(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        listed = ", ".join(["t", "y", *self._training_carries, aliased(self._units.codes)])
        rows = self._db.frame(f"SELECT {listed} FROM {self._training}")
        dtype = code_dtype(max(covariate.size for covariate in self._units.plan.covariates))
        carried = {role: rows[role].to_numpy() for role in self._training_carries}
        return (
            rows[list(self._units.codes)].to_numpy(dtype),
            rows["t"].to_numpy(np.int8),
            rows["y"].to_numpy(float),
            carried,
        )

    def sample(self, rates: Sequence[float]) -> pd.DataFrame:
        cuts = [self._db.bind(PRIME * float(rate)) for rate in rates]
        chosen = f"usable AND draw < CASE t WHEN 0 THEN {cuts[0]} ELSE {cuts[1]} END"
        query = f"SELECT y AS outcome, {self._predictors()} FROM {self._units.table} WHERE {chosen}"
        return _typed(self._db.frame(query)).sort_values("unit", ignore_index=True)

    def stratify(self, known: pd.DataFrame, score: Callable[[pd.DataFrame], pd.DataFrame]) -> tuple[int, int]:
        db = self._db
        units = self._units.table
        tables = [db.upload(pa.Table.from_pandas(known, _SCORES_SCHEMA, preserve_index=False))]
        if db.count(f"{units} WHERE usable") > len(known):
            is_new = f"NOT EXISTS (SELECT 1 FROM {tables[0]} AS k WHERE k.unit = pos)"
            rest = f"SELECT {self._predictors()} FROM {units} WHERE usable AND {is_new}"
            tables.append(db.mapped(rest, partial(_scored, score), _SCORES_SCHEMA))
        scores = " UNION ALL ".join(f"SELECT * FROM {table}" for table in tables)
        listed = aliased(
            {name: f"coalesce({name}, -1)" if t.is_whole else name for name, t in SCORES.items()}
        )
        query = f"SELECT u.*, {listed} FROM {units} AS u LEFT JOIN ({scores}) AS s ON s.unit = u.pos"
        table = db.create("units", query)
        db.drop(units, *tables)
        self._units = replace(self._units, table=table, scores=tuple(SCORES))
        self._eligible = self._count_arms(table, self._units.eligible)
        self.begin(replaces=True, is_nested=True)
        return self._eligible

    def _predictors(self) -> str:
        plan = self._units.plan
        codes = aliased({name: f"CAST({code} AS INTEGER)" for name, code in self._units.codes.items()})
        return ", ".join(["pos", "t AS treated", codes, *(f"v{j}" for j in plan.numbered), *plan.carried])

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        return self._pool.would_match(kept, candidates)

    def match(self, step: Step) -> NewMatches:
        return self._pool.match(step)

    def finish(self) -> SqlMatches:
        return SqlMatches(self.data, self._units, self._pool.finish())

    def close(self) -> None:
        self._db.close()


def _typed(rows: pd.DataFrame) -> pd.DataFrame:
    return rows.rename(columns={"pos": "unit"}).astype({name: float for name in rows if name.startswith("v")})


def _scored(score: Callable[[pd.DataFrame], pd.DataFrame], rows: pd.DataFrame) -> pd.DataFrame:
    return score(_typed(rows))
