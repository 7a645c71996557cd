"""Constant diffusivities that stand in for those that depend on other axes or on the solution.

They are added to the terms that a step takes exactly or implicitly, and subtracted from the rest,
which is then no longer stiff (Douglas and Dupont 1971).
"""

from functools import lru_cache

import numpy as np

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.polynomials import Atom
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, entries
from nivp.problem.language.program import Program
from nivp.problem.language.trees import jet, jets

SAMPLES = 256  # points at which the range of a diffusivity is sought


def damping_for(
    system: System, trains: list[Train], t: float, rng: np.random.Generator
) -> np.ndarray:
    """Choose the constant diffusivities for the trains at time t.

    Each is the middle of the range of its coefficient, over points of which half follow the
    measure and half the solution.

    Returns:
        (unknowns, cores, 2): the constants for the second and for the fourth derivative.
    """
    equation, grid = system.equation, system.grid
    damping, program = np.zeros_like(system.damping), _coupled_slopes(equation)
    if not program.trees:
        return damping
    picks = []
    for k, weights in enumerate(grid.measure):
        chances = np.asarray(weights).mean(axis=0)
        peaked = chances * sum(np.sum(np.abs(np.asarray(u[k])) ** 2, (1, 2)) for u in trains) ** 2
        pair = [each / each.sum() for each in (chances, peaked + 1e-300)]
        picks.append(np.concatenate([rng.choice(len(p), SAMPLES // 2, p=p) for p in pair]))
    rows = [np.eye(basis.count)[pick] for basis, pick in zip(grid.bases, picks, strict=True)]
    partials = {}
    for name, axes in {symbol.partial for tree in program.trees.values() for symbol in jets(tree)}:
        if name in equation.pde.nonlocals:
            polynomial = equation.separation.expand(jet(name, axes))
            train = system.evaluator.train(polynomial, t, dict(enumerate(trains)))
            partials[name, axes] = entries(train, rows).real
            continue
        [field] = [f for f, names in enumerate(equation.fields) if name in names]
        train = system.evaluator.atom(Atom(field, axes), t, dict(enumerate(trains)))
        values = entries(train, rows)
        partials[name, axes] = values.imag if equation.fields[field].index(name) else values.real
    x = [grid.bases[k].nodes[picks[k]] for k in np.argsort(grid.order)]
    for (field, axis, order), slopes in program(partials, x, t, np).items():
        slopes = slopes * grid.axes[grid.order.index(axis)].reach.coordinate.slope(x[axis]) ** order
        sign, finite = 1 if order == 2 else -1, np.nan_to_num(slopes, posinf=0, neginf=0)
        middle = (finite.max() + finite.min()) / 2
        damping[field, grid.order.index(axis), order // 2 - 1] = sign * max(sign * middle, 0)
    return damping


@lru_cache(maxsize=4)
def _coupled_slopes(equation: Equation) -> Program[tuple[int, int, int]]:
    """(unknown, axis, order) -> the coefficient of that derivative, less the axis's own part."""
    slopes, found = equation.pde.rate.jacobian.trees, {}
    for field, (names, one_site) in enumerate(zip(equation.fields, equation.one_site, strict=True)):
        elsewhere = {
            atom for m in (*equation.linear[field], *equation.rest[field]) for atom in m.atoms
        }
        indirect = any(atom.node >= len(equation.fields) for atom in elsewhere)
        for axis, order in ((k, n) for k in sorted(equation.differentiated) for n in (2, 4)):
            atom, key = Atom(field, (axis,) * order), (names[0], (names[0], (axis,) * order))
            if key in slopes and (indirect or atom in elsewhere):
                tree = slopes[key] - sum(
                    weight.real * monomial.coefficient
                    for monomial, weight in one_site.items()
                    if monomial.atoms == (atom,)
                )
                if not (tree.is_Number and abs(tree) <= 1e-12 * abs(slopes[key].as_coeff_Mul()[0])):
                    found[field, axis, order] = tree
    return Program(found)
