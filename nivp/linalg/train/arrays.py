"""Matrix routines that the trains share.

Trains are NumPy arrays on every machine. Their ranks change from step to step, and JAX would
compile each new shape, which costs far more than the arithmetic.
"""

from functools import lru_cache
from typing import Any

import numpy as np
import scipy.linalg
from scipy.linalg import lapack

Array = np.ndarray[Any, Any]
LAPACK_BLOCK = 32  # columns of workspace, with which LAPACK works in blocks


def adjoint(matrices: Array) -> Array:
    return matrices.mT.conj()


def product(left: Array, right: Array) -> Array:
    """left @ right. NumPy would make a real `left` complex, and so double the work."""
    if right.dtype.kind == "c" and left.dtype == right.real.dtype:
        return (left @ np.ascontiguousarray(right).view(left.dtype)).view(right.dtype)
    return left @ right


def qr(matrix: Array) -> tuple[Array, Array]:
    """The thin QR factorisation, in the matrix's own precision.

    LAPACK is called directly, since NumPy's checks cost more than the arithmetic on a small core.
    """
    factor, expand = lapack.get_lapack_funcs(("geqrf", "orgqr"), (matrix,))
    rank, work = min(matrix.shape), LAPACK_BLOCK * matrix.shape[1]
    packed, reflectors, *_ = factor(matrix, lwork=work)
    triangle = packed[:rank] * _upper(rank, matrix.shape[1])
    basis = expand(packed[:, :rank], reflectors, lwork=work, overwrite_a=True)[0]
    return np.ascontiguousarray(basis), triangle


@lru_cache(maxsize=1024)
def _upper(rows: int, columns: int) -> Array:
    return np.triu(np.ones((rows, columns), bool))


def pivots(matrix: Array) -> Array:
    """The columns in the order in which a QR factorisation with pivoting takes them."""
    return lapack.get_lapack_funcs("geqp3", (matrix,))(matrix)[1] - 1


def cholesky_and_inverse(matrix: Array) -> tuple[Array, Array]:
    """The upper triangle R with Rᴴ R = matrix, and R⁻¹."""
    factor, invert = lapack.get_lapack_funcs(("potrf", "trtri"), (matrix,))
    triangle, failed = factor(matrix)
    if failed:
        raise np.linalg.LinAlgError("the matrix is not positive definite")
    return triangle, invert(triangle)[0]


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD. LAPACK's fast gesdd fails now and then on a finite matrix; gesvd does not."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
        return left, values, right
