"""The holdout's Gram counts, computed in the database.

Covariates are bundled, and each joint value of a bundle is a cell. The rows are counted once for each pair of
bundles, which is far less work than once for each pair of covariates; the counts are then spread over features.
"""

import math
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from flamematch.core.protocols import Moments
from flamematch.engines.key_layout import bundled
from flamematch.engines.sql.database import Database
from flamematch.engines.sql.queries import Lookups, aliased, numbered

# Bounds on the number of cells in a bundle.
_MIN_CELLS = 32
_MAX_CELLS = 512


def holdout_moments(
    db: Database, holdout: str, codes: Sequence[str], features: Sequence[np.ndarray]
) -> tuple[Moments, Moments]:
    """`holdout` is a relation with t and y, on which `codes` are evaluated."""
    arms = sorted(db.run(f"SELECT t, count(*), min(y) FROM {holdout} GROUP BY t"))
    # A pair of bundles should have fewer cells than rows, or counting would not shrink it.
    max_cells = int(np.clip((arms[0][1] + arms[1][1]) ** 0.5 / 2, _MIN_CELLS, _MAX_CELLS))
    lookups = Lookups(db)
    bundles, features_of_cells = _bundle(codes, features, max_cells, lookups)
    # Less each arm's least outcome, so that a constant leaves exact zeros and a huge offset does no harm.
    shifted = f"y - CASE t WHEN 0 THEN {db.bind(arms[0][2])} ELSE {db.bind(arms[1][2])} END"
    columns = aliased({"y": shifted} | numbered("b", bundles))
    cells = db.create("cells", f"SELECT t, {columns} FROM {holdout}{lookups.joins}")
    parts = db.upload(features_of_cells)

    n_features = int(features[-1].max()) + 1
    pair_counts = np.zeros((2, n_features, n_features))
    sums = np.zeros((2, n_features))
    pairs = db.frame(_pair_counts(db, cells, parts, len(bundles)))
    pair_counts[pairs["t"], pairs["f"], pairs["g"]] = pairs["n"]
    pair_counts[pairs["t"], pairs["g"], pairs["f"]] = pairs["n"]
    for arm, feature, total in db.run(_outcome_sums(db, cells, parts, len(bundles))):
        sums[arm, feature] = total
    spreads = sorted(db.run(f"SELECT t, count(*), avg(y), var_pop(y) FROM {cells} GROUP BY t"))
    db.drop(cells, parts, *lookups.tables)
    control, treated = (
        Moments(n, pair_counts[t], sums[t] - mean * pair_counts[t].diagonal(), n * variance)
        for t, n, mean, variance in spreads
    )
    return control, treated


def _place(code: str, by_code: np.ndarray, lookups: Lookups) -> str:
    """SQL for the place of a row's feature among those of one covariate. Pooled codes share the last."""
    local = by_code - by_code.min()
    if np.array_equal(local, np.arange(len(local))):
        return code
    pool = int(local.max())
    unpooled = {value: place for value, place in enumerate(local.tolist()) if place != pool}
    return lookups.translate(code, unpooled, pool)


def _bundle(
    codes: Sequence[str], features: Sequence[np.ndarray], max_cells: int, lookups: Lookups
) -> tuple[list[str], pa.Table]:
    """Return the SQL of a row's cell in each bundle, and a table of the features that each cell has."""
    expressions = []
    cells = []
    found = []
    first_cell = 0
    for sizes in bundled([int(np.ptp(by_code)) + 1 for by_code in features], max_cells):
        local = np.arange(math.prod(sizes.values()), dtype=np.int32)
        terms = [str(first_cell)]
        stride = 1
        for j, size in sizes.items():
            terms.append(f"{_place(codes[j], features[j], lookups)} * {stride}")
            cells.append(first_cell + local)
            found.append(int(features[j].min()) + local // stride % size)
            stride *= size
        expressions.append(f"CAST({' + '.join(terms)} AS INTEGER)")
        first_cell += len(local)
    return expressions, pa.table({"cell": np.concatenate(cells), "feature": np.concatenate(found)})


def _each_bundle(db: Database, bundles: range) -> str:
    return db.each_of.format(", ".join(f"b{i}" for i in bundles))


def _pair_counts(db: Database, cells: str, parts: str, n_bundles: int) -> str:
    pairs = "\n    UNION ALL ".join(
        f"SELECT t, b{i} AS u, {_each_bundle(db, range(i, n_bundles))} AS v FROM {cells}"
        for i in range(n_bundles)
    )
    return f"""WITH by_cells AS (
  SELECT t, u, v, count(*) AS n FROM (
    {pairs}) AS pairs
  GROUP BY t, u, v),
by_feature AS (
  SELECT t, feature AS f, v, sum(n) AS n FROM by_cells JOIN {parts} ON cell = u GROUP BY t, feature, v)
SELECT t, f, feature AS g, {db.as_double("sum(n)")} AS n
FROM by_feature JOIN {parts} ON cell = v WHERE f <= feature GROUP BY t, f, feature"""


def _outcome_sums(db: Database, cells: str, parts: str, n_bundles: int) -> str:
    return f"""WITH by_cell AS (
  SELECT t, u, sum(y) AS y FROM (SELECT t, y, {_each_bundle(db, range(n_bundles))} AS u FROM {cells}) AS q
  GROUP BY t, u)
SELECT t, feature, sum(y) FROM by_cell JOIN {parts} ON cell = u GROUP BY t, feature"""
