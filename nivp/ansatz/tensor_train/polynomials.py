"""Sums of products, whose known factors each depend on one axis.

    f = Σₘ weightₘ · Πₖ aₘₖ(xₖ, t) · Πⱼ ∂^αₘⱼ vₘⱼ

The sum is a `Polynomial`, each product a `Monomial`, and each derivative ∂^α v an `Atom`. Such a
sum acts on tensor trains core by core. Each v is a *node* of the graph of the computation, and not
of a quadrature: an unknown, or a part of the expression that does not separate. That part is
computed as a train, by cross approximation if need be, and then stands beside the unknowns.

This module is symbolic. separation.py makes such sums, and evaluation.py puts in the numbers.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from sympy import Expr, Mul

from nivp.ansatz.tensor_train.reductions import Reduction
from nivp.problem.language.program import Program
from nivp.problem.language.trees import (
    ONE,
    TIME,
    Held,
    Variable,
    hold,
    outline,
    whole_power,
)
from nivp.problem.model import Formula, Integral, Partial, Potential

LONG_FORM = 12  # terms, from which a linear form is rounded before it is squared
CANCELLED = 1e-14  # a sum of weights below this share of the largest one counts as zero


class Atom(NamedTuple):
    """A derivative of a field or of another node."""

    node: int
    axes: tuple[int, ...] = ()


class Monomial(NamedTuple):
    """A product of known factors, each of one axis, and of atoms."""

    factors: tuple[tuple[int, Expr], ...] = ()  # by rising axis, TIME first; any may depend on t
    atoms: tuple[Atom, ...] = ()  # in order

    @property
    def coefficient(self) -> Expr:
        return Mul(*(tree for _, tree in self.factors))


Polynomial = dict[Monomial, complex]  # the weight of each monomial


@dataclass(frozen=True, eq=False)
class Sum:
    """A node that is a polynomial of at most second degree in earlier nodes."""

    polynomial: Polynomial


@dataclass(frozen=True, eq=False)
class Squares(Sum):
    """A sum that is cheaper as Σⱼ weights[j] forms[j]², for forms that are linear in one node."""

    forms: tuple[Polynomial, ...]
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class Pointwise:
    """A node that is any function of position, time and real arguments."""

    function: Program[str] | Formula
    arguments: Mapping[Partial, Atom]


@dataclass(frozen=True, eq=False)
class Conjugate:
    """A node that is the complex conjugate of an unknown."""

    field: int


class Face(NamedTuple):
    """Takes a function's values on a face, or if `source`, makes of those a source on the face."""

    axis: int
    side: int
    source: bool


@dataclass(frozen=True, eq=False)
class Nonlocal:
    """A node that is linear in polynomials of first degree: its expression, and for a potential
    the data of its `boundary_modes`."""

    operation: Integral | Potential | Face
    operands: tuple[Polynomial, ...]


# The first nodes are the fields, and are None.
Node = Sum | Pointwise | Reduction | Conjugate | Nonlocal | None


def total(polynomials: Iterable[Polynomial]) -> Polynomial:
    """Their sum, without the terms that cancel."""
    weights: dict[Monomial, list[complex]] = defaultdict(list)
    for polynomial in polynomials:
        for monomial, weight in polynomial.items():
            weights[monomial].append(weight)
    return {m: sum(w) for m, w in weights.items() if abs(sum(w)) > CANCELLED * max(map(abs, w))}


def is_long_linear_form(polynomial: Polynomial) -> bool:
    """Such as b·∇V for a dense b. It has rank two if V is quadratic, whatever the rank of V."""
    return len(polynomial) >= LONG_FORM and all(len(m.atoms) == 1 for m in polynomial)


def multiple(polynomial: Polynomial, factor: complex) -> Polynomial:
    return {monomial: factor * weight for monomial, weight in polynomial.items()}


def touched(monomial: Monomial) -> frozenset[int]:
    """The axes along which it varies or differentiates."""
    axes = {axis for axis, _ in monomial.factors if axis != TIME}
    return frozenset(axes.union(*(atom.axes for atom in monomial.atoms)))


def degree(polynomial: Polynomial, nodes: Sequence[Node], of_fields: float) -> float:
    """A bound on its total degree in x, if the fields have this one. Infinite for no polynomial."""

    def of_atom(atom: Atom) -> float:
        node = nodes[atom.node]
        if node is None or isinstance(node, Conjugate):
            return of_fields - len(atom.axes)
        inner = degree(node.polynomial, nodes, of_fields) if isinstance(node, Sum) else math.inf
        return inner - len(atom.axes)

    def of_monomial(monomial: Monomial) -> float:
        atoms = list(map(of_atom, monomial.atoms))
        if min(atoms, default=0) < 0:  # that derivative vanishes
            return 0
        return sum(atoms) + sum(_tree_degree(tree) for _, tree in monomial.factors)

    return max(map(of_monomial, polynomial), default=0)


def _tree_degree(tree: Expr) -> float:
    if not space_axes(tree):
        return 0
    if isinstance(tree, Variable):
        return 1
    if tree.is_Add or isinstance(tree, Held):
        return max(map(_tree_degree, tree.args))
    if tree.is_Mul:
        return sum(map(_tree_degree, tree.args))
    return int(tree.exp) * _tree_degree(tree.base) if tree.is_Pow and tree.exp > 0 else math.inf


def space_axes(tree: Expr) -> set[int]:
    return {s.axis for s in outline(tree).symbols if isinstance(s, Variable)} - {TIME}


def single(atom: Atom) -> Polynomial:
    return {Monomial((), (atom,)): 1.0}


def known_factor(tree: Expr) -> Polynomial:
    """A known function of at most one axis, as a polynomial of one term.

    Its sign and scale go into the weight, so that the parts of a complex term can cancel.
    """
    weight, rest = tree.as_coeff_Mul()
    while isinstance(rest, Held) and rest.args[0].as_coeff_Mul()[0] != 1:
        inner, rest = rest.args[0].as_coeff_Mul()
        weight *= inner
    bare = rest.args[0] if isinstance(rest, Held) else rest
    if bare.is_Add and bare.could_extract_minus_sign():
        weight, bare = -weight, -bare
    rest = hold(bare)
    factors = () if rest is ONE else ((max(space_axes(rest), default=TIME), rest),)
    return {Monomial(factors): float(weight)} if weight != 0 else {}


def known_power(base: Polynomial, exponent: int) -> Polynomial | None:
    """A whole power of a single known product, or None if the base is anything else."""
    if len(base) != 1:
        return None
    [((factors, atoms), weight)] = base.items()
    raised = tuple((axis, whole_power(tree, exponent)) for axis, tree in factors)
    return None if atoms else {Monomial(raised): weight**exponent}


def monomial_product(left: Monomial, right: Monomial) -> Monomial:
    factors = dict(left.factors)
    for axis, tree in right.factors:
        factors[axis] = factors[axis] * tree if axis in factors else tree
    return Monomial(tuple(sorted(factors.items())), tuple(sorted(left.atoms + right.atoms)))
