"""A polynomial as operators in tensor-train form, which act on trains core by core."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nivp.ansatz.tensor_train.polynomials import (
    Monomial,
    Polynomial,
    Squares,
)
from nivp.basis.orthogonal import NodalBasis
from nivp.linalg.train.algebra import (
    Measure,
)
from nivp.linalg.train.arrays import Array
from nivp.linalg.train.terms import Word, sum_of_products
from nivp.problem.language.program import Program
from nivp.problem.language.trees import ONE, TIME, depends_on


class Nodes(NamedTuple):
    """Where expressions are evaluated, and how well."""

    order: Sequence[int]  # the axis of each core
    x: Sequence[np.ndarray]  # the grid points of each core, (n,)
    measure: Measure
    tolerance: float  # of each train that is made along the way
    max_rank: int
    seed: int
    derivative: Callable[[int, int], np.ndarray] | None = None  # (core, order) -> matrix
    # (core, function of that axis's positions) -> what stands for a source's factor at the nodes
    source: Callable[[int, Callable[[np.ndarray], np.ndarray]], np.ndarray] | None = None
    bases: Sequence[NodalBasis] = ()  # whose nodes `x` are, for `Nonlocal` nodes
    fineness: float = 1.0  # of the tables of a `Reduction`
    fades: bool = False  # whether the measure is one product, and falls off along paths


class Operator:
    """The monomials that multiply the same nodes, as one operator in tensor-train form.

    For the nodes u and v it is Σ c(x, t) ∂ᵖu ∂ᵠv, and with no node it is a source. Each monomial is
    written as a *word*: the cores that it touches, each with its known factor and its orders of
    derivatives. `sum_of_products` joins the words into cores of low rank.

    Several such sums may share one operator. Its `joint` core then holds them side by side, as in
    `linalg/train/stacking.py`.

    Attributes:
        nodes: The indices of the nodes, at most two.
        orders: For each core, its P choices of derivatives, each with an order for every node.
        autonomous: Whether no coefficient depends on time.
    """

    def __init__(self, polynomials: Sequence[Polynomial], order: tuple[int, ...]) -> None:
        self.nodes = [atom.node for atom in next(iter(polynomials[0])).atoms]
        self.order, self.joint = order, len(order) // 2
        identity = ONE, (0,) * len(self.nodes), 0
        words: dict[Word, complex] = defaultdict(float)
        for index, polynomial in enumerate(polynomials):
            for monomial, weight in polynomial.items():
                names = _names(monomial, order)
                if len(polynomials) > 1:
                    names[self.joint] = (*names.get(self.joint, identity)[:2], index)
                words[tuple(sorted(names.items()))] += weight if weight.imag else weight.real
        self.orders: list[list[tuple[int, ...]]] = []  # core -> choice -> factor -> derivative
        self._cores: list[tuple[Program[int], np.ndarray]] = []
        for k, (found, mix) in enumerate(sum_of_products(words, len(order))):
            trees, orders, indices = zip(*(name or identity for name in found), strict=True)
            self.orders.append(sorted(set(orders)))
            count = len(polynomials) if k == self.joint else 1
            core = np.zeros((len(trees), count, len(self.orders[k]), *mix.shape[1:]), mix.dtype)
            core[range(len(trees)), indices, list(map(self.orders[k].index, orders))] = mix
            self._cores.append((Program(dict(enumerate(trees))), core))
        factors = (
            tree for each in polynomials for monomial in each for _, tree in monomial.factors
        )
        self.autonomous = not any(depends_on(tree, TIME) for tree in factors)

    @property
    def ranks(self) -> list[int]:
        return [core.shape[-1] for _, core in self._cores[:-1]]

    def coefficients(self, on: Nodes, t: float) -> list[Array]:
        """The cores (n, P, R, R′) at time t, for n points, P choices and the ranks R and R′."""
        cores = []
        for k, (program, core) in enumerate(self._cores):

            def factors(x: np.ndarray, program: Program[int] = program) -> np.ndarray:
                values = program({}, [x] * len(self.order), t, np).values()
                return np.stack([np.broadcast_to(each, x.shape) for each in values], axis=1)

            values = on.source(k, factors) if on.source and not self.nodes else factors(on.x[k])
            cores.append(np.tensordot(values, core, 1).reshape(-1, *core.shape[2:]))
        return cores


def _names(monomial: Monomial, order: tuple[int, ...]) -> dict[int, tuple]:
    """By core that it touches: its known factor, the order of each atom's derivative, and 0."""
    factors, atoms = monomial
    trees = {order.index(axis): tree for axis, tree in factors if axis != TIME}
    cores = sorted({*trees, *(order.index(axis) for atom in atoms for axis in atom.axes)})
    if factors and factors[0][0] == TIME:
        cores = cores or [0]
        trees[cores[0]] = trees.get(cores[0], ONE) * factors[0][1]
    return {
        k: (trees.get(k, ONE), tuple(atom.axes.count(order[k]) for atom in atoms), 0) for k in cores
    }


@lru_cache(maxsize=16)
def operator_of_forms(squares: Squares, order: tuple[int, ...]) -> Operator:
    return Operator(squares.forms, order)


@lru_cache(maxsize=512)
def operators_of(terms: tuple, order: tuple[int, ...]) -> list[Operator]:
    """One for each product of nodes in a polynomial, given as its (monomial, weight) pairs."""
    groups: dict[tuple[int, ...], Polynomial] = defaultdict(dict)
    for monomial, weight in terms:
        groups[tuple(atom.node for atom in monomial.atoms)][monomial] = weight
    return [Operator([group], order) for group in groups.values()]
