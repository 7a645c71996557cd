"""An order of the axes with the coupled ones side by side, which keeps the ranks low."""

from itertools import combinations

import numpy as np

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.hamiltonian import couplings, hamiltonian_of
from nivp.ansatz.tensor_train.polynomials import touched

WIDEST_COUPLING = 8  # axes in a term, above which it says nothing about their order
TIE_BREAK = 0.1  # how much more the largest term of a sum counts than a negligible one
MOST_SEARCHED = 32  # axes, whose order is improved one move at a time
GROUP_POWER = -3.0  # each pair among m coupled axes counts as (m − 1) to this power
FAINT_CHAIN = 1e-6  # the coupling along the given order, which joins parts that nothing else does
BETTER = 0.95  # the given order is kept unless another costs less than this share of it


def axis_order(equation: Equation) -> list[int]:
    """Each set of axes that a term couples counts about alike. In a Hamiltonian it counts by its
    energy, and the choice of field is like one more axis."""
    dimension = equation.pde.dimension
    polynomials = *equation.polynomials(), *equation.initial
    groups: dict[tuple[int, ...], float] = {}
    for polynomial in polynomials:
        sizes = {m: abs(w) for m, w in polynomial.items() if len(touched(m)) > 1}
        largest = max(sizes.values(), default=0.0) or 1.0
        for monomial, size in sizes.items():
            axes = tuple(sorted(touched(monomial)))
            groups[axes] = max(groups.get(axes, 0.0), 1 + TIE_BREAK * size / largest)
    if hamiltonian_of(equation) and len(equation.fields) > 1:
        groups, dimension = couplings(equation), dimension + 1
    coupling = np.zeros((dimension, dimension))
    for axes, strength in sorted(groups.items()):
        for pair in combinations(axes, 2) if len(axes) <= WIDEST_COUPLING else ():
            coupling[pair] += strength * (len(axes) - 1) ** GROUP_POWER
    return [axis for axis in arrangement(coupling + coupling.T) if axis < equation.pde.dimension]


def arrangement(coupling: np.ndarray) -> list[int]:
    """An order with a low Σ coupling[i, j] |place of i − place of j|: the given one, or that of
    the Fiedler vector (Juvan and Mohar 1992), each improved by moving one axis at a time."""

    def cost(order: list[int]) -> float:
        places = np.argsort(order)
        return float(np.sum(coupling * np.abs(places[:, None] - places)))

    def improved(order: list[int]) -> list[int]:
        best, moved = cost(order), len(order) <= MOST_SEARCHED
        while moved:
            moved = False
            for axis, place in np.ndindex(len(order), len(order)):
                trial = [other for other in order if other != axis]
                trial.insert(place, axis)
                if cost(trial) < best * (1 - 1e-9):
                    order, best, moved = trial, cost(trial), True
        return order

    if len(coupling) < 3:
        return list(range(len(coupling)))
    joined = coupling + FAINT_CHAIN * (np.eye(len(coupling), k=1) + np.eye(len(coupling), k=-1))
    fiedler = np.linalg.eigh(np.diag(joined.sum(axis=1)) - joined)[1][:, 1]
    fiedler = np.round(fiedler * (1 if fiedler[0] <= fiedler[-1] else -1), 12)
    given = improved(list(range(len(coupling))))
    spectral = improved(np.argsort(fiedler, kind="stable").tolist())
    return spectral if cost(spectral) < BETTER * cost(given) else given
