"""Takes coefficients b out of a fitted ridge, given the inverse H of its penalised Gram matrix.

Without a block B, the objective rises by b_B' u and the coefficients become b - H[:, B] u, where u solves
H_BB u = b_B. The squared error is the objective less the penalty times the coefficients' squared length. With H b
and H H at hand, that too needs only the block's own entries, however many coefficients there are.
"""

from typing import NamedTuple

import numpy as np

from flamematch.core.compiling import helper, kernel
from flamematch.nuisance.learners.gcv_ridge import Ridge, few_threads

MAX_PENDING = 48  # removals that wait, to be applied in one product of matrices
_BAND = 128  # rows of that product, which stay in cache


class Downdated(NamedTuple):
    """Now H is `inverse` - V'V, and H H is `square` - V'W - W'V. Only their lower triangles are kept up."""

    inverse: np.ndarray
    square: np.ndarray
    pending: np.ndarray  # [V or W, removal, coefficient]
    coefficients: np.ndarray  # a removed one is 0 until `settled`
    inverse_times_b: np.ndarray
    diagonals: np.ndarray  # [H or H H, coefficient], as they are now

    def settled(self, places: np.ndarray) -> "Downdated":
        """Apply `MAX_PENDING` removals, and move the coefficients that remain to the matrices' top left corner."""
        v, w = self.pending.take(places, axis=2)
        vw = np.concatenate([v, w])
        wv = np.concatenate([w, v])
        for matrix, left, right in [(self.inverse, v, v), (self.square, vw, wv)]:
            for start in range(0, len(places), _BAND):
                change = left[:, start : start + _BAND].T @ right[:, : start + _BAND]
                _subtract_band(matrix, places=places.astype(np.uint32), start=start, change=change)
        return self._replace(
            coefficients=self.coefficients[places],
            inverse_times_b=self.inverse_times_b[places],
            diagonals=self.diagonals.take(places, axis=1),
        )


class CompiledArm:
    """One arm's ridge, from which covariates are taken. `widths` has the number of coefficients of each."""

    def __init__(self, ridge: Ridge, widths: np.ndarray) -> None:
        self._penalty = ridge.penalty
        self._objective = ridge.objective
        inverse = ridge.inverse
        coefficients = ridge.coefficients.copy()
        square = ridge.inverse_power(2)
        pending = np.empty((2, MAX_PENDING, len(inverse)))
        diagonals = np.array([inverse.diagonal(), square.diagonal()])
        self._now = Downdated(inverse, square, pending, coefficients, inverse @ coefficients, diagonals)
        self._widths = widths.copy()
        self._bounds = np.r_[0, widths.cumsum()]
        self._removed: list[int] = []  # the places whose removal is pending

    def errors_without(self, sets: np.ndarray) -> np.ndarray:
        return errors_without(
            self._now, len(self._removed), self._objective, self._penalty, sets, self._bounds
        )

    def drop(self, covariate: int) -> None:
        # From the back, so that settling moves none of the rest.
        for last in reversed(range(self._widths[covariate])):
            place = self._bounds[covariate] + last
            self._objective += remove_coefficient(self._now, n_pending=len(self._removed), place=place)
            self._removed.append(place)
            self._widths[covariate] = last
            if len(self._removed) == MAX_PENDING:
                places = np.delete(np.arange(self._bounds[-1]), self._removed)
                with few_threads(len(places)):
                    self._now = self._now.settled(places)
                self._bounds = np.r_[0, self._widths.cumsum()]
                self._removed = []


@kernel
def _subtract_band(matrix: np.ndarray, places: np.ndarray, start: int, change: np.ndarray) -> None:
    for i in range(start, start + len(change)):
        source = matrix[places[i]]
        row = matrix[i]
        less = change[i - start]
        for k in range(i + 1):
            row[k] = source[places[k]] - less[k]


