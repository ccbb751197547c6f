"""The units that can still match, and the paper's GROUP BY / HAVING statement that matches them."""

from collections.abc import Sequence

import numpy as np

from flamematch.engines.protocol import NewMatches
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.queries import key_columns
from flamematch.engines.sql.tallies import Units


class Pool:
    def __init__(self, db: Database, units: Units, sizes: tuple[int, int], replaces: bool) -> None:
        self._db, self._layout, self._replaces = db, units.layout, replaces
        self._columns = ", ".join(["pos", "t", *key_columns(units.layout)])
        self._unmatched = db.create(
            "unmatched", f"SELECT {self._columns} FROM {units.table} WHERE {units.eligible}"
        )
        self._matched = db.create("matched", f"SELECT * FROM {self._unmatched} WHERE false")
        self._members = db.create(
            "members", f"SELECT 0 AS level, pos AS head, pos, t, 0 AS own FROM {self._unmatched} WHERE false"
        )

    @property
    def _rows(self) -> str:
        rows = f"SELECT *, 1 AS own FROM {self._unmatched}"
        return f"({rows} UNION ALL SELECT *, 0 FROM {self._matched})" if self._replaces else f"({rows})"

    def match(self, kept: Sequence[int], level: int) -> NewMatches:
        db = self._db
        masks = {f"k{word}": mask for word, mask in enumerate(self._layout.mask(kept).tolist()) if mask}
        found = db.create(
            "found",
            f"""WITH tempgroups AS (
  SELECT {", ".join(f"{k} & {mask} AS a{k}" for k, mask in masks.items())}, min(pos) AS head
  FROM {self._rows} AS s
  GROUP BY {", ".join(f"{k} & {mask}" for k, mask in masks.items())}
  HAVING sum(t) > 0 AND sum(t) < count(*){" AND sum(own) > 0" * self._replaces})
SELECT head, s.* FROM {self._rows} AS s JOIN tempgroups AS q
  ON {" AND ".join(f"q.a{k} = (s.{k} & {mask})" for k, mask in masks.items())}""",
        )
        counts = (
            "count(CASE WHEN t = 1 AND own = 1 THEN 1 END), count(CASE WHEN t = 0 AND own = 1 THEN 1 END)"
        )
        new = NewMatches(*db.rows(f"SELECT {counts}, count(CASE WHEN pos = head THEN 1 END) FROM {found}")[0])
        if new.groups:
            db.append(self._members, f"SELECT {level} AS level, head, pos, t, own FROM {found}")
            if self._replaces:
                db.append(self._matched, f"SELECT {self._columns} FROM {found} WHERE own = 1")
            before = self._unmatched
            self._unmatched = db.create(
                "unmatched",
                f"SELECT * FROM {before} AS s WHERE NOT EXISTS (SELECT 1 FROM {found} AS f WHERE f.pos = s.pos)",
            )
            db.drop(before)
        db.drop(found)
        return new

    def would_match(self, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        keys = key_columns(self._layout)
        masks = ", ".join(
            f"({i}, {', '.join(f'CAST({m} AS BIGINT)' for m in self._layout.mask(set(kept) - {j}).tolist())})"
            for i, j in enumerate(candidates)
        )
        rows = self._db.rows(f"""SELECT i, sum(c), sum(n) FROM (SELECT i, sum(own * (1 - t)) AS c, sum(own * t) AS n
FROM {self._rows} AS s CROSS JOIN (VALUES {masks}) AS m (i, {", ".join("m" + k for k in keys)})
GROUP BY i, {", ".join(f"{k} & m{k}" for k in keys)} HAVING sum(t) > 0 AND sum(t) < count(*)) AS g GROUP BY i""")
        counts = np.zeros((len(candidates), 2), np.int64)
        for i, control, treated in rows:
            counts[i] = control, treated
        return counts

    def finish(self) -> str:
        """The table of members. The others go."""
        self._db.drop(self._unmatched, self._matched)
        return self._members
