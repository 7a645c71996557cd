"""Solves (shift - J) change = residual, for the Jacobian J of a scheme and a complex shift."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import lru_cache, reduce

import numpy as np
from scipy import sparse
from scipy.linalg import get_lapack_funcs
from scipy.sparse.csgraph import reverse_cuthill_mckee
from scipy.sparse.linalg import LinearOperator, gmres, splu

from nivp.reference.dissipation import Coefficients
from nivp.reference.scheme import Scheme
from nivp.reference.stencils import along_each

Solve = Callable[[np.ndarray], np.ndarray]
Resolvent = Callable[[complex], Solve]

# Newton's method makes up for a loose solve, and shortens the step if it cannot.
GMRES_TOLERANCE, GMRES_ITERATIONS = 1e-3, 30
SHIFT_RATIO = 3.0  # between the shifts for which a sparse preconditioner is factored
_PHASE_DECIMALS = 2  # to which shift/|shift| is rounded, so that those factors are found again
# Passes over the grid: for a banded factorisation, and for a sparse solve with its share of one.
_BANDED_WORK, _SPARSE_WORK = 600, 150
# The same for a fast diagonalisation: a fixed number, and one more for so many nodes of each axis.
_SEPARABLE_WORK, _NODES_A_PASS = 10, 4


class Banded:
    """LU in one dimension, ordered so that several fields and a periodic seam fit in one band."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme
        self._prolongations = {
            name: scheme.lines[0].prolongation(name) for name in scheme.pde.fields
        }

    def about(self, coefficients: Coefficients) -> Resolvent:
        """From a shift s to the solver for s − J, where J has these coefficients."""
        scheme = self._scheme
        blocks = [
            [
                scheme.line_operator(coefficients, name, of) @ e
                for of, e in self._prolongations.items()
            ]
            for name in self._prolongations
        ]
        jacobian = sparse.block_array(blocks, format="csr")
        order = reverse_cuthill_mckee(jacobian)
        rank, entries = np.argsort(order), jacobian.tocoo()
        rows, columns = rank[entries.row], rank[entries.col]
        half = int(np.abs(rows - columns).max(initial=0))
        band = np.zeros((3 * half + 1, len(order)), order="F")
        band[2 * half + rows - columns, columns] = -entries.data

        def factored(shift: complex) -> Solve:
            scheme.charge(_BANDED_WORK * len(blocks))
            matrix = band.astype(np.result_type(shift))
            matrix[2 * half] += shift
            factor, solve = get_lapack_funcs(("gbtrf", "gbtrs"), (matrix,))
            lu, pivots, _ = factor(matrix, half, half, overwrite_ab=True)
            return lambda residual: solve(lu, half, half, residual[order], pivots)[0][rank]

        return factored


class Iterative(ABC):
    """GMRES in two and three dimensions, in the norm of the scheme's `importance`."""

    def __init__(self, scheme: Scheme) -> None:
        self._scheme = scheme

    def about(self, coefficients: Coefficients) -> Resolvent:
        return lambda shift: lambda residual: self._solve(coefficients, shift, residual)

    @abstractmethod
    def _precondition(self, shift: complex, residual: np.ndarray) -> np.ndarray:
        """An approximation of (shift − J)⁻¹ residual."""

    def _solve(self, coefficients: Coefficients, shift: complex, given: np.ndarray) -> np.ndarray:
        """(shift − J)⁻¹ given, by one cycle of preconditioned GMRES (Saad and Schultz 1986)."""
        scales = self._scheme.importance

        def product(scaled: np.ndarray) -> np.ndarray:
            change = scaled / scales
            pushed = self._scheme.jacobian_product(coefficients, change)
            return scales * self._precondition(shift, shift * change - pushed)

        first = scales * self._precondition(shift, given)
        operator = LinearOperator((len(given),) * 2, product, dtype=first.dtype)
        limits = {"rtol": GMRES_TOLERANCE, "restart": GMRES_ITERATIONS, "maxiter": 1}
        return gmres(operator, first, x0=first, **limits)[0] / scales


