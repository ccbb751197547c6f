"""Kernels that take coefficients out of a fitted ridge, given the inverse H of its penalised Gram matrix.

Without a block B, the objective rises by b_B' u and the coefficients become b - H[:, B] u, where u solves
H_BB u = b_B. The squared error is the objective less the penalty's share.
"""

import numpy as np

from flamematch.compiling import kernel


@kernel
def errors_without(
    inverse: np.ndarray,
    coefficients: np.ndarray,
    objective: float,
    penalty: float,
    places: np.ndarray,
    ends: np.ndarray,
    size: int,
) -> np.ndarray:
    """The sum of squared errors without each block `places[ends[k] : ends[k + 1]]`."""
    errors, remaining = np.empty(len(ends) - 1), np.empty(size)
    for k in range(len(errors)):
        block = places[ends[k] : ends[k + 1]]
        width = len(block)
        # Cholesky by hand: numba's own would import SciPy's BLAS, which takes longer than a small run.
        factor, solution = np.empty((width, width)), np.empty(width)
        error = objective
        for a in range(width):
            for b in range(a + 1):
                value = inverse[block[a], block[b]]
                for c in range(b):
                    value -= factor[a, c] * factor[b, c]
                factor[a, b] = value**0.5 if a == b else value / factor[b, b]
            value = coefficients[block[a]]
            for c in range(a):
                value -= factor[a, c] * solution[c]
            solution[a] = value / factor[a, a]
            error += solution[a] * solution[a]
        for i in range(size):
            remaining[i] = coefficients[i]
        for a in range(width - 1, -1, -1):
            step, row = solution[a] / factor[a, a], inverse[block[a]]
            for c in range(a):
                solution[c] -= factor[a, c] * step
            for i in range(size):
                remaining[i] -= row[i] * step
        for i in range(size):
            error -= penalty * remaining[i] * remaining[i]
        errors[k] = error if error > 0 else 0.0
    return errors


@kernel
def remove_coefficients(
    inverse: np.ndarray, coefficients: np.ndarray, places: np.ndarray, size: int
) -> float:
    """Take them out for good, moving the last one into each freed place. Returns the objective's rise."""
    rise = 0.0
    for place in places:
        pivot, coefficient = inverse[place], coefficients[place]
        rise += coefficient * coefficient / pivot[place]
        for i in range(size):
            if i != place:
                row, share = inverse[i], pivot[i] / pivot[place]
                coefficients[i] -= share * coefficient
                for k in range(size):
                    row[k] -= share * pivot[k]
                row[place] = row[size - 1]
        size -= 1
        coefficients[place] = coefficients[size]
        for k in range(size):
            pivot[k] = inverse[size, k]
    return rise
