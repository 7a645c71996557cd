"""Expands expression trees into the sums of products of polynomials.py.

A *jet* is the symbol for a field or one of its derivatives.
"""

import math
from collections import defaultdict
from functools import cache, reduce

import numpy as np
from sympy import Add, Expr

from nivp.ansatz.tensor_train.polynomials import (
    Atom,
    Conjugate,
    Face,
    Monomial,
    Node,
    Nonlocal,
    Pointwise,
    Polynomial,
    Sum,
    is_long_linear_form,
    known_factor,
    known_power,
    monomial_product,
    single,
    space_axes,
    total,
)
from nivp.ansatz.tensor_train.reductions import Reduction, as_reduction
from nivp.basis.nonlocals import boundary_modes
from nivp.problem.language.elementary import apply
from nivp.problem.language.program import Program, formula
from nivp.problem.language.trees import (
    ONE,
    TIME,
    Held,
    Jet,
    constant,
    jet,
    jets,
    substitute,
    variable,
)
from nivp.problem.model import Formula, Integral, Pde, Potential

MOST_PRODUCTS = 4000  # of two sums that are multiplied out; past it, one becomes a node
LARGE_EXPONENT = 50.0  # from which on the factors of an exponential could overflow one by one
MOST_POWER = 8  # the highest whole power that is multiplied out
PEAK_POINTS, PEAK_TIMES = 257, 5  # the samples along an axis and in time of an exponent's maximum
# A sum in more fields' derivatives, or of known terms in more axes, is made a train before a cross.
SHORT_SUM_PARTIALS, SHORT_SUM_AXES = 2, 8


