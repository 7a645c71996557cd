"""The exponential of a Hermitian operator on a vector, by Lanczos's method."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from nivp.linalg.train.arrays import Array

MOST_VECTORS = 40  # in a Krylov space; a time that needs more is covered in parts


def evolved(apply: Callable[[Array], Array], start: Array, t: float, tolerance: float) -> Array:
    """exp(−i t H) v ≈ |v| V exp(−i t T) e₁, for the Lanczos basis V and T = Vᴴ H V.

    The basis grows until |t| βₘ |eₘᵀ exp(−i t T) e₁| / m, the leading term of the error, is within
    the tolerance (Park and Light 1986; Jawecki, Auzinger and Koch 2020).

    Args:
        apply: v ↦ H v, on arrays of the shape of `start`. Its result is overwritten.
        start: v, which is complex.
        t: The time, of either sign.
        tolerance: The error allowed, relative to |v|.

    Returns:
        An array like `start`, of the same norm and the same ⟨v|H|v⟩.
    """
    length = float(np.linalg.norm(start))
    if not length:
        return start
    basis = np.empty((MOST_VECTORS, start.size), start.dtype)
    basis[0], axpy = start.ravel() / length, blas.get_blas_funcs("axpy", (start,))
    diagonal, beside = np.zeros(MOST_VECTORS), np.zeros(MOST_VECTORS)
    for m in range(1, MOST_VECTORS + 1):
        image = apply(basis[m - 1].reshape(start.shape)).ravel()
        diagonal[m - 1] = np.vdot(basis[m - 1], image).real
        image = axpy(basis[m - 1], image, a=-diagonal[m - 1])
        if m > 1:
            image = axpy(basis[m - 2], image, a=-beside[m - 2])
        beside[m - 1] = np.sqrt(np.vdot(image, image).real)
        if not np.isfinite(beside[m - 1]):
            raise FloatingPointError("the operator is not finite")
        values, vectors, _ = lapack.dstev(diagonal[:m], beside[: max(m - 1, 1)])
        covered = t
        while True:
            weights = vectors @ (np.exp(-1j * covered * values) * vectors[0])
            # The last weight may pass through zero by chance, but not together with the one before.
            last = max(abs(weights[-1]), abs(weights[max(m - 2, 0)]) / m)
            converged = abs(t) * beside[m - 1] * last <= m * tolerance
            if converged or m < MOST_VECTORS:
                break
            covered *= 0.8
        if converged:
            break
        np.multiply(image, 1 / float(beside[m - 1]), out=basis[m])
    result = ((length * weights).astype(start.dtype) @ basis[:m]).reshape(start.shape)
    return result if covered == t else evolved(apply, result, t - covered, tolerance)
