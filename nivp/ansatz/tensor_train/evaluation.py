"""Evaluating the sums of polynomials.py on a grid, as tensor trains or as terms.

A `Term` is a product of trains and coefficients that is not multiplied out, since its ranks would
multiply. The class `Nodes` holds the grid's points. Everywhere else here, a *node* is one of
`Separation.nodes`: an unknown or an intermediate result, whose value is a train.
"""

from collections.abc import Callable, Hashable, Sequence
from functools import cache

import numpy as np
from sympy import Expr

from nivp.ansatz.tensor_train import nonlocals
from nivp.ansatz.tensor_train.operator import Nodes, Operator, operator_of_forms, operators_of
from nivp.ansatz.tensor_train.outliers import without_outliers
from nivp.ansatz.tensor_train.polynomials import (
    Atom,
    Conjugate,
    Nonlocal,
    Pointwise,
    Polynomial,
    Squares,
    Sum,
    is_long_linear_form,
)
from nivp.ansatz.tensor_train.reductions import Reduction
from nivp.ansatz.tensor_train.separation import Separation
from nivp.linalg.train.algebra import (
    Measure,
    Train,
    apply_to_cores,
    rank_for,
    ranks,
    scaled,
    tails,
    truncate_orthogonal,
)
from nivp.linalg.train.arrays import Array, product
from nivp.linalg.train.cross import SPARE, converged_cross, cross
from nivp.linalg.train.projection import Space, padded, project
from nivp.linalg.train.stacking import stacked_measure
from nivp.linalg.train.terms import Site, Term
from nivp.problem.analysis.features.intervals import axes_of
from nivp.problem.language.trees import TIME, depends_on
from nivp.problem.model import Formula

CONSTANT = 1e-9  # the relative variation of a core along its axis that counts as none
SPARE_RANKS = 2  # by which a trial rank exceeds what is expected, to show whether it is enough
TINY = 1e-150  # is added to a field that must be positive, so that its logarithm is finite


