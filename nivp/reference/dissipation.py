"""Artificial dissipation (Kreiss and Oliger 1973).

Centred first differences do not damp the sawtooth mode (−1)ⁱ. So a damping term is added where
advection dominates diffusion, that is where the cell Péclet number |b| h / D is above two.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from nivp.problem.model import Partial
from nivp.reference.lines import StencilAxis
from nivp.reference.stencils import Matrix, along, fastest

Coefficients = dict[tuple[str, Partial], np.ndarray]  # the values of `pde.rate.jacobian`

# The factor on the damping term. It is the least with which differences of order 8 are stable
# under a Dirichlet condition at an outflow.
STRENGTH = 8.0


class Damper(NamedTuple):
    """The term speed × (matrix along an axis), which every field's rate gains."""

    axis: int
    speed: np.ndarray  # in the axis's coordinate: one number, or one for each node
    matrix: Matrix

    def __call__(self, values: np.ndarray) -> np.ndarray:
        return self.speed * along(self.matrix, values, self.axis)

    def matrix_in_one_dimension(self) -> sparse.csr_array:
        return sparse.diags_array(np.broadcast_to(self.speed, self.matrix.shape[0])) @ self.matrix


def dampers_for(
    fields: Sequence[str], lines: Sequence[StencilAxis], coefficients: Coefficients
) -> list[Damper]:
    """A damper for each axis that needs one, from the coefficients of the linearised equations."""
    # Far beyond an open face, a speed may be thousands of times that in the box.
    speed_along = _local_speed if any(line.is_extended for line in lines) else _greatest_speed
    speeds = [speed_along(fields, lines, coefficients, k) for k in range(len(lines))]
    return [
        Damper(k, speed, fastest(STRENGTH * line.damping, len(lines)))
        for k, (line, speed) in enumerate(zip(lines, speeds, strict=True))
        if speed.any()
    ]


def _local_speed(
    fields: Sequence[str], lines: Sequence[StencilAxis], coefficients: Coefficients, axis: int
) -> np.ndarray:
    """max(|b| − 2D/h, 0) at each node, where each field has a drift b and a diffusivity D."""
    line, shape = lines[axis], [-1 if k == axis else 1 for k in range(len(lines))]
    x, spacing = line.x.reshape(shape), np.gradient(line.y).reshape(shape)
    slope, curvature = line.coordinate.slope(x), line.coordinate.curvature(x)
    speed = np.zeros(x.shape)
    for name in fields:
        b, D = (coefficients.get((name, (name, (axis,) * k)), 0.0) for k in (1, 2))
        speed = np.maximum(speed, np.abs(b * slope + D * curvature) - 2 * D * slope**2 / spacing)
    return speed


def _greatest_speed(
    fields: Sequence[str], lines: Sequence[StencilAxis], coefficients: Coefficients, axis: int
) -> np.ndarray:
    """One speed for the whole grid and any system: max(ρ₁ − 2 Σₖ ρₖ/hᵏ⁻¹, 0), for k from 2 to 4.

    ρₖ is the spectral radius of the matrix (fields, fields) of the greatest magnitudes of the
    coefficients of ∂ᵏ along the axis, and h is the widest spacing.
    """
    shape, spacing = [len(line.x) for line in lines], np.diff(lines[axis].x).max()
    sizes = np.zeros((5, len(fields), len(fields)))
    for (name, (of, axes)), slope in coefficients.items():
        if set(axes) == {axis}:
            free = np.broadcast_to(slope, shape)[tuple(line.free[name] for line in lines)]
            sizes[len(axes), fields.index(name), fields.index(of)] = np.abs(free).max()
    _, speed, *others = np.abs(np.linalg.eigvals(np.nan_to_num(sizes))).max(axis=1)
    return np.maximum(speed - 2 * sum(size / spacing**k for k, size in enumerate(others, 1)), 0.0)
