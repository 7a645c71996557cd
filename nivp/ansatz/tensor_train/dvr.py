"""Few functions for an axis of a wave function: the lowest states of that axis's own Hamiltonian.

A Gaussian takes some twenty nodes of a grid, but one such state. The lowest m of them span a space
in which the coordinate is diagonalised. Its eigenvectors peak at m points, and any potential is
taken at those alone, so it stays diagonal. This is the potential-optimised discrete variable
representation, or DVR (Echave and Clary 1992). It also drops the grid's highest energies, which
set the number of Lanczos iterations.

All vectors hold values at the n nodes, times the roots of the nodes' weights.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train.hamiltonian import AxisOperator
from nivp.linalg.train.algebra import rank_for
from nivp.linalg.train.arrays import Array, adjoint, product
from nivp.linalg.train.tdvp import Site

SPARE_STATES = 3  # beyond those that the solution occupies, for it to move into during a step
GROWTH = 1.15  # of their number, whenever it has proved too small
MOST_SHARE = 0.9  # of the nodes; so many states save nothing, and the grid itself is used
# The DVR may misrepresent a potential's product with the solution by this many tolerances. That
# assumes that the couplings turn the phase by well under one radian in a step.
POTENTIAL_ERROR = 5.0


class Dvr(NamedTuple):
    """A basis for one step along one axis."""

    functions: Array | None  # (n, m), orthonormal; None for the grid itself
    site: Site  # H in that basis


class AxisStates:
    """The eigenstates of the terms of H that touch one axis alone, by rising energy."""

    def __init__(self, operator: AxisOperator) -> None:
        self.operator, self.states = operator, _eigenstates(operator)
        self._potentials = operator.potentials(operator.nodes)
        self.dvr, self._points = cache(self._new_dvr), cache(self._new_points)

    def count_for(self, centre: Array, tolerance: float, least: int = 0) -> int | None:
        """How many states hold a core, and multiply it by the potentials, within a tolerance.

        Args:
            centre: The core between orthonormal functions of the other axes, (n, ...).
            tolerance: The error allowed, relative to its norm.
            least: A number of states that has been tried, and was too small.

        Returns:
            That number with some to spare, or None if the grid itself is needed.
        """
        if self.states is None or not (length := np.linalg.norm(centre)):
            return None
        rows = centre.reshape(len(centre), -1) / length
        weights = np.linalg.norm(product(adjoint(self.states), rows), axis=1)
        count = max(rank_for(weights, tolerance) + SPARE_STATES, math.ceil(GROWTH * least))
        while count < MOST_SHARE * len(weights):
            if self._potential_error(count, rows) <= POTENTIAL_ERROR * tolerance:
                return count
            count = math.ceil(GROWTH * count)
        return None

    def highest_weight(self, count: int, centre: Array) -> float:
        """The norm of a core's part in the two highest of `count` states, over its whole norm."""
        rotation = self._points(count)[1]
        highest = rotation[-2:] @ centre.reshape(count, -1)
        return float(np.linalg.norm(highest) / np.linalg.norm(centre))

    def _new_dvr(self, count: int | None, dtype: type) -> Dvr:
        if count is None:
            return Dvr(None, Site(self.operator.core(self.operator.nodes), dtype))
        points, _, functions, _ = self._points(count)
        return Dvr(functions, Site(self.operator.core(points, functions), dtype))

    def _new_points(self, count: int) -> tuple[Array, Array, Array, Array]:
        """Diagonalise X = Sᴴ diag(x) S, where S (n, m) holds the lowest m states.

        Returns:
            Its eigenvalues (m,), which are the points, its eigenvectors U (m, m), the functions
            S U (n, m), and the potentials at the points (factors, m).
        """
        assert self.states is not None
        lowest = self.states[:, :count]
        points, rotation = np.linalg.eigh(adjoint(lowest) * self.operator.nodes @ lowest)
        return points, rotation, lowest @ rotation, self.operator.potentials(points)

    def _potential_error(self, count: int, rows: Array) -> float:
        """The largest ‖V u − V_DVR u‖ / ‖(V − ⟨V⟩) u‖ of any potential V, for the part u of a core
        that the states hold. It is large if V jumps, or is not smooth across a periodic seam."""
        *_, functions, at_points = self._points(count)
        values = product(adjoint(functions), rows)
        density = values @ adjoint(values)
        masses = np.sum(abs(rows) ** 2, axis=1)
        defects = (self._potentials[:, :, None] - at_points[:, None]) * functions
        errors = np.sum(defects @ density * defects.conj(), axis=(1, 2)).real
        varying = np.ptp(self._potentials, axis=1) > 0
        variances = (self._potentials - (self._potentials @ masses)[:, None]) ** 2 @ masses
        return math.sqrt(np.max(errors[varying] / variances[varying], initial=0.0))


def _eigenstates(operator: AxisOperator) -> Array | None:
    """(n, states), all of which meet the boundary conditions. None without a kinetic energy."""
    if (matrix := operator.one_site()) is None:
        return None
    allowed: Array = np.eye(len(matrix))
    if operator.projector is not None:
        values, vectors = np.linalg.eigh(operator.projector)
        allowed = vectors[:, values > 0.5]
    matrix = allowed.T @ matrix @ allowed
    return np.asarray(allowed @ np.linalg.eigh((matrix + adjoint(matrix)) / 2)[1])
