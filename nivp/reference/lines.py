"""One axis of a grid: its nodes, its derivatives, and how the boundary conditions close it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nivp.paths.coordinates import Coordinate
from nivp.problem.model import Pde, Side
from nivp.reference import stencils
from nivp.reference.extension import Closure, Extension
from nivp.reference.grading import Grading

# (order, whether there are second derivatives) -> the least crowding of nodes towards the ends that
# leaves no growing mode. tests/reference checks the spectra.
_CROWDING = {
    (4, False): 0.8,
    (4, True): 0.8,
    (6, False): 1.2,
    (6, True): 1.2,
    (8, False): 1.6,
    (8, True): 2.0,
}
_CUT_OFF = (Closure.ZERO_SLOPE, Closure.EXTRAPOLATION)
# A source on a face is spread over the first spacing divided by this. From two upwards, diffusion
# keeps a real spectrum at every order.
_OUTER_CELL_DIVISOR = 4


@dataclass(frozen=True)
class End:
    """A face's conditions, solved for its outermost nodes.

    values[outer] = from_data @ (the conditions' values) + from_near @ values[near]
    """

    position: float
    conditions: Side
    outer: slice
    near: slice
    from_data: np.ndarray
    from_near: np.ndarray


class StencilAxis:
    """The nodes of one axis, with differences of one order.

    Attributes:
        x, y: The nodes, and their places in the `coordinate` in which differences are taken.
        breaks: The places of the data's jumps and kinks.
        derivatives: The matrices (n, n) of ∂ᵏ/∂xᵏ, by k.
        damping: The matrix that removes a sawtooth which moves at unit speed in y.
        free: By field, the nodes at which its equation holds.
        ends: By field, how the other nodes follow from those.
        importance: The weight of an error at each node: the root of the chance that paths reach it.
    """

    def __init__(
        self,
        pde: Pde,
        index: int,
        count: int,
        order: int,
        grading: Grading | None = None,
        extension: Extension | None = None,
    ) -> None:
        """`order` is that of the centred differences. If it is odd, they are not used."""
        self.axis = axis = pde.axes[index]
        sides = {name: pde.sides[name][index] for name in pde.fields}
        highest = max((axes.count(index) for _, axes in pde.partials), default=0)
        crowding = _CROWDING.get((order, highest > 1), 0.0)
        x = (grading.nodes if grading else stencils.nodes)(axis, count, crowding)
        # A second condition gets a node of its own. Taking one from the equation is unstable.
        if any(len(low) > 1 for low, _ in sides.values()):
            x = np.insert(x, 1, x[:2].mean())
        if any(len(high) > 1 for _, high in sides.values()):
            x = np.insert(x, -1, x[-2:].mean())
        self.coordinate = extension.axis.coordinate if extension else Coordinate()
        self.x, self.y, self.is_extended = x, self.coordinate(x), extension is not None
        self.breaks = [b for b in grading.breaks if axis.low < b < axis.high] if grading else []
        self.importance = np.sqrt(extension.axis.weight(x)) if extension else np.ones(len(x))
        self.is_circulant = axis.periodic and stencils.is_even(np.append(x, axis.high))
        self._closures = [extension.closure(s, x[-s]) if extension else None for s in (0, 1)]
        self.derivatives = self.differences(order - order % 2)
        self.damping = stencils.damping(axis, self.y, order - order % 2)
        self.ends = {
            name: [self.end(side, high) for high, side in enumerate(pair) if side]
            for name, pair in sides.items()
        }
        fixed = np.array([[len(side) for side in pair] for pair in sides.values()])
        for high, closure in enumerate(self._closures):
            if extension and not order % 2 and closure in _CUT_OFF:
                fixed[:, high] = 1
                for name, ends in self.ends.items():
                    ends.append(self._cut_off(extension, name, high))
        self.free = {
            name: slice(low, len(x) - high)
            for name, (low, high) in zip(sides, fixed.tolist(), strict=True)
        }

    def differences(self, order: int) -> list[sparse.csr_array]:
        """∂ᵏ/∂xᵏ for k up to 4. In another coordinate, up to 2: ∂²/∂x² = y′² ∂²/∂y² + y″ ∂/∂y."""
        highest = 4 if self.coordinate.linear else 2
        found = [stencils.differences(self.axis, self.y, k, order) for k in range(1, highest + 1)]
        if not self.coordinate.linear:
            slope = sparse.diags_array(self.coordinate.slope(self.x))
            curvature = sparse.diags_array(self.coordinate.curvature(self.x))
            found = [slope @ found[0], slope @ slope @ found[1] + curvature @ found[0]]
        if Closure.ABSORBING in self._closures:
            moves = np.ones(len(self.x))
            moves[[0, -1]] = [closure is not Closure.ABSORBING for closure in self._closures]
            found = [sparse.diags_array(moves) @ matrix for matrix in found]
        return [sparse.eye_array(len(self.x), format="csr"), *map(sparse.csr_array, found)]

    def interpolation(self, targets: np.ndarray) -> sparse.csr_array:
        """From values at the nodes to values at other places x."""
        return stencils.interpolation_matrix(self.axis, self.y, self.coordinate(targets))

    def _cut_off(self, extension: Extension, name: str, high: int) -> End:
        """Close a truncated open axis, by giving its outermost node from the next three."""
        inward, count = -1 if high else 1, len(self.x)
        weights = np.array([1.0, 0.0, 0.0])
        if self._closures[high] is Closure.EXTRAPOLATION:
            weights = extension.extrapolation(name, self.y[::inward])
        outer = slice(count - 1, count) if high else slice(0, 1)
        near = slice(count - 4, count - 1) if high else slice(1, 4)
        return End(self.x[-high], (), outer, near, np.zeros((1, 0)), weights[None, ::inward])

    def prolongation(self, name: str) -> sparse.csr_array:
        """The matrix (n, free) from a field's free nodes to all, under homogeneous conditions."""
        matrix = sparse.eye_array(len(self.x), format="lil")
        for end in self.ends[name]:
            matrix[end.outer, end.near] = end.from_near
        return matrix.tocsr()[:, self.free[name]]

    def outer_cell(self, high: int) -> float:
        """The width over which a source on a face is spread."""
        return float(np.diff(self.x)[-high]) / _OUTER_CELL_DIVISOR

    def natural(self, high: int) -> sparse.csr_array:
        """The penalty term (n, n) that is added to ∂²/∂x² to impose zero flux weakly on a face.

        It is minus the outward derivative over `outer_cell`, in the row of the outermost node
        (Carpenter, Gottlieb and Abarbanel 1994).
        """
        on_face = np.zeros(len(self.x))
        on_face[-high] = (-1 if high else 1) / self.outer_cell(high)
        return sparse.diags_array(on_face) @ self.derivatives[1]

    def end(self, conditions: Side, high: int) -> End:
        """Solve a face's m conditions Σₖ wₖ ∂ᵏu = g for the values at its m outermost nodes."""
        count, taken = len(self.x), len(conditions)
        at_wall = np.vstack([matrix[[high * (count - 1)]].toarray() for matrix in self.derivatives])
        rows = np.array([np.dot(c.weights, at_wall[: len(c.weights)]) for c in conditions])
        width = max(int(np.count_nonzero(np.abs(rows).sum(axis=0))), taken)
        outer = slice(count - taken, count) if high else slice(0, taken)
        near = slice(count - width, count - taken) if high else slice(taken, width)
        inverse = np.linalg.inv(rows[:, outer])
        position = self.axis.high if high else self.axis.low
        return End(position, conditions, outer, near, inverse, -inverse @ rows[:, near])
