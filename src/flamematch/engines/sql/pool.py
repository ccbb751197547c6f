"""The units that can still match, and the paper's GROUP BY / HAVING statement that matches them.

Each covariate's code has bits of its own in the 63-bit words k0, k1, ..., so a set of covariates is a mask, and a
level groups by `k0 & mask` with `HAVING sum(t) > 0 AND sum(t) < count(*)`. A new table of the matched units takes the
place of the paper's UPDATE. Groups are numbered by level and then by their first member.
"""

from collections.abc import Sequence

import numpy as np

from flamematch.core.protocols import NewMatches
from flamematch.core.record import Step
from flamematch.engines.sql.coding import Units, key_columns
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.sweep import Sweep


class Pool:
    """A unit leaves `unmatched` when it matches. With replacement it moves to `matched`, and still takes part."""

    def __init__(self, db: Database, units: Units, n_rows: int, replaces: bool) -> None:
        self._db = db
        self._layout = units.layout
        self._n_rows = n_rows
        self._replaces = replaces
        self._sweep = Sweep(db, units)
        self._level = -1
        self._matching_nobody: set[frozenset[int]] = set()  # as the latest sweep found
        self._has_strata = bool(units.scores)
        columns = ["pos", "t", *key_columns(units.layout)]
        if self._has_strata:
            columns.append("stratum")
        self._columns = ", ".join(columns)
        eligible = f"SELECT {self._columns} FROM {units.table} WHERE {units.eligible}"
        self._unmatched = db.create("unmatched", eligible)
        self._matched = db.create("matched", f"SELECT * FROM {self._unmatched} WHERE false")
        self._members = db.create(
            "members", f"SELECT 0 AS level, pos AS head, pos, t, 0 AS own FROM {self._unmatched} WHERE false"
        )

    @property
    def _rows(self) -> str:
        rows = f"SELECT *, 1 AS own FROM {self._unmatched}"
        return f"({rows} UNION ALL SELECT *, 0 FROM {self._matched})" if self._replaces else f"({rows})"

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        counts = self._sweep.count(self._rows, self._n_rows, kept, candidates)
        self._matching_nobody = {frozenset(kept) - {j} for j in candidates if not counts[j].any()}
        return counts[list(candidates)]

    def match(self, step: Step) -> NewMatches:
        self._level += 1
        if frozenset(step.kept) in self._matching_nobody:
            return NewMatches(0, 0, 0)
        db = self._db
        found = db.create("found", self._matching_statement(step))
        by_arm = ", ".join(f"count(CASE WHEN t = {t} AND own = 1 THEN 1 END)" for t in (1, 0))
        new = NewMatches(*db.run(f"SELECT {by_arm}, count(CASE WHEN pos = head THEN 1 END) FROM {found}")[0])
        if new.groups:
            db.append(self._members, f"SELECT {self._level} AS level, head, pos, t, own FROM {found}")
            if self._replaces:
                db.append(self._matched, f"SELECT {self._columns} FROM {found} WHERE own = 1")
            else:
                self._n_rows -= new.treated + new.control
            self._unmatched = db.without(self._unmatched, found)
        db.drop(found)
        return new

    def _matching_statement(self, step: Step) -> str:
        masks = {f"k{word}": mask for word, mask in enumerate(self._layout.mask(step.kept).tolist()) if mask}
        if self._has_strata:
            masks["stratum"] = 2**31 - 2**step.halvings
        rows = self._rows[1:-1]
        if self._n_rows > self._db.cheap_rows:
            rows = _meeting_other_arm(self._db, self._rows, [f"({{0}}.{k} & {m})" for k, m in masks.items()])
        is_group = f"sum(t) >= {step.least} AND count(*) - sum(t) >= {step.least}"
        if self._replaces:
            is_group += " AND sum(own) > 0"
        return f"""WITH s AS ({rows}),
tempgroups AS (
  SELECT {", ".join(f"{k} & {mask} AS a{k}" for k, mask in masks.items())}, min(pos) AS head
  FROM s
  GROUP BY {", ".join(f"{k} & {mask}" for k, mask in masks.items())}
  HAVING {is_group})
SELECT head, s.* FROM s JOIN tempgroups AS q
  ON {" AND ".join(f"q.a{k} = (s.{k} & {mask})" for k, mask in masks.items())}"""

    def finish(self) -> str:
        """The table of members, whose `head` is the group's first. Other tables go."""
        self._db.drop(self._unmatched, self._matched)
        return self._members


def _meeting_other_arm(db: Database, rows: str, keys: Sequence[str]) -> str:
    """The rows whose `keys`, expressions on `{0}`, a row of the other arm has; a collision may keep a few more."""
    ours = db.fingerprint([*(key.format("a") for key in keys), "CAST(a.t AS INTEGER)"])
    theirs = db.fingerprint([*(key.format("b") for key in keys), "CAST(1 - b.t AS INTEGER)"])
    agreement = " AND ".join(f"{a} = {b}" for a, b in zip(ours, theirs, strict=True))
    return f"SELECT a.* FROM {rows} AS a {db.semi_join.format(f'{rows} AS b', agreement)}"
