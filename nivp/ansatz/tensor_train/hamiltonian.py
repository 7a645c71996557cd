"""Recognises Schrödinger's equation, i ψ′ = H ψ, and writes H as one operator train.

All the fields share one train. One of its cores, the `joint` one, holds them side by side.
"""

from collections import defaultdict
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from sympy import Expr

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.grid import TrainGrid
from nivp.linalg.train.arrays import adjoint
from nivp.linalg.train.tdvp import OperatorCore
from nivp.linalg.train.terms import Word, sum_of_products
from nivp.problem.language.program import Program
from nivp.problem.language.trees import ONE

OCCUPIED = 0.2  # the middle share of each axis, over which the size of a term is judged
SIZING_POINTS = 9  # in that share
ASYMMETRY = 1e-12  # of the largest term, up to which H counts as Hermitian


class Product(NamedTuple):
    """One term of H, without its weight."""

    factors: tuple[tuple[int, tuple[Expr, int]], ...]  # (axis, (coefficient, derivative's order))
    row: int  # the field whose rate it is part of
    column: int  # the field that it acts on


@lru_cache(maxsize=2)
def hamiltonian_of(equation: Equation) -> dict[Product, complex] | None:
    """The terms of H, if it is Hermitian, constant in time, and couples axes or fields."""
    pde, count = equation.pde, len(equation.fields)
    closed = not any(
        pde.is_open(pde.fields[0], k, s)
        for k, s in np.ndindex(pde.dimension, 2)
        if k in equation.differentiated
    )
    if not (
        all(len(names) == 2 for names in equation.fields)
        and pde.dimension > 1
        and pde.linear
        and pde.autonomous
        and equation.unforced
        and equation.alike
        and closed
        and any((*equation.linear, *equation.rest))
    ):
        return None
    terms: dict[Product, complex] = {}
    for row, parts in enumerate(
        zip(equation.one_site, equation.linear, equation.rest, strict=True)
    ):
        for (factors, atoms), weight in (item for part in parts for item in part.items()):
            if len(atoms) != 1 or atoms[0].node >= count:
                return None
            trees, moved = dict(factors), atoms[0].axes
            pairs = [(k, (trees.get(k, ONE), moved.count(k))) for k in sorted({*trees, *moved})]
            terms[Product(tuple(pairs), row, atoms[0].node)] = 1j * weight
    return terms if _is_hermitian(terms, equation.condition_weights(pde.fields[0])) else None


def _is_hermitian(terms: dict[Product, complex], conditions: list[list[tuple[float, ...]]]) -> bool:
    """Along each axis a term may multiply or differentiate, and ∂ⁿ has the adjoint (−1)ⁿ ∂ⁿ. By
    parts that takes the value zero on the faces, but for a second derivative."""
    largest = max(map(abs, terms.values()))
    for (factors, row, column), weight in terms.items():
        for axis, (tree, order) in factors:
            held = all(side in ([], [(1.0,)]) for side in conditions[2 * axis : 2 * axis + 2])
            if order > 2 or (order and tree is not ONE) or (order == 1 and not held):
                return False
        sign = (-1) ** sum(order for _, (_, order) in factors)
        mirrored = sign * np.conj(terms.get(Product(factors, column, row), 0.0))
        if abs(weight - mirrored) > ASYMMETRY * largest:
            return False
    return True


@lru_cache(maxsize=2)
def couplings(equation: Equation) -> dict[tuple[int, ...], float]:
    """By the axes that terms touch, their energy over the largest such. Those that tell the
    fields apart touch one more axis, after the last."""
    pde, terms = equation.pde, hamiltonian_of(equation) or {}
    found: dict[tuple[int, ...], float] = defaultdict(float)
    count, shares = len(equation.fields), 0.5 + OCCUPIED * np.linspace(-0.5, 0.5, SIZING_POINTS)
    x = [axis.low + (axis.high - axis.low) * shares for axis in pde.axes]
    for (factors, row, column), weight in terms.items():
        axes, size = tuple(axis for axis, _ in factors), 1.0
        for axis, (tree, order) in factors:
            spread = (
                np.std(x[axis]) ** -order if order else np.std(_program((tree,))({}, x, 0.0, np)[0])
            )
            size *= float(np.nan_to_num(spread))
        common: complex = 0.0
        if row == column:
            common = sum(terms.get(Product(factors, f, f), 0.0) for f in range(count)) / count
        found[axes] += abs(common) * size
        found[*axes, pde.dimension] += abs(weight - common) * size
    largest = max(size for axes, size in found.items() if len(axes) > 1) or 1.0
    return {axes: size / largest for axes, size in found.items()}


@lru_cache(maxsize=2)
def joint_core(equation: Equation, order: tuple[int, ...]) -> int:
    """The core to hold the fields: the weighted median of the axes that tell them apart."""
    strengths = np.zeros(len(order))
    for axes, size in couplings(equation).items():
        for axis in axes[:-1] if len(order) in axes else ():
            strengths[order.index(axis)] += size
    return int(np.searchsorted(np.cumsum(strengths), strengths.sum() / 2))


