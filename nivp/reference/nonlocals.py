"""Integrals, potentials and fluxes through the faces, by finite differences."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cache, partial

import numpy as np

from nivp.basis.laplacian import Eigenmodes, cellwise_rule
from nivp.basis.nonlocals import GridAxis, GridNonlocals
from nivp.problem.analysis.walls import face_sources
from nivp.problem.language.elementary import apply
from nivp.problem.language.program import RightSide
from nivp.problem.language.trees import ZERO, constant, variable
from nivp.problem.model import Pde, Side
from nivp.reference.lines import StencilAxis
from nivp.reference.stencils import regridding


def nonlocals_on(pde: Pde, lines: Sequence[StencilAxis]) -> GridNonlocals:
    axes = [GridAxis(line.x, partial(_weights, line), partial(_modes, line)) for line in lines]
    return GridNonlocals(pde, axes)


def _weights(line: StencilAxis, low: float, high: float) -> np.ndarray:
    """Quadrature weights (n,) on the nodes, which integrate their interpolant from low to high."""
    points, shares = cellwise_rule(line.x, low, high)
    return shares @ regridding([line.axis], [line.x], [points])[0]


def _modes(line: StencilAxis, sides: tuple[Side, Side]) -> Eigenmodes:
    """Diagonalise ∂²/∂x² under homogeneous conditions (Lynch, Rice and Thomas 1964).

    The basis is the eigenvectors, followed by one lift for each end's boundary value. On an axis
    that is not periodic and has no conditions, it is the identity.
    """
    count, ends = len(line.x), [line.end(side, high) for high, side in enumerate(sides) if side]
    free = slice(len(sides[0]), count - len(sides[1]))
    modes, lifts = np.eye(count), np.zeros((count, len(ends)))
    for index, end in enumerate(ends):
        modes[end.outer, end.near], lifts[end.outer, index] = end.from_near, end.from_data[0]
    modes, values, second = modes[:, free], np.zeros(0), line.derivatives[2][free]
    if ends or line.axis.periodic:
        values, vectors = (np.linalg.eigh if line.is_circulant else np.linalg.eig)(second @ modes)
        modes = modes @ vectors
    modes = np.hstack([modes, lifts])
    analysis = np.linalg.inv(modes)
    coupling = analysis[: len(values), free] @ (second @ lifts)
    return Eigenmodes(analysis, cache(lambda k: line.derivatives[k] @ modes), values, coupling)


def with_face_sources(pde: Pde, lines: Sequence[StencilAxis]) -> Pde:
    """Add each source on a face to the rate, spread over the cell of the outermost node.

    This is a simultaneous approximation term (Carpenter, Gottlieb and Abarbanel 1994). It vanishes
    for the true solution, so it does not lower the order.
    """
    rates = dict(pde.rate.trees)
    for (axis, side), sources in face_sources(pde).items():
        x = lines[axis].x[::-1] if side else lines[axis].x
        on_face = apply(">" if side else "<", variable(axis), constant(float(x[:2].mean())))
        for name, tree in sources.trees.items():
            rates[name] += apply("select", on_face, tree / lines[axis].outer_cell(side), ZERO)
    return replace(pde, rate=RightSide(rates)) if pde.walls else pde
