"""A k-d tree (Friedman, Bentley and Finkel 1977) from which controls can be taken, and the greedy search on it.

The squared distance between two points is sum_d min((a_d - b_d)^2, cap_d). A number's cap is infinite. A category's
codes are spaced so that any mismatch reaches its cap. A column with a finite limit is a caliper: points that differ
in it by more than the limit never match. A negative limit does the opposite: points that agree never match.

Controls at the same point form one cell, so the search is no slower where many tie. There is a tree for each exact
stratum and each fold of the distance, and all of them share these arrays.

With many columns a tree prunes little, and the time goes into scanning leaves. So a leaf is first screened in single
precision, several cells at once, and only the cells that may be nearest are measured in double precision. Where
the distance is Euclidean and the columns are very many, one product of matrices screens all leaves for many queries.
"""

from typing import NamedTuple

import numpy as np

from flamematch.core.compiling import helper, kernel
from flamematch.methods.nearest.scan import Found, Search

_LEAF_CELLS_PER_COLUMN = 16  # the more columns, the less a box prunes, and the larger the leaves
_MAX_LEAF_CELLS = 512
_SINGLE_ROUNDING = float(np.finfo(np.float32).eps)
_QUERIES_PER_CALL = 500  # Ctrl-C is heard only between calls
_MAX_PRODUCTS = 16_000_000  # of a query and a cell, in one product of matrices
_CALIPER_TURN = 3  # every so many levels, a split goes to a caliper's column


class Forest(NamedTuple):
    """The trees. A node's cells are those from its start to its stop; its children are `left` and `left` + 1."""

    points: np.ndarray  # of shape (cells, columns)
    rough: np.ndarray  # the same in single precision, and flat: leaf by leaf, and then by column
    slack: float  # more than that rounding can change a distance by
    cells: np.ndarray  # the number that each had before the trees put them in order
    starts: np.ndarray
    stops: np.ndarray
    left: np.ndarray  # -1 for a leaf
    parents: np.ndarray  # -1 for a root
    lows: np.ndarray  # of shape (nodes, columns): the box that holds the node's cells
    highs: np.ndarray
    leaves: np.ndarray  # by cell


class _Pool(NamedTuple):
    """What the search changes."""

    sizes: np.ndarray  # by cell: its controls
    uses: np.ndarray  # by cell: how often one of them has been taken
    free: np.ndarray  # by cell: how many can still be taken
    open_cells: np.ndarray  # by node: its cells with a free control


class _Scratch(NamedTuple):
    best_cells: np.ndarray  # nearest first
    best_squares: np.ndarray
    squares: np.ndarray  # of one leaf, in single precision
    products: np.ndarray  # the same of every cell, by waiting query; no rows if leaves are screened singly
    nodes: np.ndarray  # a stack of those still to visit
    bounds: np.ndarray


def _grow_forest(search: Search) -> tuple[Forest, np.ndarray]:
    """Return the trees, and `search.roots` as their nodes, with -1 for a tree that has no cell."""
    points = search.points
    trees, tree_sizes = np.unique(search.trees, return_counts=True)
    caps = search.caps[trees % len(search.caps)]
    leaf_cells = min(_LEAF_CELLS_PER_COLUMN * points.shape[1], _MAX_LEAF_CELLS)
    cells, nodes = _split(points, tree_sizes.cumsum(), caps, search.limits, leaf_cells)
    starts, stops, left, parents = nodes
    ordered = points[cells]
    lows, highs, leaves, rough = _boxes(ordered, starts, stops, left)
    is_measured = caps.any(axis=0)  # a caliper's column adds nothing to a distance
    largest = np.abs(points).max(axis=0)[is_measured]
    slack = 2 * _SINGLE_ROUNDING * float(np.linalg.norm(largest))
    has_cells = np.isin(search.roots, trees)
    roots = np.where(has_cells, np.searchsorted(trees, search.roots), -1)
    return Forest(ordered, rough, slack, cells, starts, stops, left, parents, lows, highs, leaves), roots