def operator_ranks(equation: Equation, order: tuple[int, ...]) -> list[int]:
    return [mix.shape[2] for _, mix in _symbolic_cores(equation, order)[:-1]]


class AxisOperator:
    """One core of H, for cores whose values are multiplied by the roots of the nodes' weights.

    Attributes:
        nodes: The axis's nodes, (n,).
        projector: On the functions that meet the boundary conditions, or None if all do.
    """

    def __init__(
        self, equation: Equation, grid: TrainGrid, k: int, projector: np.ndarray | None
    ) -> None:
        self._equation, self._axis, self._grid_axis = equation, grid.order[k], grid.axes[k]
        self._names, self._mix = _symbolic_cores(equation, grid.order)[k]
        self._fields = len(equation.fields) if k == joint_core(equation, grid.order) else 1
        self.nodes, self._root = self._grid_axis.basis.nodes, np.sqrt(self._grid_axis.basis.weights)
        self.projector = None if projector is None else self._scaled(projector)

    def potentials(self, x: np.ndarray) -> np.ndarray:
        """The coefficient of each of the core's factors at p points, (factors, p)."""
        return self._values(tuple(name[0] for name in self._names), x)

    def one_site(self) -> np.ndarray | None:
        """The terms of this axis alone, as their mean over the fields, (n, n).

        The sign is that which makes the kinetic energy positive. Without one, None is returned.
        """
        terms = _one_site_terms(self._equation)[self._axis]
        kinetic = sum(weight.real for (_, order), weight in terms.items() if order == 2)
        if not kinetic:
            return None
        values = self._values(tuple(tree for tree, _ in terms), self.nodes)
        matrix = sum(
            weight * row[:, None] * self._scaled(self._grid_axis.derivative(order))
            for ((_, order), weight), row in zip(terms.items(), values, strict=True)
        )
        return np.real_if_close(-np.sign(kinetic) * matrix)

    def core(self, x: np.ndarray, functions: np.ndarray | None = None) -> OperatorCore:
        """The core on the nodes x, or between `functions` (n, m) that peak at m points x."""
        mix, potentials = self._mix, self.potentials(x)
        shape = mix.shape[1], self._fields, self._fields, mix.shape[2]
        diagonal = np.zeros((len(x), *shape), mix.dtype)
        orders = sorted({order for _, order, _, _ in self._names} - {0})
        mixes = {order: np.zeros(shape, mix.dtype) for order in orders}
        for index, (_, order, row, column) in enumerate(self._names):
            if order:
                mixes[order][:, row, column] += mix[index]
            else:
                diagonal[:, :, row, column] += np.multiply.outer(potentials[index], mix[index])
        dense = [
            (self._scaled(self._grid_axis.derivative(order)), mixes[order]) for order in orders
        ]
        if functions is None:
            return OperatorCore(diagonal, dense, self.projector)
        dense = [(adjoint(functions) @ matrix @ functions, each) for matrix, each in dense]
        return OperatorCore(diagonal, dense, None)

    def _scaled(self, matrix: np.ndarray) -> np.ndarray:
        return np.asarray(self._root[:, None] * matrix / self._root)

    def _values(self, trees: tuple[Expr, ...], x: np.ndarray) -> np.ndarray:
        values = _program(trees)({}, [x] * (self._axis + 1), 0.0, np).values()
        return np.array([np.broadcast_to(each, x.shape) for each in values])


@lru_cache(maxsize=2)
def _one_site_terms(equation: Equation) -> list[dict[tuple[Expr, int], complex]]:
    """By axis, the mean weight over the fields of each (coefficient, order) of that axis alone."""
    found: list[dict[tuple[Expr, int], complex]] = [defaultdict(complex) for _ in equation.pde.axes]
    for (factors, row, column), weight in (hamiltonian_of(equation) or {}).items():
        if len(factors) == 1 and row == column:
            [(axis, factor)] = factors
            found[axis][factor] += weight / len(equation.fields)
    return found


@lru_cache(maxsize=256)
def _program(trees: tuple[Expr, ...]) -> Program[int]:
    return Program(dict(enumerate(trees)))


@lru_cache(maxsize=2)
def _symbolic_cores(equation: Equation, order: tuple[int, ...]) -> list[tuple[list, np.ndarray]]:
    """By core, the names (coefficient, order, row, column) of its factors, and their weights."""
    terms, joint = hamiltonian_of(equation) or {}, joint_core(equation, order)
    real = not any(weight.imag for weight in terms.values())
    words: dict[Word, complex] = {}
    for (factors, row, column), weight in terms.items():
        names = {order.index(axis): (*factor, 0, 0) for axis, factor in factors}
        names[joint] = (*names.get(joint, (ONE, 0))[:2], row, column)
        words[tuple(sorted(names.items()))] = weight.real if real else weight
    return [
        ([name or (ONE, 0, 0, 0) for name in names], mix)
        for names, mix in sum_of_products(words, len(order))
    ]
