"""Products of trains that are never formed, since their ranks multiply.

A term is Σ c(x) ∂ᵖu(x) ∂ᵠv(x) in at most two trains. Its coefficients make a train of their own,
whose core (n, P, R, R′) has a matrix for each node and each of P choices of derivatives there.
"""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg

from nivp.linalg.train.algebra import Train, apply_to_core
from nivp.linalg.train.arrays import Array, product

# The factors of one product: (axis, name) for each axis whose factor is not the identity, in order.
Word = tuple[tuple[int, Hashable], ...]
DEPENDENT = 1e-12  # the pivot, in an equilibrated matrix, below which a column adds no rank


class Site(NamedTuple):
    """One axis of a term."""

    coefficients: Array | None  # None for a plain train
    factors: tuple[Array, ...]  # cores (n, P, r, r′), differentiated; (n, r, r′) in a plain train


class Term(NamedTuple):
    weight: complex
    sites: Sequence[Site]

    def times(self, factor: complex) -> "Term":
        return Term(self.weight * factor, self.sites)

    def reverse(self) -> "Term":
        sites = [
            Site(None if c is None else c.mT, tuple(core.mT for core in factors))
            for c, factors in reversed(self.sites)
        ]
        return Term(self.weight, sites)


def plain(train: Train, weight: complex = 1.0) -> Term:
    return Term(weight, [Site(None, (core,)) for core in train])


def kronecker_sum(matrices: Sequence[Array], train: Train) -> Term:
    """Σₖ matrices[k] along axis k, on a train: an operator of rank two."""
    pairs = enumerate(zip(matrices, train, strict=True))
    return Term(1.0, [kronecker_site(m, core, k, len(train)) for k, (m, core) in pairs])


def kronecker_site(matrix: Array, core: Array, k: int, dimension: int) -> Site:
    pattern = np.array([np.eye(2), np.eye(2, k=1)])[:, : 2 if k else 1, k == dimension - 1 :]
    both = (core, apply_to_core(core, matrix))
    return Site(np.broadcast_to(pattern, (len(core), *pattern.shape)), (np.stack(both, axis=1),))


def contract_site(environment: Array, site: Site) -> Array:
    """Multiply a left environment into a term's core on the next axis.

        T[j, i, a, (w′, b′, c′)] = Σ L[j, a, (w, b, c)] C[i, p, w, w′] U[i, p, b, b′] V[i, p, c, c′]

    Args:
        environment: L, (J, a, S), for the J measures of a mixture. S runs over the ranks w of the
            coefficients and those of each factor.
        site: The coefficients C, and the factors U and V. Either of C and V may be absent.

    Returns:
        T, (J, n, a, S′). The cost is of third order in the ranks with one factor, and of fourth
        with two.
    """
    if site.coefficients is None:
        return environment[:, None] @ site.factors[0]
    (count, rows, _), (nodes, choices, rank, _) = environment.shape, site.coefficients.shape
    mixing = site.coefficients.reshape(nodes, choices * rank, -1).mT
    first, *others = site.factors
    environment = environment.reshape(count * rows, rank, first.shape[2], -1).transpose(3, 1, 0, 2)
    rest = environment.reshape(-1, first.shape[2]) @ first
    if not others:
        rest = product(mixing, rest.reshape(nodes, choices * rank, -1))
        rest = rest.reshape(nodes, -1, count, rows, first.shape[3]).transpose(2, 0, 3, 1, 4)
    else:
        rest = rest.reshape(nodes, choices, len(environment), -1).mT @ others[0]
        rest = product(mixing, rest.reshape(nodes, choices * rank, -1))
        rest = rest.reshape(nodes, mixing.shape[1], count, rows, -1).transpose(2, 0, 3, 1, 4)
    return rest.reshape(count, nodes, rows, -1)


def integral_of_terms(terms: Sequence[Term], rules: Sequence[Array]) -> complex:
    """The sum of the terms over all nodes, with the weights (n,) of each axis."""
    total = 0j
    for term in terms:
        row = np.ones((1, 1, 1))
        for site, rule in zip(term.sites, rules, strict=True):
            row = (rule @ contract_site(row, site)[0, :, 0])[None, None]
        total += complex(term.weight * row.sum())
    return total


def sum_of_products(
    words: Mapping[Word, complex], dimension: int
) -> list[tuple[list[Hashable], np.ndarray]]:
    """A sum of products of named factors as a train of the least ranks, exactly.

    Each axis gets its names, with None for the identity, and a core (names, R, R′). At each bond
    the distinct remainders of the words are the columns of a matrix, of which an interpolative
    decomposition keeps the independent ones (after Ren, Li, Jiang and Shuai 2020).
    """
    rests, carried, result = list(words), np.array([list(words.values())]), []
    for axis in range(dimension):
        names: dict[Hashable, int] = {}
        following: dict[Word, int] = {}
        rows, columns = [], []
        for rest in rests:
            name, rest = (rest[0][1], rest[1:]) if rest and rest[0][0] == axis else (None, rest)
            rows.append(names.setdefault(name, len(names)))
            columns.append(following.setdefault(rest, len(following)))
        block = np.zeros((len(names), len(carried), len(following)), carried.dtype)
        block[rows, :, columns] = carried.T
        kept, carried = _independent_columns(block.reshape(-1, len(following)))
        result.append((list(names), block[:, :, kept]))
        rests = list(following)
    return result


def _independent_columns(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Columns `kept` and X with matrix = matrix[:, kept] X, whatever the scales of its entries."""
    matrix = matrix / np.maximum(np.abs(matrix).max(axis=1, keepdims=True), 1e-300)
    sizes = np.abs(matrix).max(axis=0)
    sizes[sizes == 0] = 1
    triangle, order = scipy.linalg.qr(matrix / sizes, mode="r", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(triangle)) > DEPENDENT))
    if not rank:
        return order[:1], np.zeros((1, len(order)))
    mix = np.empty((rank, len(order)), matrix.dtype)
    mix[:, order] = scipy.linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    mix[np.abs(mix) < DEPENDENT] = 0
    return order[:rank], mix * sizes / sizes[order[:rank], None]
