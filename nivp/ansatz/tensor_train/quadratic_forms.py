"""Finds a dense quadratic form in the derivatives of a field, and writes it as a sum of squares.

The Hamiltonian ∇Vᵀ Q ∇V of a control problem is one. Taken as it stands, it is an operator of rank
about d on a product of two trains. With Q = Σⱼ λⱼ qⱼ qⱼᵀ, each qⱼ · ∇V is rounded before it is
squared, and all of them share one train.
"""

from collections import defaultdict

import numpy as np

from nivp.ansatz.tensor_train.polynomials import (
    Atom,
    Monomial,
    Polynomial,
    Squares,
    Sum,
    is_long_linear_form,
)
from nivp.ansatz.tensor_train.separation import Separation

DENSE = 10  # the mean number of entries in a row of Q, above which it counts as dense
NULL = 1e-13  # an eigenvalue of Q below this share of the largest is round-off


def with_squares(polynomial: Polynomial, separation: Separation) -> Polynomial:
    """The same polynomial, in which each dense quadratic form has become a node."""
    by_node: dict[int, Polynomial] = defaultdict(dict)
    for monomial, weight in polynomial.items():
        if len(monomial.atoms) == 2 and not monomial.factors and not weight.imag:
            forms = [_linear_form(atom, separation) for atom in monomial.atoms]
            nodes = {term.atoms[0].node for form in forms for term in form}
            if len(nodes) == 1 and not any(w.imag for form in forms for w in form.values()):
                by_node[nodes.pop()][monomial] = weight
    for part in by_node.values():
        if squares := _squares(part, separation):
            polynomial = {m: w for m, w in polynomial.items() if m not in part}
            polynomial[Monomial((), (separation.add_node(squares),))] = 1.0
    return polynomial


def _linear_form(atom: Atom, separation: Separation) -> Polynomial:
    node = separation.nodes[atom.node]
    if isinstance(node, Sum) and not atom.axes and is_long_linear_form(node.polynomial):
        return node.polynomial
    return {Monomial((), (atom,)): 1.0}


def _squares(products: Polynomial, separation: Separation) -> Squares | None:
    """By the eigenvectors of Q, unless it is so small or sparse that its operator has low rank."""
    pairs = [[_linear_form(atom, separation) for atom in m.atoms] for m in products]
    terms = list(dict.fromkeys(term for pair in pairs for form in pair for term in form))
    place, matrix = {term: k for k, term in enumerate(terms)}, np.zeros((len(terms),) * 2)
    for (left, right), weight in zip(pairs, products.values(), strict=True):
        block = np.ix_([place[term] for term in left], [place[term] for term in right])
        matrix[block] += (weight * np.outer(list(left.values()), list(right.values()))).real
    matrix = (matrix + matrix.T) / 2
    if np.count_nonzero(matrix) <= DENSE * len(terms):
        return None
    values, vectors = np.linalg.eigh(matrix)
    kept = np.abs(values) > NULL * np.abs(values).max()
    forms = tuple(dict(zip(terms, vector.tolist(), strict=True)) for vector in vectors.T[kept])
    return Squares(products, forms, values[kept])