@helper
def _entries(fit: Downdated, n_pending: int, i: int, k: int) -> tuple[float, float]:
    """Return entry (i, k) of H and of H H, with the pending removals applied."""
    if i == k:
        return fit.diagonals[0, i], fit.diagonals[1, i]
    lower = max(i, k), min(i, k)
    single = fit.inverse[lower]
    square = fit.square[lower]
    v = fit.pending[0]
    w = fit.pending[1]
    for r in range(n_pending):
        single -= v[r, i] * v[r, k]
        square -= v[r, i] * w[r, k] + w[r, i] * v[r, k]
    return single, square


@kernel
def errors_without(
    fit: Downdated, n_pending: int, objective: float, penalty: float, sets: np.ndarray, bounds: np.ndarray
) -> np.ndarray:
    """The sum of squared errors without each set of covariates. Those of j are from `bounds[j]` to the next."""
    coefficients = fit.coefficients
    errors = np.empty(len(sets))
    for coefficient in coefficients:
        objective -= penalty * coefficient * coefficient
    room = 0
    for k in range(len(sets)):
        width = 0
        for member in range(sets.shape[1]):
            width += bounds[sets[k, member] + 1] - bounds[sets[k, member]]
        room = max(room, width)
    block = np.empty(room, np.int64)
    factor = np.empty((room, room))
    solution = np.empty(room)
    for k in range(len(sets)):
        width = 0
        error = objective
        for member in range(sets.shape[1]):
            for place in range(bounds[sets[k, member]], bounds[sets[k, member] + 1]):
                block[width] = place
                width += 1
        # Cholesky by hand: numba's own would import SciPy's BLAS, which takes longer than a small run.
        for a in range(width):
            for b in range(a + 1):
                # The entry of H H waits above the diagonal, which the factor does not use.
                value, factor[b, a] = _entries(fit, n_pending, block[a], block[b])
                for c in range(b):
                    value -= factor[a, c] * factor[b, c]
                factor[a, b] = np.sqrt(value) if a == b else value / factor[b, b]
            value = coefficients[block[a]]
            for c in range(a):
                value -= factor[a, c] * solution[c]
            solution[a] = value / factor[a, a]
            error += solution[a] * solution[a]
        for a in range(width - 1, -1, -1):
            step = solution[a] / factor[a, a]
            solution[a] = step
            for c in range(a):
                solution[c] -= factor[a, c] * step
            growth = fit.diagonals[1, block[a]] * step - 2 * fit.inverse_times_b[block[a]]
            for c in range(a + 1, width):
                growth += 2 * factor[a, c] * solution[c]
            error -= penalty * step * growth
        errors[k] = error if error > 0 else 0.0
    return errors


@kernel
def remove_coefficient(fit: Downdated, n_pending: int, place: int) -> float:
    """Remove the coefficient at `place` for good, as one more pending removal, and return the objective's rise."""
    inverse, square, pending, coefficients, inverse_times_b, diagonals = fit
    v = pending[0, n_pending]
    w = pending[1, n_pending]
    size = len(coefficients)
    for i in range(size):
        v[i] = inverse[max(i, place), min(i, place)]
        w[i] = square[max(i, place), min(i, place)]
    for r in range(n_pending):
        old_v = pending[0, r]
        old_w = pending[1, r]
        here_v = old_v[place]
        here_w = old_w[place]
        for i in range(size):
            v[i] -= here_v * old_v[i]
            w[i] -= here_v * old_w[i] + here_w * old_v[i]
    scale = 1 / np.sqrt(v[place])
    length = w[place] / v[place]
    step = coefficients[place] * scale
    along = inverse_times_b[place] * scale - step * length
    for i in range(size):
        v[i] *= scale
        coefficients[i] -= step * v[i]
        inverse_times_b[i] -= step * scale * w[i] + along * v[i]
        w[i] = scale * w[i] - length / 2 * v[i]
        diagonals[0, i] -= v[i] * v[i]
        diagonals[1, i] -= 2 * v[i] * w[i]
    return step * step