class Separable(Iterative):
    """Preconditioned by each field's own diffusion with its coefficients averaged.

    That operator is a sum over the axes, so the eigenvectors of each axis diagonalise it: the
    fast diagonalisation of Lynch, Rice and Thomas 1964.
    """

    def __init__(self, scheme: Scheme, coefficients: Coefficients) -> None:
        super().__init__(scheme)
        self._to_modes, self._from_modes, self._values = {}, {}, {}
        for name in scheme.pde.fields:
            pairs = [self._modes(coefficients, name, axis) for axis in range(len(scheme.lines))]
            self._from_modes[name] = [vectors for _, vectors in pairs]
            self._to_modes[name] = [np.linalg.inv(vectors) for _, vectors in pairs]
            self._values[name] = reduce(np.add.outer, [values for values, _ in pairs])
        self.radius = max(float(np.abs(values).max()) for values in self._values.values())

    def _modes(
        self, coefficients: Coefficients, name: str, axis: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The eigenvalues (m,) and eigenvectors (m, m) of a ∂² − b ∂⁴ on an axis's m free nodes.

        a and b are the means over the grid of the field's coefficients, where those dissipate.
        """
        line = self._scheme.lines[axis]
        matrix = 0.0 * line.derivatives[0]
        for derivative, sign in ((2, 1), (4, -1)):
            slope = sign * coefficients.get((name, (name, (axis,) * derivative)), np.zeros(()))
            typical = np.maximum(np.nan_to_num(slope, posinf=0.0), 0.0).mean()
            matrix = matrix + sign * typical * line.derivatives[derivative]
            for side in (0, 1):
                if derivative == 2 and (name, axis, side) in self._scheme.pde.walls:
                    matrix = matrix + typical * line.natural(side)
        closed = (matrix[line.free[name]] @ line.prolongation(name)).toarray()
        return np.linalg.eigh(closed) if line.is_circulant else np.linalg.eig(closed)

    def _precondition(self, shift: complex, residual: np.ndarray) -> np.ndarray:
        parts = self._scheme.split(residual)
        for name, part in parts.items():
            modes = along_each(self._to_modes[name], part) / (shift - self._values[name])
            parts[name] = along_each(self._from_modes[name], modes)
        self._scheme.charge(
            len(parts) * (_SEPARABLE_WORK + sum(self._scheme.shape) / _NODES_A_PASS)
        )
        return self._scheme.join(parts)


class ThreePoint(Iterative):
    """Preconditioned by each field's own terms in three-point differences, factored by sparse LU.

    Those are spectrally equivalent to differences of any order (Orszag 1980), however much the
    coefficients vary. In three dimensions the factors would cost too much, so the terms Jₖ along
    each axis are factored apart: s − J ≈ s Πₖ (1 − Jₖ/s), as with alternating directions.
    """

    def __init__(self, scheme: Scheme, coefficients: Coefficients) -> None:
        super().__init__(scheme)
        groups = [{0, 1}] if len(scheme.lines) == 2 else [{0}, {1}, {2}]
        self._jacobians = {
            name: [self._jacobian(coefficients, name, axes) for axes in groups]
            for name in scheme.pde.fields
        }
        self._factors = lru_cache(maxsize=6)(self._factored)

    def _jacobian(self, coefficients: Coefficients, name: str, along: set[int]) -> sparse.csc_array:
        """The terms along these axes, on the free nodes. The reaction goes with the first axis."""
        scheme, lines = self._scheme, self._scheme.lines
        differences = [line.differences(2) for line in lines]
        terms = [(axes, c) for (row, (of, axes)), c in coefficients.items() if row == of == name]
        for k, speed, _ in scheme.dampers:  # as the diffusion of upwind differences
            width = np.gradient(lines[k].y) / lines[k].coordinate.slope(lines[k].x) ** 2
            terms.append(((k, k), speed * width.reshape(-1, *[1] * (len(lines) - 1 - k)) / 2))
        free = tuple(scheme.free[name])
        total = sparse.csr_array((np.empty(scheme.shape)[free].size,) * 2)
        for axes, c in terms:
            if (set(axes) or {0}) <= along:
                each = zip(differences, free, lines, strict=True)
                factors = [
                    own[axes.count(k)][rows] @ line.prolongation(name)
                    for k, (own, rows, line) in enumerate(each)
                ]
                slopes = sparse.diags_array(np.broadcast_to(c, scheme.shape)[free].ravel())
                total += slopes @ reduce(sparse.kron, factors)
        return total.tocsc()

    def _factored(self, shift: complex) -> dict[str, list[Solve]]:
        def factor(jacobian: sparse.csc_array) -> Solve:
            matrix = (sparse.eye_array(jacobian.shape[0]) - jacobian / shift).tocsc()
            return splu(matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0).solve

        return {name: list(map(factor, own)) for name, own in self._jacobians.items()}

    def _precondition(self, shift: complex, residual: np.ndarray) -> np.ndarray:
        size = SHIFT_RATIO ** round(math.log(abs(shift), SHIFT_RATIO))
        near = size * np.round(shift / abs(shift), _PHASE_DECIMALS)
        parts = self._scheme.split(residual / near)
        for name, solves in self._factors(near).items():
            self._scheme.charge(_SPARSE_WORK)
            for solve in solves:
                parts[name] = solve(parts[name].ravel())
        return self._scheme.join(parts)
