"""The equations on one grid: ∂ₜw = P f(w + g), for the part w of u that P leaves.

P projects on the functions that meet the homogeneous boundary conditions. The lift g carries the
boundary data and is orthogonal to all of those, so its time derivative is never needed.
"""

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache, lru_cache

import numpy as np
from sympy import Expr

from nivp.ansatz.tensor_train.data import source_rule
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.evaluation import Evaluator
from nivp.ansatz.tensor_train.grid import Conditions, GridAxis, TrainGrid
from nivp.ansatz.tensor_train.operator import Nodes
from nivp.ansatz.tensor_train.polynomials import touched
from nivp.ansatz.tensor_train.settings import rank_in_memory
from nivp.linalg.train.algebra import Train, add, apply_to_core, apply_to_cores, truncate
from nivp.linalg.train.projection import Space
from nivp.linalg.train.terms import Term, kronecker_sum
from nivp.problem.analysis.features import breaks
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.program import Program
from nivp.problem.language.trees import TIME, depends_on, variable
from nivp.settings import Settings

# The lift is rounded to this share of the tolerance. It is rough, and the equation's derivatives
# amplify whatever rounding drops.
LIFT_ERROR = 1e-6
NODE_ERROR_RATIO = 3  # a train made within a step is this much more exact than the step's rounding

# The terms of one axis: (weight, coefficient, order of the derivative).
OneSiteTerms = tuple[tuple[complex, Expr, int], ...]


