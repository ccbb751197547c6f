"""Counts, for every candidate at once, the units that would match without it.

Two units that differ in one candidate alone agree on everything outside any part of the candidates that holds
it. So the candidates are cut into a few parts, and for each the arms are joined on what lies outside it. Of those
pairs, the ones whose keys differ in one covariate are counted. A GROUP BY for each candidate gives the same counts,
and serves where it is cheaper.
"""

import math
from collections.abc import Sequence
from contextlib import ExitStack

import numpy as np

from flamematch.core.chunks import batched
from flamematch.engines.sql.coding import Units, key_columns
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.queries import aliased

_MAX_PARTS_UNMERGED = 4  # if so many parts still make too many pairs, equal rows are the likely cause
_SAMPLED_ROOTS = 12  # pairs are estimated from this many times the square root of the rows
# A multiplier and a prime that pick that sample evenly, whatever pattern the rows follow.
_SCATTER = 40_503
_PERIOD = 65_521

Parts = Sequence[Sequence[int]]


class Sweep:
    def __init__(self, db: Database, units: Units) -> None:
        self._db = db
        self._layout = units.layout
        # The collision entropy of each covariate: how well it tells rows apart.
        self._entropies = [-math.log(covariate.simpson_index) for covariate in units.plan.covariates]
        # Rows only grow more alike, so these two carry over from level to level.
        self._n_parts = 2
        self._merges = False

    def count(self, rows: str, n_rows: int, kept: Sequence[int], candidates: Sequence[int]) -> np.ndarray:
        """Return the new matches, with a row for each covariate and a column for each arm, controls first.

        `rows` is a relation with the columns pos, t and own, and the words of the key.
        """
        db = self._db
        mask = self._layout.mask(kept)
        counts = np.zeros((len(self._entropies), 2), np.int64)
        with ExitStack() as stack:
            parts: Parts = [[j] for j in candidates]
            is_merged = False
            while n_rows * len(candidates) > db.cheap_rows and 2 * self._n_parts < len(candidates):
                if self._merges and not is_merged:
                    rows = db.create("cells", self._merged(rows, mask))
                    is_merged = True
                    stack.callback(db.drop, rows)
                cut = self._cut(candidates)
                if self._estimated_pairs(rows, n_rows, mask, _joined(cut)) <= self._n_parts * n_rows:
                    parts = cut
                    break
                if self._n_parts >= _MAX_PARTS_UNMERGED and not self._merges:
                    self._merges = True
                else:
                    self._n_parts += self._n_parts // 2

            # Among many rows each part has a statement of its own, which keeps hash tables small.
            size = max(4 * db.cheap_rows // max(n_rows, 1), 1)
            found = []
            for some in batched(_joined(parts), size):
                found += self._count_by_pairs(rows, mask, some)
            for some in batched([part for part in parts if len(part) == 1], size):
                found += db.run(self._grouped(rows, mask, some))
        for j, control, treated in found:
            counts[j] = control, treated
        return counts

    def _cut(self, candidates: Sequence[int]) -> Parts:
        """Parts that tell rows apart about equally well, so that none leaves too little outside it."""
        parts: list[list[int]] = [[] for _ in range(self._n_parts)]
        loads = np.zeros(len(parts))
        for j in sorted(candidates, key=lambda j: -self._entropies[j]):
            lightest = int(loads.argmin())
            parts[lightest].append(j)
            loads[lightest] += self._entropies[j] + 0.05
        return parts

    def _words(self, mask: np.ndarray) -> dict[str, int]:
        return {key: word for word, key in enumerate(key_columns(self._layout)) if mask[word]}

    def _merged(self, rows: str, mask: np.ndarray) -> str:
        keys = {key: f"{key} & {mask[word]}" for key, word in self._words(mask).items()}
        return (
            f"SELECT min(pos) AS pos, t, CAST(sum(own) AS BIGINT) AS own, {aliased(keys)}\n"
            f"FROM {rows} AS s GROUP BY t, {', '.join(keys.values())}"
        )

    def _grouped_outside(self, rows: str, mask: np.ndarray, parts: Parts) -> str:
        """From FROM on: the rows once for each part, grouped by what lies outside it. Its first is its `label`."""
        words = self._words(mask)
        listed = (
            f"({part[0]}, {', '.join(map(str, (mask & ~self._layout.mask(part))[list(words.values())]))})"
            for part in parts
        )
        labels = self._db.each_of.format(", ".join(str(part[0]) for part in parts))
        return f"""FROM (SELECT *, {labels} AS label FROM {rows} AS r) AS s
  JOIN (VALUES {", ".join(listed)}) AS m (label, m{", m".join(words)}) USING (label)
  GROUP BY label, {", ".join(f"{key} & m{key}" for key in words)}
  HAVING sum(t) > 0 AND sum(t) < count(*)"""

    def _grouped(self, rows: str, mask: np.ndarray, parts: Parts) -> str:
        return f"""WITH tempgroups AS (
  SELECT label, sum(own * (1 - t)) AS control, sum(own * t) AS treated
  {self._grouped_outside(rows, mask, parts)})
SELECT label, sum(control), sum(treated) FROM tempgroups GROUP BY label"""

    def _estimated_pairs(self, rows: str, n_rows: int, mask: np.ndarray, parts: Parts) -> float:
        """Estimate, from a sample, how many pairs the joins would make. They could be the square of the rows."""
        share = min(_SAMPLED_ROOTS / math.sqrt(n_rows), 1)
        sample = (
            f"(SELECT * FROM {rows} AS r WHERE pos * {_SCATTER} % {_PERIOD} < {math.ceil(share * _PERIOD)})"
        )
        groups = f"SELECT sum(t) * sum(1 - t) AS pairs {self._grouped_outside(sample, mask, parts)}"
        return float(self._db.value(f"SELECT sum(pairs) FROM ({groups}) AS g") or 0) / share**2

    def _count_by_pairs(self, rows: str, mask: np.ndarray, parts: Parts) -> list[tuple[int, int, int]]:
        """Return (candidate, controls, treated) for each candidate whose drop would match anyone."""
        layout = self._layout
        words = self._words(mask)
        highs = mask & layout.top_mask
        # Adding ones to a field's lower bits carries into its top bit if any of them differ.
        flags = {
            f"e{key}": f"(((d{key} & {mask[w] ^ highs[w]}) + {mask[w] ^ highs[w]}) | d{key}) & {highs[w]}"
            for key, w in words.items()
        }
        pairs = "\n  UNION ALL ".join(self._pairs(rows, words, mask & ~layout.mask(part)) for part in parts)
        each = ", ".join(flags)
        any_ = f"({' | '.join(flags)})"
        statement = f"""WITH pairs AS (
  {pairs}),
flagged AS (SELECT *, {aliased(flags)} FROM pairs),
near AS (
  SELECT {each}, own0, own1 FROM flagged
  WHERE ({any_} & ({any_} - 1)) = 0 AND {" + ".join(f"least({name}, 1)" for name in flags)} = 1
  GROUP BY GROUPING SETS (({each}, pos0, own0), ({each}, pos1, own1)))
SELECT {each}, sum(own0), sum(own1) FROM near GROUP BY {each}"""
        owners = {(int(layout.words[j]), int(layout.tops[j])): j for part in parts for j in part}
        return [
            (owners[flag], control, treated)
            for *found, control, treated in self._db.run(statement)
            for flag in owners.keys() & zip(words.values(), found, strict=True)
        ]

    def _pairs(self, rows: str, words: dict[str, int], outside: np.ndarray) -> str:
        """Each control with each treated unit that agrees on `outside`, and the bits in which their keys differ."""
        sides = (
            self._db.fingerprint([f"({side}.{key} & {outside[w]})" for key, w in words.items() if outside[w]])
            for side in "ab"
        )
        agreement = " AND ".join(f"{a} = {b}" for a, b in zip(*sides, strict=True))
        differences = ", ".join(f"(a.{key} | b.{key}) - (a.{key} & b.{key}) AS d{key}" for key in words)
        return f"""SELECT a.pos AS pos0, b.pos AS pos1, a.own AS own0, b.own AS own1, {differences}
  FROM {rows} AS a JOIN {rows} AS b ON {agreement} WHERE a.t = 0 AND b.t = 1"""


def _joined(parts: Parts) -> Parts:
    return [part for part in parts if len(part) > 1]
