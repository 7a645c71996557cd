"""One axis of a grid: its nodes, its derivatives, and how the boundary conditions close it."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from nivp.problem.model import Pde, Side
from nivp.reference import stencils
from nivp.reference.grading import Grading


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


class Line:
    def __init__(
        self, pde: Pde, index: int, count: int, order: int, grading: Grading | None = None
    ) -> None:
        self.axis = axis = pde.axes[index]
        sides = {name: pde.sides[name][index] for name in pde.fields}
        highest = max((axes.count(index) for _, axes in pde.partials), default=0)
        # The least crowding that leaves no growing mode; tests/reference checks the spectra.
        crowding = {2: 0.0, 4: 0.8, 6: 1.2, 8: 2.0 if highest > 1 else 1.6}[order]
        x = (grading.nodes if grading else stencils.nodes)(axis, count, crowding)
        # A second condition gets a node of its own. Taking one from the equation is unstable.
        if any(len(low) > 1 for low, _ in sides.values()):
            x = np.insert(x, 1, x[:2].mean())
        if any(len(high) > 1 for _, high in sides.values()):
            x = np.insert(x, -1, x[-2:].mean())
        self.x = x
        self.is_circulant = axis.periodic and stencils.is_even(np.append(x, axis.high))
        self.spacing = float(np.diff(x).max())
        self.derivatives = [sparse.eye_array(len(x), format="csr")] + [
            stencils.differences(axis, x, derivative, order) for derivative in range(1, 5)
        ]
        self.damping = stencils.damping(axis, x, order)
        self.free = {
            name: slice(len(low), len(x) - len(high)) for name, (low, high) in sides.items()
        }
        self.ends = {
            name: [self.end(side, high) for high, side in enumerate(pair) if side]
            for name, pair in sides.items()
        }

    def extension(self, name: str) -> sparse.csr_array:
        """From a field's free nodes to all of them, under homogeneous conditions."""
        matrix = sparse.eye_array(len(self.x), format="lil")
        for end in self.ends[name]:
            matrix[end.outer, end.near] = end.from_near
        return matrix.tocsr()[:, self.free[name]]

    def outer_cell(self, high: int) -> float:
        """The width over which a source on a face is spread. Up to half the first gap, diffusion
        keeps a real spectrum at every order."""
        return float(np.diff(self.x)[-high]) / 4

    def natural(self, high: int) -> sparse.csr_array:
        """What the second derivative gains on a face through which no flux passes, weakly."""
        on_face = np.zeros(len(self.x))
        on_face[-high] = (-1 if high else 1) / self.outer_cell(high)
        return sparse.diags_array(on_face) @ self.derivatives[1]

    def end(self, conditions: Side, high: int) -> End:
        count, taken = len(self.x), len(conditions)
        at_wall = np.vstack([matrix[[high * (count - 1)]].toarray() for matrix in self.derivatives])
        rows = np.array([np.dot(c.weights, at_wall[: len(c.weights)]) for c in conditions])
        width = max(int(np.count_nonzero(np.abs(rows).sum(axis=0))), taken)
        outer = slice(count - taken, count) if high else slice(0, taken)
        near = slice(count - width, count - taken) if high else slice(taken, width)
        inverse = np.linalg.inv(rows[:, outer])
        position = self.axis.high if high else self.axis.low
        return End(position, conditions, outer, near, inverse, -inverse @ rows[:, near])
