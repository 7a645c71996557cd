"""Solves (shift - J) change = residual, for the Jacobian J of a scheme and a complex shift."""

from collections.abc import Callable
from functools import reduce

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, gmres

from nivp.reference.scheme import Coefficients, Scheme
from nivp.reference.stencils import along_each

Solve = Callable[[np.ndarray], np.ndarray]
Resolvent = Callable[[complex], Solve]


class Banded:
    """LU in one dimension, ordered so that several fields and a periodic seam fit in one band."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._extensions = {name: scheme.lines[0].extension(name) for name in scheme.pde.fields}

    def about(self, coefficients: Coefficients) -> Resolvent:
        scheme = self._scheme
        blocks = [
            [scheme.line_operator(coefficients, name, of) @ e for of, e in self._extensions.items()]
            for name in self._extensions
        ]
        jacobian = sparse.block_array(blocks, format="csr")
        order = reverse_cuthill_mckee(jacobian)
        rank, entries = np.argsort(order), jacobian.tocoo()
        rows, columns = rank[entries.row], rank[entries.col]
        half = int(np.abs(rows - columns).max(initial=0))
        band = np.zeros((3 * half + 1, len(order)), order="F")
        band[2 * half + rows - columns, columns] = -entries.data

        def factored(shift: complex) -> Solve:
            scheme.charge(600 * len(blocks))
            matrix = band.astype(np.result_type(shift))
            matrix[2 * half] += shift
            factor, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (matrix,))
            lu, pivots, _ = factor(matrix, half, half, overwrite_ab=True)
            return lambda residual: solve(lu, half, half, residual[order], pivots)[0][rank]

        return factored


class Separable:
    """GMRES, preconditioned by each field's own diffusion with its coefficients averaged.

    That operator is a sum over the axes, so the eigenvectors of each axis diagonalise it: the
    fast diagonalisation of Lynch, Rice and Thomas 1964.
    """

    def __init__(self, scheme: Scheme, coefficients: Coefficients) -> None:
        self._scheme = scheme
        self._to_modes, self._from_modes, self._values = {}, {}, {}
        for name in scheme.pde.fields:
            pairs = [self._modes(coefficients, name, axis) for axis in range(len(scheme.lines))]
            self._from_modes[name] = [vectors for _, vectors in pairs]
            self._to_modes[name] = [np.linalg.inv(vectors) for _, vectors in pairs]
            self._values[name] = reduce(np.add.outer, [values for values, _ in pairs])
        self.radius = max(float(np.abs(values).max()) for values in self._values.values())

    def about(self, coefficients: Coefficients) -> Resolvent:
        return lambda shift: lambda residual: self._solve(coefficients, shift, residual)

    def _modes(
        self, coefficients: Coefficients, name: str, axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        line = self._scheme.lines[axis]
        matrix = 0.0 * line.derivatives[0]
        for derivative, sign in ((2, 1), (4, -1)):
            slope = sign * coefficients.get((name, (name, (axis,) * derivative)), np.zeros(()))
            typical = np.maximum(np.nan_to_num(slope, posinf=0.0), 0.0).mean()
            matrix = matrix + sign * typical * line.derivatives[derivative]
            for side in (0, 1):
                if derivative == 2 and (name, axis, side) in self._scheme.pde.walls:
                    matrix = matrix + typical * line.natural(side)
        closed = (matrix[line.free[name]] @ line.extension(name)).toarray()
        return np.linalg.eigh(closed) if line.is_circulant else np.linalg.eig(closed)

    def _approximate(self, shift: complex, residual: np.ndarray) -> np.ndarray:
        parts = self._scheme.split(residual)
        for name, part in parts.items():
            modes = along_each(self._to_modes[name], part) / (shift - self._values[name])
            parts[name] = along_each(self._from_modes[name], modes)
        self._scheme.charge(len(parts) * (10 + sum(self._scheme.shape) / 4))
        return self._scheme.join(parts)

    def _solve(self, coefficients: Coefficients, shift: complex, given: np.ndarray) -> np.ndarray:
        def product(change: np.ndarray) -> np.ndarray:
            pushed = self._scheme.push(coefficients, change)
            return self._approximate(shift, shift * change - pushed)

        first = self._approximate(shift, given)
        operator = LinearOperator((len(given),) * 2, product, dtype=first.dtype)
        # Newton's method makes up for a loose solve, and shortens the step if it cannot.
        return gmres(operator, first, x0=first, rtol=1e-3, restart=30, maxiter=1)[0]
