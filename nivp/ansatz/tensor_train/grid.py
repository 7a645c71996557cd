"""The bases of a train, with the matrices that differentiate and meet boundary conditions.

A train holds its values at the nodes of a basis for each axis, in the layout's order of the axes.
A basis may cover only the part of its axis where the solution is: a window, outside which it is
zero. Between two such ends it is a Fourier series.
"""

from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from nivp.ansatz.tensor_train.reach import Reach, mixture
from nivp.basis.axis import condition_row
from nivp.basis.orthogonal import NodalBasis, OrthogonalBasis, basis_from_tree, basis_tree
from nivp.basis.spectral import SpectralBasis
from nivp.linalg.train.algebra import Measure, Train, apply_to_cores
from nivp.progress import Tree

MAP_ERROR = 1e-3  # share of the tolerance that a spectral basis's map may add
EXTRAPOLATED = 0.5  # the share of a margin from which the flux at its end is extrapolated
FITTED_DEPTHS = 17  # the points in that share to which a parabola is fitted
SMOOTH_COUNT = 24  # of polynomials, beyond which the solution counts as rough along the axis
# The polynomials that are differentiated exactly. Diffusion then amplifies none more than tenfold.
EXACT_MODES = 10
ROUGH_EXACT_MODES = 3  # the same for a rough solution: its quadratic part
# The weights of the derivatives in each condition, at the low and at the high end.
Conditions = tuple[tuple[tuple[float, ...], ...], ...]


@dataclass(frozen=True)
class GridAxis:
    """One axis of the grid."""

    reach: Reach
    basis: NodalBasis

    @classmethod
    def spanning(cls, reach: Reach, count: int, tolerance: float) -> "GridAxis":
        """The axis whose basis covers the whole reach."""
        spectral = SpectralBasis(*reach.limits, reach.periodic, count, MAP_ERROR * tolerance)
        return cls(reach, reach.polynomials(count) or spectral.resized(count))

    @property
    def polynomial(self) -> bool:
        return isinstance(self.basis, OrthogonalBasis)

    def resized(self, count: int) -> "GridAxis":
        if count == self.basis.count:
            return self
        if self.polynomial:
            return GridAxis.spanning(self.reach, count, self.reach.tolerance)
        return GridAxis(self.reach, self.basis.resized(count))

    @property
    def cut(self) -> tuple[bool, bool]:
        """Whether each end is that of a window."""
        low, high = self.reach.limits
        window = self.basis.periodic and not self.reach.periodic
        return window or self.basis.low > low, window or self.basis.high < high

    def covering(self, low: float, high: float, count: int) -> "GridAxis":
        """The axis whose basis spans this interval. One that passes an end of the axis stops
        there, and takes its boundary conditions."""
        if isinstance(self.basis, OrthogonalBasis):
            return GridAxis.spanning(self.reach, count, self.reach.tolerance)
        least, most = self.reach.limits
        periodic = self.reach.periodic or (low >= least and high <= most)
        low, high = float(max(low, least)), float(min(high, most))
        return GridAxis(
            self.reach, replace(self.basis, low=low, high=high, periodic=periodic).resized(count)
        )

    def derivative(self, order: int) -> np.ndarray:
        """No flux passes a margin or a `natural` end, in the weak sense, which fixes no values.

        Along an axis with paths, the flux is instead that of the solution's smooth part.
        """
        return _derivative(self, order)

    def smoother(self) -> np.ndarray:
        """Diffusion of unit strength in the axis's coordinate, which is stable at a closed end."""
        basis = self.basis
        stretch = 1 / self.reach.coordinate.slope(basis.nodes)[:, None]
        if not any(end.closed for end in self.reach.ends):
            return np.asarray(stretch**2 * self.derivative(2))
        slope = stretch * self.derivative(1)
        return np.asarray(-(slope.T * basis.norm_weights) @ slope / basis.norm_weights[:, None])

    def boundary(self, conditions: Conditions) -> tuple[np.ndarray | None, np.ndarray]:
        """The orthogonal projector P on the functions that meet the homogeneous conditions, and
        the functions (nodes, conditions) that P removes and that meet one condition each."""
        return _boundary(self, conditions)


@lru_cache(maxsize=1024)
def _derivative(grid_axis: GridAxis, order: int) -> np.ndarray:
    basis = grid_axis.basis
    if order == 0:
        return np.eye(basis.count)
    if isinstance(basis, OrthogonalBasis):
        return _polynomial_derivative(basis, grid_axis.reach, order)
    matrix, inflow = basis.derivative.copy(), np.zeros((basis.count, basis.count))
    for sign, x, cut, end in zip(
        (-1, 1), (basis.low, basis.high), grid_axis.cut, grid_axis.reach.ends, strict=True
    ):
        if order % 2 == 0 and (end.margin or end.natural) and not (cut or end.closed):
            trace = basis(np.array([x]))[0]
            matrix -= sign * np.outer(trace / basis.weights, trace)
            if grid_axis.reach.paths:
                width = EXTRAPOLATED * (end.margin + end.sponge)
                inflow += np.outer(trace / basis.weights, _outward_slope(basis, x, sign * width))
    return matrix @ _derivative(grid_axis, order - 1) + inflow