class System:
    """The right side of the equations on one grid, split as a time step needs it.

    Terms that are linear in an unknown and touch one axis make a Kronecker sum of small matrices,
    the `one_site_operator`. All the others are `coupled`. Throughout, `field` is the index of an
    unknown, and matrices are (n, n) and act on the values at the n nodes of a core's axis.

    Attributes:
        damping: Constants for ∂²/∂x² and ∂⁴/∂x⁴, (unknowns, cores, 2), which the stepper sets. They
            stand in for diffusion whose coefficient is no function of one axis alone. A step adds
            them to its stiff part and subtracts them from the rest.
        boundaries: By unknown and core, the projector P and the functions B that meet one boundary
            condition each; see `GridAxis.boundary`.
        spaces: By unknown, the measure and the projectors in which its w is rounded.
    """

    def __init__(
        self, equation: Equation, grid: TrainGrid, tolerance: float, max_rank: int, seed: int
    ) -> None:
        """The last three hold for the trains that are made on the way to the right side."""
        self.equation = equation
        self.grid = grid
        self.tolerance = tolerance
        self.max_rank = max_rank
        self.sweeps = 0  # of implicit steps, by which their cost is judged
        self.damping = np.zeros((len(equation.fields), len(grid.axes), 2))
        x, limits = [basis.nodes for basis in grid.bases], (tolerance, max_rank, seed)
        on = Nodes(grid.order, x, grid.measure, *limits, self._derivative, self._source, grid.bases)
        fades = len(grid.measure[0]) == 1 and any(grid_axis.reach.paths for grid_axis in grid.axes)
        self.evaluator = Evaluator(equation.separation, on._replace(fades=fades))
        self.boundaries = [
            [
                grid_axis.boundary(self._conditions(names[0], axis))
                for axis, grid_axis in self.grid.numbered_axes()
            ]
            for names in equation.fields
        ]
        self.spaces = [
            Space(grid.measure, [projector for projector, _ in each]) for each in self.boundaries
        ]
        self._one_site_terms = _terms_by_core(equation, grid.order)
        trees = [tree for field in self._one_site_terms for terms in field for _, tree, _ in terms]
        self.autonomous = not any(depends_on(tree, TIME) for tree in trees)
        self._matrices = lru_cache(maxsize=2 * len(equation.fields))(self._assembled)
        self._lifts = lru_cache(maxsize=2 * len(equation.fields))(self._lift)
        self._projections = cache(lambda k: source_rule(equation, grid.order[k], grid.axes[k]))

    def one_site_operator(self, field: int, t: float) -> list[np.ndarray]:
        """For each core, the matrix of the terms that touch its axis alone."""
        return self._matrices(field, self.equation.pde.start if self.autonomous else t)

    def stabilizers(self, field: int) -> list[np.ndarray]:
        """The matrices of `damping`."""
        return [
            second * grid_axis.smoother() + (fourth * grid_axis.derivative(4) if fourth else 0)
            for grid_axis, (second, fourth) in zip(self.grid.axes, self.damping[field], strict=True)
        ]

    def stiff(self, field: int, t: float) -> list[np.ndarray]:
        """For each core, the matrix that a step takes exactly or implicitly."""
        return [
            a + b
            for a, b in zip(self.one_site_operator(field, t), self.stabilizers(field), strict=True)
        ]

    def diffusion(self, field: int, t: float) -> list[np.ndarray]:
        """The part of `stiff` in even derivatives, which moves nothing and makes nothing grow."""
        return self.derivative_terms(field, t, (2, 4))

    def derivative_terms(self, field: int, t: float, orders: Sequence[int]) -> list[np.ndarray]:
        """The `stabilizers`, and the one-site terms in derivatives of these orders."""
        parts = zip(
            self.grid.numbered_axes(),
            self._one_site_terms[field],
            self.stabilizers(field),
            strict=True,
        )
        return [
            _one_site_matrix(
                grid_axis,
                axis,
                tuple(term for term in terms if term[2] in orders),
                t,
                self.tolerance,
            )
            + stabilizer
            for (axis, grid_axis), terms, stabilizer in parts
        ]

    def homogeneous_part(self, trains: Sequence[Train]) -> list[Train]:
        """The part w = P u of each unknown, which meets the homogeneous boundary conditions."""
        return [
            apply_to_cores(u, space.projectors)
            for u, space in zip(trains, self.spaces, strict=True)
        ]

    def lift(self, field: int, t: float) -> Train | None:
        """The train g that carries an unknown's boundary data, or None if they are all zero."""
        pde = self.equation.pde
        return self._lifts(field, pde.start if pde.autonomous else t)

    def with_lift(self, homogeneous: Sequence[Train], t: float) -> list[Train]:
        """Each unknown u = w + g, from its homogeneous part w."""
        lifts = [self.lift(field, t) for field in range(len(homogeneous))]
        return [w if g is None else add(w, g) for w, g in zip(homogeneous, lifts, strict=True)]

    def coupled(
        self, homogeneous: Sequence[Train], t: float, linear: bool = True
    ) -> list[list[Term]]:
        """The rate less its one-site part: f(w + g) − L w, for L the `one_site_operator`.

        Args:
            homogeneous: The homogeneous part w of each unknown.
            t: The time.
            linear: If False, the other terms that an implicit stage solves for are left out too:
                those that are linear in the unknown's own w, and the `exchange` with the others'.

        Returns:
            For each unknown, terms whose sum is that. They are neither multiplied out nor projected
            by P.
        """
        equation, lifted, found = self.equation, self.with_lift(homogeneous, t), []
        trains = dict(enumerate(lifted))
        lifts = [self.lift(field, t) for field in range(len(homogeneous))]
        arguments = lifted if linear else lifts
        for field, lift in enumerate(lifts):
            terms = self.evaluator.terms(equation.lagging[field], t, trains)
            parts = {field: equation.linear[field]} | equation.exchange[field]
            for other, polynomial in parts.items():
                if (argument := arguments[other]) is not None:
                    terms += self.evaluator.terms(polynomial, t, {other: argument})
            if lift is not None:
                terms.append(kronecker_sum(self.one_site_operator(field, t), lift))
            found.append(terms)
        return found

    def operator_ranks(self) -> list[int]:
        """By bond, the highest rank of an operator that couples the axes."""
        coupled = *self.equation.linear, *self.equation.rest
        found = [each.ranks for part in coupled for each in self.evaluator.operators(part)]
        return [max(column) for column in zip([1] * (len(self.grid.axes) - 1), *found, strict=True)]

    def _conditions(self, name: str, axis: int) -> Conditions:
        return tuple(tuple(c.weights for c in side) for side in self.equation.sides[name][axis])

    def _derivative(self, k: int, order: int) -> np.ndarray:
        return self.grid.axes[k].derivative(order)

    def _source(self, k: int, factors: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """A source's factors along core k's axis, projected from a finer rule if they need one."""
        points, projection = self._projections(k)
        return factors(points) if projection is None else projection @ factors(points)

    def _assembled(self, field: int, t: float) -> list[np.ndarray]:
        return [
            _one_site_matrix(grid_axis, axis, terms, t, self.tolerance)
            for (axis, grid_axis), terms in zip(
                self.grid.numbered_axes(), self._one_site_terms[field], strict=True
            )
        ]

    def _lift(self, field: int, t: float) -> Train | None:
        """g = Σₖ P₁ ⋯ Pₖ₋₁ Bₖ dataₖ, where Bₖ meets the conditions of axis k.

        Where faces disagree along an edge, the first wins, so those with values come first.
        """
        faces, name = self.equation.data[field], self.equation.fields[field][0]
        if not faces:
            return None
        axes, boundaries = self.grid.order, self.boundaries[field]
        orders = [max(map(len, sum(self._conditions(name, axis), ())), default=0) for axis in axes]
        parts = []
        for axis, index, polynomial in faces:
            k, data = axes.index(axis), self.evaluator.train(polynomial, t, {})
            matrices = [
                projector if (orders[j], j) < (orders[k], k) else None
                for j, (projector, _) in enumerate(boundaries)
            ]
            part, weights = apply_to_cores(data, matrices), np.asarray(self.grid.measure[k])
            part[k] = apply_to_core(
                data[k], np.outer(boundaries[k][1][:, index], weights.mean(axis=0))
            )
            parts.append(part)
        return truncate(add(*parts), self.grid.measure, LIFT_ERROR * self.tolerance)


def system_for(equation: Equation, grid: TrainGrid, settings: Settings) -> System:
    tolerance = settings.fit.tolerance / NODE_ERROR_RATIO
    return System(equation, grid, tolerance, rank_cap(equation, grid, settings), settings.seed)


def rank_cap(equation: Equation, grid: TrainGrid, settings: Settings) -> int:
    """`network.max_rank`, or the rank at which the trains on this grid would fill the memory."""
    nodes = sum(basis.count for basis in grid.bases)
    return min(settings.network.max_rank, rank_in_memory(equation.pde, settings, nodes))


@lru_cache(maxsize=4)
def _terms_by_core(equation: Equation, order: tuple[int, ...]) -> list[list[OneSiteTerms]]:
    """`equation.one_site` by unknown and core. Terms of no axis go to the first core."""
    found = []
    for polynomial in equation.one_site:
        by_axis = defaultdict(list)
        for monomial, weight in polynomial.items():
            coefficient = monomial.coefficient
            term = (
                weight if weight.imag else weight.real,
                coefficient,
                len(monomial.atoms[0].axes),
            )
            by_axis[max(touched(monomial), default=order[0])].append(term)
        found.append([tuple(by_axis[axis]) for axis in order])
    return found


def _one_site_matrix(
    grid_axis: GridAxis, axis: int, terms: OneSiteTerms, t: float, tolerance: float
) -> np.ndarray:
    """The collocation matrix (n, n) of Σ weight · a(x, t) ∂ᵖ, over the terms of one axis.

    A first derivative a ∂ is taken in the skew-symmetric form (a ∂ + ∂ a − a′) / 2, in which
    aliasing cannot make a mode grow. Orthogonal polynomials take it as it stands, which is exact if
    a is linear. Other bases also get the artificial viscosity of the axis's margins.
    """
    x = grid_axis.basis.nodes
    values = _coefficients(terms, axis)({}, [x] * (axis + 1), t, np)
    matrix = np.zeros((len(x), len(x)))
    for k, (weight, _, order) in enumerate(terms):
        a, derivative = np.broadcast_to(values[k, 0], x.shape), grid_axis.derivative(order)
        part = a[:, None] * derivative
        if (k, 1) in values and not grid_axis.polynomial:
            part = (part + derivative * a - np.eye(len(x)) * values[k, 1]) / 2
        matrix = matrix + weight * part
    viscosity = grid_axis.reach.viscosity(x, tolerance) * grid_axis.basis.weights
    if grid_axis.reach.paths and not grid_axis.polynomial:
        matrix = matrix + (viscosity / grid_axis.basis.weights)[:, None] * grid_axis.derivative(2)
    elif viscosity.any() and not grid_axis.polynomial:
        slope = grid_axis.derivative(1)
        matrix = matrix - (slope.T * viscosity) @ slope / grid_axis.basis.weights[:, None]
    return matrix


@lru_cache(maxsize=1024)
def _coefficients(terms: OneSiteTerms, axis: int) -> Program[tuple[int, int]]:
    """Each coefficient, and the slope of each smooth one that multiplies a first derivative."""
    trees = {(k, 0): tree for k, (_, tree, _) in enumerate(terms)}
    for k, (_, tree, order) in enumerate(terms):
        if order == 1 and not breaks.switches([tree]):
            trees[k, 1] = Calculus().by(tree, variable(axis))
    return Program(trees)
