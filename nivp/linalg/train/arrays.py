"""Matrix routines that the trains share.

Trains are NumPy arrays on every machine. Their ranks change from step to step, and JAX would
compile each new shape, which costs far more than the arithmetic.
"""

from typing import Any

import numpy as np
import scipy.linalg

Array = np.ndarray[Any, Any]


def adjoint(matrices: Array) -> Array:
    return matrices.mT.conj()


def product(left: Array, right: Array) -> Array:
    """left @ right. NumPy would make a real `left` complex, and so double the work."""
    if right.dtype.kind == "c" and left.dtype == right.real.dtype:
        return (left @ np.ascontiguousarray(right).view(left.dtype)).view(right.dtype)
    return left @ right


def svd(matrix: Array) -> tuple[Array, Array, Array]:
    """The thin SVD. LAPACK's fast gesdd fails now and then on a finite matrix; gesvd does not."""
    try:
        return np.linalg.svd(matrix, full_matrices=False)
    except np.linalg.LinAlgError:
        if not np.isfinite(matrix).all():
            raise
        left, values, right = scipy.linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")
        return left, values, right
