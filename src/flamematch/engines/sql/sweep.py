"""Counts, for every candidate at once, the units that would match without it.

Two units that differ in one candidate alone agree on everything outside any part of the candidates that holds
it. So the candidates are cut into parts, a semi-join keeps for each part the rows that meet the other arm
outside it, and each part is cut again. Few rows reach the GROUP BY, which alone decides what is counted.
"""

import math
from collections.abc import Sequence

import numpy as np

from flamematch.engines.sql.coding import Units
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.queries import key_columns

_FEW_WAYS, _MANY_WAYS = 2, 4  # among many rows, most would meet the other arm on half of the covariates
_MOST_CUTS = 3
_MANY_ROWS = 100_000  # with more, each first part is swept alone, which keeps hash tables small

_Parts = list[tuple[int, list[int]]]  # the number of the part that each was cut from, and its candidates


def meeting_other_arm(db: Database, rows: str, keys: Sequence[str]) -> str:
    """The rows whose `keys`, expressions on `{0}`, a row of the other arm has; a collision may keep a few more."""
    ours = db.fingerprint([*(key.format("a") for key in keys), "CAST(a.t AS INTEGER)"])
    theirs = db.fingerprint([*(key.format("b") for key in keys), "CAST(1 - b.t AS INTEGER)"])
    agreement = " AND ".join(f"{a} = {b}" for a, b in zip(ours, theirs, strict=True))
    return f"SELECT a.* FROM {rows} AS a {db.semi_join.format(f'{rows} AS b', agreement)}"


class Sweep:
    def __init__(self, db: Database, units: Units) -> None:
        self._db, self._layout = db, units.layout
        self._variety = [
            -math.log(c.sameness) for c in units.plan.covariates
        ]  # how well each tells rows apart

    def count(self, rows: str, n_rows: int, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        """[covariate, arm], over `rows`: a relation with t, own and the key."""
        counts = np.zeros((len(self._variety), 2), np.int64)
        mask = self._layout.mask(kept)
        is_large = n_rows > _MANY_ROWS and self._is_worth_cutting(n_rows, len(candidates))
        for some in self._cut(candidates, _MANY_WAYS) if is_large else [list(candidates)]:
            for j, control, treated in self._db.rows(self._statement(rows, n_rows, mask, some, is_large)):
                counts[j] = control, treated
        return counts

    def _is_worth_cutting(self, n_rows: float, n_candidates: int) -> bool:
        return n_candidates > _MANY_WAYS and n_rows * n_candidates > self._db.cheap_rows

    def _cut(self, candidates: Sequence[int], ways: int) -> list[list[int]]:
        """Parts of about equal variety, so that none lets most rows through."""
        parts: list[list[int]] = [[] for _ in range(min(ways, (len(candidates) + 1) // 2))]
        loads = np.zeros(len(parts))
        for j in sorted(candidates, key=lambda j: -self._variety[j]):
            lightest = int(loads.argmin())
            parts[lightest].append(j)
            loads[lightest] += self._variety[j] + 0.05
        return parts

    def _statement(
        self, rows: str, n_rows: float, mask: np.ndarray, candidates: list[int], is_part: bool
    ) -> str:
        words = {key: word for word, key in enumerate(key_columns(self._layout)) if mask[word]}
        carried = ", ".join(["t", "own", *words])
        parts: _Parts = [(0, candidates)]
        steps = [f"near0 AS (SELECT 0 AS part, {carried} FROM {rows} AS s)"]
        if is_part:
            outside = mask & ~self._layout.mask(candidates)
            near = meeting_other_arm(
                self._db, rows, [f"({{0}}.{k} & {outside[w]})" for k, w in words.items()]
            )
            steps = [f"near0 AS (SELECT 0 AS part, {carried} FROM ({near}) AS s)"]

        def masks(parts: _Parts, labels: Sequence[int]) -> str:
            listed = (
                f"({parent}, {label}, {', '.join(map(str, (mask & ~self._layout.mask(part))[list(words.values())]))})"
                for label, (parent, part) in zip(labels, parts, strict=True)
            )
            names = ", ".join(f"m{key}" for key in words)
            return f"JOIN (VALUES {', '.join(listed)}) AS m (parent, label, {names}) ON parent = part"

        depth, ways = 0, _MANY_WAYS if is_part else _FEW_WAYS
        while depth + is_part < _MOST_CUTS and self._is_worth_cutting(n_rows, max(len(p) for _, p in parts)):
            parts = [
                (parent, piece) for parent, (_, part) in enumerate(parts) for piece in self._cut(part, ways)
            ]
            masked = ", ".join(f"{key} & m{key} AS a{key}" for key in words)
            copies = f"(SELECT label AS part, {carried}, {masked} FROM near{depth} {masks(parts, range(len(parts)))})"
            near = meeting_other_arm(self._db, copies, ["{0}.part", *(f"{{0}}.a{key}" for key in words)])
            depth, n_rows = depth + 1, n_rows / _MANY_WAYS
            steps.append(f"near{depth} AS ({near})")
        alone: _Parts = [(parent, [j]) for parent, (_, part) in enumerate(parts) for j in part]
        steps.append(f"""tempgroups AS (
  SELECT label, sum(own * (1 - t)) AS control, sum(own * t) AS treated
  FROM near{depth} {masks(alone, [j for _, [j] in alone])}
  GROUP BY label, {", ".join(f"{key} & m{key}" for key in words)}
  HAVING sum(t) > 0 AND sum(t) < count(*))""")
        listed = ",\n".join(steps)
        return f"WITH {listed}\nSELECT label, sum(control), sum(treated) FROM tempgroups GROUP BY label"