def _outward_slope(basis: SpectralBasis, end: float, width: float) -> np.ndarray:
    """(nodes,): the outward slope at an end of the parabola that fits the last `width` before it.

    As the flux there it lets a solution go on growing, where a flux of zero would bend it in a
    thin layer that takes many functions.
    """
    depths = np.linspace(0, 1, FITTED_DEPTHS)
    slope = np.linalg.pinv(np.vander(depths, 3))[1]
    return np.asarray(-slope @ basis(end - width * depths) / abs(width))


def _polynomial_derivative(basis: OrthogonalBasis, reach: Reach, order: int) -> np.ndarray:
    """With no condition at all, diffusion would carry in the huge values that a polynomial of high
    degree has beyond its interval. So at the end b of a margin, the weak form drops the flux
    w(b) v(b) u′(b) of the part of u above the first `EXACT_MODES`. If u is rough, even those
    have a huge slope at b, and only its quadratic part is spared."""
    matrix = basis(basis.nodes, order)
    if order == 2 and basis.count > EXACT_MODES:
        exact = EXACT_MODES if basis.count <= SMOOTH_COUNT else ROUGH_EXACT_MODES
        fine_part = basis.synthesis[:, exact:] @ basis.analysis[exact:]
        for sign, place, end in zip((-1, 1), (basis.low, basis.high), reach.ends, strict=True):
            if end.margin and not end.closed:
                x = np.array([place])
                # Times a coefficient, this is a source at b whatever the coordinate.
                stretch = (basis.coordinate.slope(basis.nodes) / basis.coordinate.slope(x)) ** 2
                source = stretch * basis.density(x) * basis(x)[0] / basis.norm_weights
                matrix -= sign * np.outer(source, basis(x, 1)[0] @ fine_part)
    return matrix


@lru_cache(maxsize=1024)
def _boundary(grid_axis: GridAxis, conditions: Conditions) -> tuple[np.ndarray | None, np.ndarray]:
    basis, rows = grid_axis.basis, []
    for side, (cut, own) in enumerate(zip(grid_axis.cut, conditions, strict=True)):
        if not basis.periodic:
            held = ((1.0,), (0.0, 1.0))[: len(own) or 1] if cut else own
            rows += [condition_row(basis, side, weights) for weights in held]
    if not rows:
        return None, np.empty((basis.count, 0))
    root = np.sqrt(basis.norm_weights)[:, None]
    normals, triangle = np.linalg.qr(np.array(rows).T / root)
    projector = np.eye(basis.count) - (normals / root) @ (normals * root).T
    return projector, normals / root @ np.linalg.inv(triangle).T


@dataclass(frozen=True)
class TrainGrid:
    order: tuple[int, ...]  # the axis that each core stands for
    axes: tuple[GridAxis, ...]  # in that order

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        pairs = zip(tree["reaches"], tree["layers"], strict=True)
        grid_axes = (
            GridAxis(Reach.from_tree(reach), basis_from_tree(basis)) for reach, basis in pairs
        )
        return cls(tuple(tree["order"]), tuple(grid_axes))

    def tree(self) -> Tree:
        return {
            "order": list(self.order),
            "reaches": [grid_axis.reach.tree() for grid_axis in self.axes],
            "layers": [basis_tree(basis) for basis in self.bases],
        }

    @property
    def bases(self) -> list[NodalBasis]:
        return [grid_axis.basis for grid_axis in self.axes]

    def numbered_axes(self) -> list[tuple[int, GridAxis]]:
        return list(zip(self.order, self.axes, strict=True))

    def resized(self, counts: list[int]) -> "TrainGrid":
        pairs = zip(self.axes, counts, strict=True)
        return replace(self, axes=tuple(grid_axis.resized(n) for grid_axis, n in pairs))

    @cached_property
    def measure(self) -> Measure:
        """That in which the train is rounded."""
        ages = tuple(map(tuple, mixture([grid_axis.reach for grid_axis in self.axes])))
        return [_weights(grid_axis, ages) for grid_axis in self.axes]

    @cached_property
    def box_measure(self) -> Measure:
        """The part of it that stands for the box alone, blurred to the spacing of the nodes."""
        return [_weights(grid_axis, ((0.0,),)) for grid_axis in self.axes]

    def taken_from(self, old: "TrainGrid", trains: list[Train]) -> list[Train]:
        """Trains on another grid, projected on this one.

        Their cores are contiguous, as a checkpoint's are, since BLAS rounds by the layout.
        """
        pairs = zip(self.bases, old.bases, strict=True)
        matrices = [None if new == was else _transfer(new, was) for new, was in pairs]
        return [list(map(np.ascontiguousarray, apply_to_cores(u, matrices))) for u in trains]


@lru_cache(maxsize=256)
def _transfer(new: NodalBasis, old: NodalBasis) -> np.ndarray:
    return new.transfer(old)


@lru_cache(maxsize=1024)
def _weights(grid_axis: GridAxis, ages: tuple[tuple[float, ...], ...]) -> np.ndarray:
    if grid_axis.polynomial and len(ages) == 1 and len(ages[0]) > 1:
        return grid_axis.basis.norm_weights[None]
    return grid_axis.reach.weights(grid_axis.basis.nodes, grid_axis.basis.weights, np.array(ages))