class Separation:
    """Expands the trees of one problem, and collects the nodes that they share.

    `fields` names the real part of each unknown, and its imaginary part if it has one.
    """

    def __init__(self, pde: Pde, fields: list[tuple[str, ...]]) -> None:
        self.pde, self.fields = pde, fields
        self.nodes: list[Node] = [None] * len(fields)
        self._parts: dict[str, list[tuple[int, complex]]] = {}
        self._expansions: dict[Expr, Polynomial] = {}
        self.unseparated: list[Expr] = []  # the trees that became nodes
        self._pointwise = cache(self._new_pointwise)
        for k, names in enumerate(fields):
            self._parts[names[0]] = [(k, 1.0)]
            if len(names) == 2:
                other = self.add_node(Conjugate(k)).node
                self._parts[names[0]] = [(k, 0.5), (other, 0.5)]
                self._parts[names[1]] = [(k, -0.5j), (other, 0.5j)]

    def expand(self, tree: Expr) -> Polynomial:
        """The tree as a polynomial. Any part that does not separate is added to `nodes`."""
        if tree not in self._expansions:
            self._expansions[tree] = self._expanded(tree)
        return self._expansions[tree]

    def is_known(self, index: int) -> bool:
        """Whether a node is a function of position and time alone."""
        node = self.nodes[index]
        if isinstance(node, Sum):
            return all(
                self.is_known(a.node) for monomial in node.polynomial for a in monomial.atoms
            )
        if isinstance(node, Pointwise):
            return all(self.is_known(atom.node) for atom in node.arguments.values())
        return isinstance(node, Reduction)

    def factor(self, tree: Expr) -> Polynomial:
        """Expand the factor of a term that holds the fields.

        A cubic or higher in real fields becomes one node, since one cross approximation is far
        cheaper than two exact products.
        """
        polynomial = self.expand(tree)
        atoms = [atom for monomial in polynomial for atom in monomial.atoms]
        real = all(a.node < len(self.fields) and len(self.fields[a.node]) == 1 for a in atoms)
        cubic = any(len(monomial.atoms) > 2 for monomial in polynomial)
        if real and cubic and not any(atom.axes for atom in atoms):
            return single(self._pointwise(tree))
        return polynomial

    def of_formula(self, given: Formula) -> Polynomial:
        if given.tree is None:
            return single(self.add_node(Pointwise(given, {})))
        return self.expand(given.tree)

    def quadratic(self, polynomial: Polynomial) -> Polynomial:
        """The same polynomial in products of at most two atoms, by Horner's scheme on new nodes.

        For example, u² u_x + u² u_y becomes u s, with the new node s = u u_x + u u_y.
        """
        low_degree: Polynomial = {}
        inner: dict[tuple[Atom, ...], Polynomial] = defaultdict(dict)
        for (factors, atoms), weight in polynomial.items():
            if len(atoms) <= 2:
                low_degree[Monomial(factors, atoms)] = weight
            else:  # the derivatives go inside, where one node serves their whole sum
                ranked = sorted(atoms, key=lambda atom: (-len(atom.axes), atom))
                inner[tuple(sorted(ranked[2:]))][Monomial(factors, tuple(sorted(ranked[:2])))] = (
                    weight
                )
        outer = {
            Monomial((), tuple(sorted([*atoms, self.add_node(Sum(part))]))): 1.0 + 0j
            for atoms, part in inner.items()
        }
        return low_degree | self.quadratic(outer) if outer else low_degree

    def _expanded(self, tree: Expr) -> Polynomial:
        """Apply the first rule that fits the root of the tree, or else make the tree a node."""
        name = type(tree).__name__
        if isinstance(tree, Jet):
            field, axes = tree.partial
            if field not in self._parts:
                operation = self.pde.nonlocals[field]
                faces = boundary_modes(operation) if isinstance(operation, Potential) else []
                trees = (
                    operation.expression.tree,
                    *(condition.value.tree for *_, condition in faces),
                )
                self._parts[field] = [(self._nonlocal(operation, *trees).node, 1.0)]
            plain = {Monomial((), (Atom(k, axes),)): w for k, w in self._parts[field]}
            walls = {place[1:] for place in self.pde.walls if axes == (place[1],) * 2}
            return total([plain, *(self._flux(tree, *face) for face in sorted(walls))])
        if not jets(tree) and len(space_axes(tree)) <= 1:
            return known_factor(tree)
        if tree.is_Add or isinstance(tree, Held):
            return total(map(self.expand, tree.args))
        if tree.is_Mul:
            return reduce(self.product, map(self.expand, tree.args))
        if tree.is_Pow and tree.exp == 2 and is_long_linear_form(base := self.expand(tree.base)):
            return {Monomial((), (self.as_atom(base),) * 2): 1.0}
        if tree.is_Pow and 0 < tree.exp <= MOST_POWER:
            return reduce(self.product, [self.expand(tree.base)] * int(tree.exp))
        if name == "and":
            return reduce(self.product, [self.expand(_truth(part)) for part in tree.args])
        if name == "where" and all(part.is_Number for part in tree.args[1:]):
            condition, chosen, other = tree.args
            return self.expand(_truth(condition) * (chosen - other) + other)
        if not jets(tree) and (name == "exp" or tree.is_Pow):
            count = len(self.nodes)
            inner = self.expand(tree.args[0])
            found = self._exponential(inner) if name == "exp" else known_power(inner, int(tree.exp))
            if found and len(self.nodes) == count:
                return found
        self.unseparated.append(tree)
        reduction = as_reduction(tree)
        return single(self.add_node(reduction) if reduction else self._pointwise(tree))

    def product(self, left: Polynomial, right: Polynomial) -> Polynomial:
        """Multiply out. If that would give too many terms, the longer sum becomes a node first."""
        left, right = sorted([left, right], key=len)
        if len(left) > 1 and len(left) * len(right) > MOST_PRODUCTS:
            right = single(self.add_node(Sum(self.quadratic(right))))
        return total(
            {monomial_product(a, b): v * w} for a, v in left.items() for b, w in right.items()
        )

    def _exponential(self, exponent: Polynomial) -> Polynomial | None:
        """Separate exp(Σ gₖ(xₖ)) = Π exp(gₖ(xₖ)), or return None if the exponent is no such sum.

        If a factor could overflow, the gₖ get equal maxima, by constants that sum to zero.
        """
        if any(atoms or sum(k != TIME for k, _ in factors) > 1 for factors, atoms in exponent):
            return None
        parts = defaultdict(list)
        for (factors, _), weight in exponent.items():
            term = math.prod((tree for _, tree in factors), start=constant(weight.real))
            parts[factors[-1][0] if factors else TIME].append(term)
        sums = {axis: Add(*terms) for axis, terms in parts.items()}
        peaks = {axis: self._peak(tree) for axis, tree in sums.items()}
        if max(peaks.values(), default=0.0) > LARGE_EXPONENT:
            level = sum(peaks.values()) / len(peaks)
            sums = {axis: tree + constant(level - peaks[axis]) for axis, tree in sums.items()}
        leaves = (known_factor(apply("exp", tree)) for tree in sums.values())
        return reduce(self.product, leaves, known_factor(ONE))

    def _peak(self, tree: Expr) -> float:
        """The largest sampled value of a known function of one axis and time."""
        pde = self.pde
        lines = {
            k: np.linspace(pde.axes[k].low, pde.axes[k].high, PEAK_POINTS) for k in space_axes(tree)
        }
        x = [lines.get(k, 0.0) for k in range(pde.dimension)]
        values = formula(tree)(x, np.linspace(pde.start, pde.end, PEAK_TIMES)[:, None], np)
        return float(np.max(np.nan_to_num(values, posinf=0.0, neginf=0.0)))

    def _new_pointwise(self, tree: Expr) -> Atom:
        """Add a node for a tree that is evaluated point by point, in a cross approximation.

        Its arguments are the fields' derivatives, and long sums, as in |∇u| or log(1 + |x|²).
        """
        found: dict[Expr, None] = {}

        def visit(node: Expr) -> None:
            if isinstance(node, Jet) or (node.is_Add and self._is_long_sum(node)):
                found[node] = None
            elif jets(node) or len(space_axes(node)) > 1:
                for part in node.args:
                    visit(part)

        for part in tree.args:
            visit(part)
        names = {
            part: part if isinstance(part, Jet) else jet(f"#{k}") for k, part in enumerate(found)
        }
        arguments = {name.partial: self.as_atom(self.expand(part)) for part, name in names.items()}
        return self.add_node(Pointwise(Program({"": tree.xreplace(names)}), arguments))

    def _nonlocal(self, operation: Integral | Potential | Face, *trees: Expr) -> Atom:
        """Add a node for an operation on the trees, whose products of atoms become nodes first."""
        operands = []
        for polynomial in map(self.expand, trees):
            higher = {m: w for m, w in polynomial.items() if len(m.atoms) > 1}
            lower = {m: w for m, w in polynomial.items() if m not in higher}
            operands.append(lower | single(self.as_atom(higher)) if higher else lower)
        return self.add_node(Nonlocal(operation, tuple(operands)))

    def _flux(self, second: Jet, axis: int, side: int) -> Polynomial:
        """What an axis's second derivative leaves out on a `natural` face: the wanted outward
        derivative as a source there, or for a field with another condition, its own."""
        slope = jet(second.field, (axis,), second.time_order)
        tree = self.pde.walls.get((second.partial[0], axis, side), slope)
        return self.face_source((1 if side else -1) * tree, axis, side)

    def face_source(self, tree: Expr, axis: int, side: int) -> Polynomial:
        """A source that lies on a face of the box, with this strength for a unit of area."""
        ends = self.pde.axes[axis]
        on_face = {variable(axis): constant(ends.high if side else ends.low)}
        for symbol in jets(tree):
            name = f"#{symbol.partial, axis, side}".replace(" ", "")
            if name not in self._parts:
                self._parts[name] = [(self._nonlocal(Face(axis, side, False), symbol).node, 1.0)]
            on_face[symbol] = jet(name)
        return single(self._nonlocal(Face(axis, side, True), substitute(tree, on_face)))

    def _is_long_sum(self, tree: Expr) -> bool:
        """Whether it is cheaper as a train than at every point of a cross."""
        if jets(tree):
            return len(jets(tree)) > SHORT_SUM_PARTIALS
        return len(space_axes(tree)) > SHORT_SUM_AXES and not any(
            m.atoms for m in self.expand(tree)
        )

    def as_atom(self, polynomial: Polynomial) -> Atom:
        """The polynomial's only atom if it is no more than that, or else a new node for it."""
        if len(polynomial) == 1:
            [((factors, atoms), weight)] = polynomial.items()
            if weight == 1 and not factors and len(atoms) == 1:
                return atoms[0]
        return self.add_node(Sum(self.quadratic(polynomial)))

    def add_node(self, node: Node) -> Atom:
        self.nodes.append(node)
        return Atom(len(self.nodes) - 1)


def _truth(tree: Expr) -> Expr:
    """The tree as a condition, which is one where it is not zero, and zero elsewhere."""
    logical = type(tree).__name__ in ("and", "or", "<", "<=", ">", ">=", "==", "!=")
    return tree if logical else apply("!=", tree, constant(0))
