"""Krylov methods for the small problem on one core: an exponential, and a linear system."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import blas, lapack

from nivp.linalg.train.arrays import Array

MOST_VECTORS = 40  # in a Krylov space
SHORTER = 0.8  # the factor by which a time is cut, until so many vectors cover it
BREAKDOWN = 1e-14  # the share of a new vector that is round-off, once the space is invariant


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
            covered *= SHORTER
        if converged:
            break
        np.multiply(image, 1 / float(beside[m - 1]), out=basis[m])
    result = ((length * weights).astype(start.dtype) @ basis[:m]).reshape(start.shape)
    return result if covered == t else evolved(apply, result, t - covered, tolerance)


def gmres(apply: Callable[[Array], Array], right: Array, tolerance: float) -> Array:
    """Solve A x = b by one cycle of GMRES from x = 0 (Saad and Schultz 1986).

    SciPy's ends each cycle with a further product, which is a third of most solves here.

    Args:
        apply: x ↦ A x, on arrays of the shape of `right`.
        right: b.
        tolerance: The norm of the residual at which to stop, if that comes before MOST_VECTORS.

    Returns:
        The x of the least residual in the Krylov space.
    """
    length = float(np.linalg.norm(right))
    if length <= tolerance:
        return np.zeros_like(right)
    basis = np.empty((MOST_VECTORS + 1, right.size), right.dtype)
    hessenberg = np.zeros((MOST_VECTORS + 1, MOST_VECTORS), right.dtype)
    # The residual is |b| / |z|, for the z with z₀ = 1 that is orthogonal to the Hessenberg matrix.
    basis[0], normal = right.ravel() / length, np.ones(MOST_VECTORS + 1, right.dtype)
    for m in range(1, MOST_VECTORS + 1):
        image, column = apply(basis[m - 1].reshape(right.shape)).ravel(), hessenberg[:, m - 1]
        for _ in range(2):  # classical Gram-Schmidt is stable if it is done twice
            overlaps = (basis[:m] @ image.conj()).conj()
            image, column[:m] = image - overlaps @ basis[:m], column[:m] + overlaps
        column[m] = rest = np.linalg.norm(image)
        if not np.isfinite(rest):
            raise FloatingPointError("the operator is not finite")
        if rest <= BREAKDOWN * np.linalg.norm(column):
            break
        basis[m], normal[m] = image / rest, -(normal[:m] @ column[:m]) / rest
        if length <= tolerance * np.linalg.norm(normal[: m + 1]):
            break
    weights = np.linalg.lstsq(hessenberg[: m + 1, :m], length * np.eye(m + 1)[0])[0]
    return np.asarray(weights @ basis[:m]).reshape(right.shape)