def greedy_search(search: Search, room: int) -> Found:
    """Return the controls that the queries take. The search stops early once it has `room` of them."""
    forest, roots = _grow_forest(search)
    search = search._replace(roots=roots)
    sizes = search.sizes[forest.cells]
    n_cells = forest.stops - forest.starts
    pool = _Pool(sizes, np.zeros_like(sizes), sizes.copy(), n_cells)
    n_nodes = len(forest.starts)
    is_measured = search.caps[0] > 0
    uses_products = _are_products_faster(forest, search.caps[:, is_measured])
    per_call = _QUERIES_PER_CALL
    if uses_products:
        per_call = min(per_call, _MAX_PRODUCTS // len(sizes) + 1)
        of_cells = _factors(forest.points[:, is_measured], is_query=False)
    scratch = _Scratch(
        best_cells=np.empty(search.quota, np.int64),
        best_squares=np.empty(search.quota),
        squares=np.empty(n_cells[forest.left < 0].max(), np.float32),
        products=np.empty((per_call * uses_products, len(sizes)), np.float32),
        nodes=np.empty(n_nodes + 1, np.int64),
        bounds=np.empty(n_nodes + 1),
    )
    found = Found._make(np.empty(room, dtype) for dtype in (np.intp, np.intp, np.intp, np.intp, float))
    waiting = np.arange(len(roots))
    n_found = 0
    # Without replacement there is a round for each control, so that nobody gets a second before all have had a first.
    for turn in range(1 if search.replace else search.quota):
        n_before = n_found
        for start in range(0, len(waiting), per_call):
            some = waiting[start : start + per_call]
            if uses_products:
                of_queries = _factors(search.queries[some, 0][:, is_measured], is_query=True)
                np.matmul(of_queries, of_cells.T, out=scratch.products[: len(some)])
            n_found = _take(search, forest, pool, scratch, some, turn, found, n_found)
        waiting = found.queries[n_before:n_found]
        if n_found == n_before:
            break
    found = Found._make(column[:n_found] for column in found)
    return found._replace(cells=forest.cells[found.cells])


def _are_products_faster(forest: Forest, caps: np.ndarray) -> bool:
    """A product measures every cell, some eight times as fast as a leaf is screened, and so pays if few are pruned."""
    n_trees = np.count_nonzero(forest.parents < 0)
    is_euclidean = len(caps) == 1 and np.isinf(caps).all()
    return bool(is_euclidean and n_trees <= 4 and caps.shape[1] >= 1.5 * np.log2(len(forest.cells) + 1))


def _factors(points: np.ndarray, is_query: bool) -> np.ndarray:
    """Return rows whose dot products, a query's with a cell's, are just below |a - b|^2 despite rounding."""
    norms = (1 - 2 * _SINGLE_ROUNDING * (points.shape[1] + 8)) * np.einsum("nk,nk->n", points, points)
    ones = np.ones(len(points))
    columns = [-2 * points, ones, norms] if is_query else [points, norms, ones]
    return np.column_stack(columns).astype(np.float32)


@kernel
def _split(
    points: np.ndarray, ends: np.ndarray, caps: np.ndarray, limits: np.ndarray, leaf_cells: int
) -> tuple[np.ndarray, ...]:
    """Cut each node at the mean of its widest column, until the nodes are small.

    Tree t has node t as its root. Its cells end at `ends[t]`, and its columns have the caps `caps[t]`.
    """
    n_cells, n_columns = points.shape
    cells = np.arange(n_cells)
    nodes = np.empty((6, 2 * n_cells), np.int64)
    starts = nodes[0]
    stops = nodes[1]
    left = nodes[2]
    parents = nodes[3]
    trees = nodes[4]
    depths = nodes[5]
    n_nodes = len(ends)
    for tree in range(n_nodes):
        starts[tree] = ends[tree - 1] if tree else 0
        stops[tree] = ends[tree]
        parents[tree] = -1
        trees[tree] = tree
        depths[tree] = 0

    means = np.empty(n_columns)
    variances = np.empty(n_columns)
    node = -1
    while node + 1 < n_nodes:
        node += 1
        start = starts[node]
        stop = stops[node]
        left[node] = -1
        if stop - start <= leaf_cells:
            continue
        _moments(points, cells, start, stop, means, variances)
        column = _widest(variances, caps[trees[node]], limits, depths[node] % _CALIPER_TURN == 1)
        middle = start
        for place in range(start, stop):
            cell = cells[place]
            if points[cell, column] <= means[column]:
                cells[place] = cells[middle]
                cells[middle] = cell
                middle += 1
        if middle in (start, stop):  # they differ by rounding alone, and any cut is as good
            middle = (start + stop) // 2
        left[node] = n_nodes
        for side in range(2):
            starts[n_nodes] = middle if side else start
            stops[n_nodes] = stop if side else middle
            parents[n_nodes] = node
            trees[n_nodes] = trees[node]
            depths[n_nodes] = depths[node] + 1
            n_nodes += 1
    return cells, nodes[:4, :n_nodes].copy()


@helper
def _moments(
    points: np.ndarray, cells: np.ndarray, start: int, stop: int, means: np.ndarray, variances: np.ndarray
) -> None:
    """Fill in each column's mean and variance over these cells."""
    first = cells[start]  # sums are taken about it, so that a large offset costs no digits
    for column in range(len(means)):
        means[column] = 0
        variances[column] = 0
    for place in range(start, stop):
        cell = cells[place]
        for column in range(len(means)):
            difference = points[cell, column] - points[first, column]
            means[column] += difference
            variances[column] += difference * difference
    for column in range(len(means)):
        shift = means[column] / (stop - start)
        variances[column] = variances[column] / (stop - start) - shift * shift
        means[column] = points[first, column] + shift


@helper
def _widest(variances: np.ndarray, caps: np.ndarray, limits: np.ndarray, is_calipers_turn: bool) -> int:
    """Return the column that adds most to distances or, in its turn, a caliper's that is wider than its limit."""
    widest = 0
    for column in range(len(variances)):
        if min(variances[column], caps[column] / 4) > min(variances[widest], caps[widest] / 4):
            widest = column
    if is_calipers_turn or min(variances[widest], caps[widest]) <= 0:
        most = 1.0
        for column in range(len(variances)):
            width = variances[column] / (limits[column] * limits[column])
            if width > most and limits[column] >= 0:
                most = width
                widest = column
    return widest


@kernel
def _boxes(
    points: np.ndarray, starts: np.ndarray, stops: np.ndarray, left: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return each node's lowest and highest value in each column, each cell's leaf, and `Forest.rough`."""
    n_cells, n_columns = points.shape
    rough = np.empty(n_cells * n_columns, np.float32)
    lows = np.empty((len(starts), n_columns))
    highs = np.empty((len(starts), n_columns))
    leaves = np.empty(n_cells, np.int64)
    for node in range(len(starts) - 1, -1, -1):  # children come after their parent
        child = left[node]
        start = starts[node]
        stop = stops[node]
        for column in range(n_columns):
            if child >= 0:
                lows[node, column] = min(lows[child, column], lows[child + 1, column])
                highs[node, column] = max(highs[child, column], highs[child + 1, column])
                continue
            lows[node, column] = np.inf
            highs[node, column] = -np.inf
            first = start * n_columns + column * (stop - start)
            for cell in range(start, stop):
                value = points[cell, column]
                lows[node, column] = min(lows[node, column], value)
                highs[node, column] = max(highs[node, column], value)
                rough[first + cell - start] = value
                leaves[cell] = node
    return lows, highs, leaves, rough


@kernel
def _take(
    search: Search,
    forest: Forest,
    pool: _Pool,
    scratch: _Scratch,
    waiting: np.ndarray,
    first_turn: int,
    found: Found,
    n_found: int,
) -> int:
    """Give each waiting query one more control, or with replacement all of them, and return the number of entries.

    The controls of a cell take turns, so that none is used again before all have been used.
    """
    count = search.quota if search.replace else 1
    for row, query in enumerate(waiting):
        n_taken = 0
        for rank in range(_find_nearest(search, forest, pool, scratch, row, query, count)):
            cell = scratch.best_cells[rank]
            for _ in range(min(pool.sizes[cell], count - n_taken)):
                if n_found == len(found.cells):
                    return n_found
                found.queries[n_found] = query
                found.turns[n_found] = first_turn + n_taken
                found.cells[n_found] = cell
                found.places[n_found] = pool.uses[cell] % pool.sizes[cell]
                found.squares[n_found] = scratch.best_squares[rank]
                n_found += 1
                n_taken += 1
                if not search.replace or n_taken < count:
                    pool.uses[cell] += 1
            if not search.replace:
                pool.free[cell] -= 1
                node = forest.leaves[cell] if pool.free[cell] == 0 else -1
                while node >= 0:
                    pool.open_cells[node] -= 1
                    node = forest.parents[node]
    return n_found


@helper
def _find_nearest(
    search: Search, forest: Forest, pool: _Pool, scratch: _Scratch, row: int, query: int, count: int
) -> int:
    """Put the `count` nearest cells that have a free control in `scratch`, and return how many there are."""
    n_found = 0
    worst = np.finfo(np.float64).max  # of the cells kept, once there are enough; out of reach is infinite
    passing = np.inf  # a screened square above this is surely above `worst`
    limits = search.limits
    stretch = 1 + _SINGLE_ROUNDING * (len(limits) + 8)
    for fold, root in enumerate(search.roots[query]):
        if root < 0:
            continue
        point = search.queries[query, fold]
        caps = search.caps[fold]
        scratch.nodes[0] = root
        scratch.bounds[0] = 0.0
        n_waiting = 1
        while n_waiting:
            n_waiting -= 1
            node = scratch.nodes[n_waiting]
            if scratch.bounds[n_waiting] > worst or pool.open_cells[node] == 0:
                continue
            child = forest.left[node]
            if child >= 0:
                to_left = _bound(forest, child, point, caps, limits)
                to_right = _bound(forest, child + 1, point, caps, limits)
                nearer = 0 if to_left <= to_right else 1
                scratch.nodes[n_waiting] = child + 1 - nearer
                scratch.bounds[n_waiting] = max(to_left, to_right)
                scratch.nodes[n_waiting + 1] = child + nearer
                scratch.bounds[n_waiting + 1] = min(to_left, to_right)
                n_waiting += 2
                continue
            start = forest.starts[node]
            stop = forest.stops[node]
            if len(scratch.products):
                squares = scratch.products[row, start:stop]
            else:
                squares = scratch.squares[: stop - start]
                _screen_leaf(forest.rough[start * len(point) :], point, caps, squares)
            if not _count_within(squares, passing):
                continue
            for cell in range(start, stop):
                if squares[cell - start] > passing or pool.free[cell] == 0:
                    continue
                square = _square(forest.points[cell], point, caps, limits)
                if square <= worst:
                    n_found = _keep(forest, pool, scratch, n_found, count, cell, square)
                    if n_found == count:
                        worst = scratch.best_squares[count - 1]
                        passing = (np.sqrt(worst) * stretch + forest.slack) ** 2
    return n_found


@helper
def _bound(forest: Forest, node: int, point: np.ndarray, caps: np.ndarray, limits: np.ndarray) -> float:
    """Return the least squared distance from the point to the node's box, or infinity if a caliper bars it."""
    square = 0.0
    for column in range(len(point)):
        at = point[column]
        gap = max(forest.lows[node, column] - at, at - forest.highs[node, column], 0.0)
        if gap > limits[column] >= 0:
            return np.inf
        square += min(gap * gap, caps[column])
    return square


@helper
def _square(cell: np.ndarray, point: np.ndarray, caps: np.ndarray, limits: np.ndarray) -> float:
    """Return the squared distance between two points, or infinity if a caliper bars it."""
    square = 0.0
    for column in range(len(point)):
        gap = abs(cell[column] - point[column])
        if gap > limits[column] >= 0 or gap < -limits[column]:
            return np.inf
        square += min(gap * gap, caps[column])
    return square


@helper
def _screen_leaf(rough: np.ndarray, point: np.ndarray, caps: np.ndarray, squares: np.ndarray) -> None:
    """Fill in the squared distance to each cell of a leaf, in single precision and without regard to calipers."""
    size = len(squares)
    for k in range(size):
        squares[k] = 0
    for column in range(len(point)):
        if caps[column] == 0:
            continue
        # A plain slice, and values held outside the loop, let the compiler take eight cells at a time.
        values = rough[column * size :]
        at = np.float32(point[column])
        cap = np.float32(caps[column])
        for k in range(size):
            gap = values[k] - at
            square = gap * gap
            squares[k] += square if square < cap else cap


@helper
def _count_within(squares: np.ndarray, most: float) -> int:
    """Return how many squares are at most this, in a loop that has no branch and so takes several at once."""
    count = 0
    for k in range(len(squares)):
        count += squares[k] <= most
    return count


@helper
def _keep(
    forest: Forest, pool: _Pool, scratch: _Scratch, n_found: int, count: int, cell: int, square: float
) -> int:
    """Put a cell in its place among the best, and return their number.

    Of two that are equally near, the one whose controls have been used less goes first, and then the lower number.
    """
    place = n_found
    while place:
        other = scratch.best_cells[place - 1]
        if square > scratch.best_squares[place - 1]:
            break
        if square == scratch.best_squares[place - 1]:
            more_used = pool.uses[cell] * pool.sizes[other] - pool.uses[other] * pool.sizes[cell]
            if more_used > 0 or (more_used == 0 and forest.cells[cell] > forest.cells[other]):
                break
        if place < count:
            scratch.best_cells[place] = other
            scratch.best_squares[place] = scratch.best_squares[place - 1]
        place -= 1
    if place < count:
        scratch.best_cells[place] = cell
        scratch.best_squares[place] = square
    return min(n_found + 1, count)