class Evaluator:
    """Evaluates one problem's polynomials on one set of nodes, and keeps what does not change."""

    def __init__(self, separation: Separation, on: Nodes) -> None:
        self.separation, self.on = separation, on
        self._compiled: dict[int, tuple[Polynomial, list[Operator]]] = {}
        self._cache: dict[Hashable, tuple[float | None, list[Array]]] = {}
        self._depends_on = cache(self._dependencies)
        self._derivative_matrices = cache(self._derivatives)

    def terms(self, polynomial: Polynomial, t: float, trains: dict[int, Train]) -> list[Term]:
        """The polynomial at time t, as a term for each of its operators.

        `trains` maps the index of a node to its value. It must hold the unknowns, and it gains the
        nodes that are computed from them.
        """
        return [
            self.term(operator, t, [self.node(node, t, trains) for node in operator.nodes])
            for operator in self.operators(polynomial)
        ]

    def operators(self, polynomial: Polynomial) -> list[Operator]:
        if id(polynomial) not in self._compiled:
            operators = operators_of(tuple(polynomial.items()), tuple(self.on.order))
            self._compiled[id(polynomial)] = polynomial, operators
        return self._compiled[id(polynomial)][1]

    def term(self, operator: Operator, t: float, factors: Sequence[Train]) -> Term:
        cores = zip(*factors, strict=True) if factors else [()] * len(self.on.x)
        return Term(1.0, [self.site(operator, t, k, each) for k, each in enumerate(cores)])

    def site(self, operator: Operator, t: float, k: int, cores: Sequence[Array]) -> Site:
        """Core k of a term: the operator's coefficients, and the derivatives of `cores`."""
        when = None if operator.autonomous else t
        coefficients = self._cached(operator, when, lambda: operator.coefficients(self.on, t))[k]
        if not cores:
            return Site(None, (coefficients[:, 0],))
        pairs = zip(cores, zip(*operator.orders[k], strict=True), strict=True)
        return Site(
            coefficients, tuple(choices(c, self._derivative_matrices(k, n)) for c, n in pairs)
        )

    def train(self, polynomial: Polynomial, t: float, trains: dict[int, Train]) -> Train:
        """The polynomial as one train, to the tolerance and within the greatest rank of `on`.

        Args:
            polynomial: Its monomials have at most two atoms each.
            t: The time.
            trains: The values of the nodes, as in `terms`.

        Returns:
            A core (n, r, r′) for each axis.
        """
        if [(m.factors, len(m.atoms)) for m in polynomial] == [((), 1)]:
            [(monomial, weight)] = polynomial.items()
            return scaled(
                self.atom(monomial.atoms[0], t, trains), weight if weight.imag else weight.real
            )
        on, terms = self.on, self.terms(polynomial, t, trains)
        guess = [np.ones((len(x), 1, 1)) for x in on.x]
        if not terms:
            return [0 * guess[0], *guess[1:]]
        if not any(monomial.atoms for monomial in polynomial):
            return [site.factors[0] for site in terms[0].sites]
        nodes = {node for operator in self.operators(polynomial) for node in operator.nodes}
        known = [self.node(node, t, trains) for node in sorted(nodes)]
        if is_long_linear_form(polynomial):
            guess = padded(guess, [2] * (len(guess) - 1), np.random.default_rng(on.seed))
        else:
            guess = max(known, key=lambda each: sum(ranks(each)), default=guess)
        return self._rounded(terms, guess, on.measure)

    def _rounded(self, terms: Sequence[Term], guess: Train, measure: Measure) -> Train:
        """The sum of the terms, projected on a train of trial ranks and then rounded. Wherever
        rounding drops no rank, the trial rank grows by half, and the projection is repeated."""
        on, space = self.on, Space(measure, [None] * len(measure))
        trial_ranks = [rank + SPARE_RANKS for rank in ranks(guess)]
        share, rng = on.tolerance / np.sqrt(len(on.x)), np.random.default_rng(on.seed)

        def keep(bond: int, values: np.ndarray) -> int:
            return min(rank_for(values, share * tails(values)[0]), on.max_rank)

        while True:
            trial_ranks = [min(rank, on.max_rank) for rank in trial_ranks]
            found = project(terms, padded(guess, trial_ranks, rng), space)
            guess = truncate_orthogonal(found, measure, keep).train
            pairs = list(zip(ranks(guess), trial_ranks, strict=True))
            if all(rank < trial_rank or trial_rank == on.max_rank for rank, trial_rank in pairs):
                return guess
            trial_ranks = [
                max(trial_rank, 3 * rank // 2 + SPARE_RANKS) for rank, trial_rank in pairs
            ]

    def _sum_of_squares(self, squares: Squares, t: float, trains: dict[int, Train]) -> Train:
        """Σⱼ λⱼ wⱼ², by way of one train whose joint core holds the m forms wⱼ side by side."""
        on, count = self.on, len(squares.forms)
        operator = operator_of_forms(squares, tuple(on.order))
        joint, field = operator.joint, self.node(operator.nodes[0], t, trains)
        sites = list(self.term(operator, t, [field]).sites)
        sites[joint] = sites[joint]._replace(factors=(sites[joint].factors[0].repeat(count, 0),))
        measure = stacked_measure(on.measure, joint, count)
        ones = [np.ones((weights.shape[1], 1, 1)) for weights in measure]
        guess = padded(ones, operator.ranks, np.random.default_rng(on.seed))
        forms, sites = self._rounded([Term(1.0, sites)], guess, measure), []
        # A site sums over its choices of derivatives, which here are the forms.
        for k, (core, x) in enumerate(zip(forms, on.x, strict=True)):
            weights = squares.weights if k == joint else np.ones(1)
            factor = core.reshape(len(x), len(weights), *core.shape[1:])
            sites.append(Site(np.tile(weights[:, None, None], (len(x), 1, 1, 1)), (factor, factor)))
        return self._rounded([Term(1.0, sites)], field, on.measure)

    def atom(self, atom: Atom, t: float, trains: dict[int, Train]) -> Train:
        orders = [atom.axes.count(axis) for axis in self.on.order]
        matrices = [self._derivative_matrices(k, (n,)) for k, n in enumerate(orders)]
        return apply_to_cores(self.node(atom.node, t, trains), matrices)

    def node(self, index: int, t: float, trains: dict[int, Train]) -> Train:
        """The value of a node. One that depends on no unknown is kept from call to call."""
        if index not in trains:
            fields, time = self._depends_on(index)
            if fields:
                trains[index] = self._computed(index, t, trains)
            else:
                when = t if time else None
                trains[index] = self._cached(index, when, lambda: self._computed(index, t, trains))
        return trains[index]

    def _computed(self, index: int, t: float, trains: dict[int, Train]) -> Train:
        """Compute a node by the method of its kind: a pointwise one by cross approximation."""
        node, on = self.separation.nodes[index], self.on
        if isinstance(node, Conjugate):
            return [core.conj() for core in trains[node.field]]
        if isinstance(node, Squares):
            return self._sum_of_squares(node, t, trains)
        if isinstance(node, Sum):
            return self.train(node.polynomial, t, trains)
        if isinstance(node, Reduction):
            given = list(on.order), list(on.x), on.measure, t
            return node.train(*given, on.tolerance, on.max_rank, on.fineness)
        if isinstance(node, Nonlocal):
            operands = [self.terms(each, t, trains) for each in node.operands]
            bases = dict(zip(on.order, on.bases, strict=True))
            return nonlocals.computed(node.operation, operands, bases, on.measure, on.tolerance)
        assert node is not None
        arguments = [self.atom(atom, t, trains) for atom in node.arguments.values()]
        place, positive = np.argsort(on.order), self.separation.pde.positive

        named = _named_axes(node, len(place))

        def function(nodes: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
            x = [on.x[k][nodes[k]] if axis in named else 0.0 for axis, k in enumerate(place)]
            if isinstance(node.function, Formula):
                return np.asarray(node.function(x, t, np), float)
            # Rounding leaves a density slightly negative where it is negligible.
            partials = {
                (name, axes): np.abs(v.real) + TINY if name in positive and not axes else v.real
                for (name, axes), v in zip(node.arguments, values, strict=True)
            }
            return np.asarray(node.function(partials, x, t, np)[""], float)

        limits = on.measure, on.tolerance, on.max_rank, np.random.default_rng(on.seed)
        of_fields = self._depends_on(index)[0]
        guarded = (
            without_outliers(function, arguments, on.measure)
            if on.fades and of_fields
            else function
        )
        if not of_fields or not _arguments_guide_cross(node, arguments, on.order):
            return converged_cross(guarded, arguments, *limits)
        guide = max(arguments, key=lambda each: sum(ranks(each)))
        spare = SPARE // 2 * len(on.measure[0])  # the measures of a mixture share few points
        return cross(guarded, arguments, guide, *limits, spare)

    def _cached(self, key: Hashable, t: float | None, compute: Callable[[], list]) -> list[Array]:
        """The result of `compute`, kept until `t` changes. What is constant has `t` None."""
        if key not in self._cache or self._cache[key][0] != t:
            self._cache[key] = t, compute()
        return self._cache[key][1]

    def _dependencies(self, index: int) -> tuple[bool, bool]:
        """Whether a node depends on the fields, and on time."""
        node, trees = self.separation.nodes[index], list[Expr]()
        if isinstance(node, Sum):
            atoms = [atom for monomial in node.polynomial for atom in monomial.atoms]
            trees = [tree for monomial in node.polynomial for _, tree in monomial.factors]
        elif isinstance(node, Nonlocal):
            atoms = [atom for each in node.operands for monomial in each for atom in monomial.atoms]
            trees = [monomial.coefficient for each in node.operands for monomial in each]
        elif isinstance(node, Pointwise):
            atoms = list(node.arguments.values())
            trees = [] if isinstance(node.function, Formula) else [node.function.trees[""]]
        elif isinstance(node, Reduction):
            atoms, trees = [], [node.outer, *node.parts]
        else:
            return True, True
        inner = [self._depends_on(atom.node) for atom in atoms]
        timed = any(depends_on(tree, TIME) for tree in trees) or any(time for _, time in inner)
        return any(fields for fields, _ in inner), timed

    def _derivatives(self, k: int, orders: tuple[int, ...]) -> Array | None:
        """Core k's matrices of P orders, interleaved as (n P, n), or None for just the identity."""
        if orders == (0,):
            return None
        assert self.on.derivative is not None
        matrices = np.stack([self.on.derivative(k, order) for order in orders], axis=1)
        return matrices.reshape(-1, matrices.shape[2])


def _named_axes(node: Pointwise, dimension: int) -> set[int]:
    """Those whose coordinates the function reads, other than through its arguments."""
    if isinstance(node.function, Formula):
        return set(range(dimension))
    return set(axes_of(node.function.trees[""])) - {TIME}


def _arguments_guide_cross(
    node: Pointwise, arguments: Sequence[Train], order: Sequence[int]
) -> bool:
    """Whether the arguments vary along every axis that the function names, and so show where one
    sweep of a cross must look. The moments in a Maxwellian show nothing of the velocities."""
    if isinstance(node.function, Formula):
        return False
    named = [order.index(axis) for axis in _named_axes(node, len(order))]
    return all(
        any(
            np.abs(each[k] - each[k][0]).max() > CONSTANT * np.abs(each[k]).max()
            for each in arguments
        )
        for k in named
    )


def choices(core: Array, matrices: Array | None) -> Array:
    """(n, P, r, r′): a core under each of P matrices, whose rows are interleaved."""
    if matrices is None:
        return core[:, None]
    return product(matrices, core.reshape(len(core), -1)).reshape(len(core), -1, *core.shape[1:])
