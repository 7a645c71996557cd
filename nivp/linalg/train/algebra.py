"""Sums, inner products and rounding of tensor trains.

A train is a list of cores (n, r, r′), whose value at nodes (i₁, …, i_d) is G₁[i₁] ⋯ G_d[i_d].
A measure is a list of weights (J, n), one entry an axis. It stands for the equal mixture of J
product measures, since in many dimensions no single product covers both a box and its
surroundings. Orthogonality, norms and singular values are those of the measure.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nivp.linalg.train.arrays import Array, adjoint, cholesky_and_inverse, product, qr, svd

Train = list[Array]
Measure = Sequence[Array]
CANCELLED = 1e-11  # of two squared norms: the least difference that rounding errors leave intact
GRAM_SHIFT = 1e-13  # is added to the diagonal of a Gram matrix, which may be singular


class Truncated(NamedTuple):
    train: Train
    spectra: list[np.ndarray]  # the singular values at each bond, before any was dropped
    # Each core between orthonormal bases of the other axes: all that varies along its own.
    centres: list[Array]


def ranks(train: Train) -> list[int]:
    return [int(core.shape[2]) for core in train[:-1]]


def reverse(train: Train) -> Train:
    """The same function, with its axes in the opposite order."""
    return [core.mT for core in reversed(train)]


def scaled(train: Train, factor: complex) -> Train:
    return [train[0] * factor, *train[1:]]


def apply_to_core(core: Array, matrix: Array) -> Array:
    """Apply a matrix (m, n) to the nodes of a core."""
    return product(matrix, core.reshape(len(core), -1)).reshape(-1, *core.shape[1:])


def apply_to_cores(train: Train, matrices: Sequence[Array | None]) -> Train:
    """Apply a Kronecker product, given its factors. None is the identity."""
    pairs = zip(train, matrices, strict=True)
    return [core if matrix is None else apply_to_core(core, matrix) for core, matrix in pairs]


def add(*trains: Train) -> Train:
    """The exact sum, whose ranks are the sums of theirs."""
    if len(trains) == 1 or len(trains[0]) == 1:
        return [sum(cores[1:], cores[0]) for cores in zip(*trains, strict=True)]
    last = len(trains[0]) - 1
    total = []
    for k, cores in enumerate(zip(*trains, strict=True)):
        if 0 < k < last:
            ends = np.cumsum([core.shape[2] for core in cores])
            cores = tuple(
                np.pad(core, ((0, 0), (0, 0), (end - core.shape[2], ends[-1] - end)))
                for core, end in zip(cores, ends, strict=True)
            )
        total.append(np.concatenate(cores, axis=1 if k else 2))
    return total


def real_part(train: Train) -> Train:
    """Re G₁ ⋯ G_d in real cores of twice the rank, as z ↦ [[Re z, Im z], [−Im z, Re z]]."""
    if not any(map(np.iscomplexobj, train)):
        return train
    cores = [np.block([[core.real, core.imag], [-core.imag, core.real]]) for core in train]
    cores[0] = cores[0][:, :1]
    return [*cores[:-1], cores[-1][:, :, :1]]


def entries(train: Train, rows: Sequence[np.ndarray]) -> np.ndarray:
    """The values (p,) at points, given each axis's map (p, n) from its nodes to the points."""
    left = np.ones((len(rows[0]), 1, 1))
    for core, row in zip(train, rows, strict=True):
        left = left @ apply_to_core(np.asarray(core), row)
    return left[:, 0, 0]


def unit(measure: Measure) -> Array:
    """The inner products (J, 1, 1) of functions of no axis."""
    count = len(measure[0])
    return np.full((count, 1, 1), 1 / count)


def overlap(core: Array, weights: Array, other: Array, before: Array) -> Array:
    """Σᵢ weights[j, i] core[i]ᴴ before[j] other[i]: inner products (J, r, s), one axis on."""
    count = len(weights)
    tests = (weights[:, :, None, None] * core).reshape(count, -1, core.shape[2])
    return adjoint(tests) @ (before[:, None] @ other).reshape(count, -1, other.shape[2])


def inner(left: Train, right: Train, measure: Measure) -> complex:
    products = unit(measure)
    for a, weights, b in zip(left, measure, right, strict=True):
        products = overlap(a, weights, b, products)
    return complex(products.sum())


def orthonormalize(core: Array, weights: Array, grams: Array) -> tuple[Array, Array, Array]:
    """core = Q R, with the functions of this axis and all before it orthonormal in Q.

    Args:
        core: (n, r, r′).
        weights: Those of the nodes in each of J measures, (J, n).
        grams: The inner products (J, r, r) of the functions of the earlier axes in each measure.
            They sum to the identity.

    Returns:
        Q (n, r, s), R (s, r′), and the inner products (J, s, s) of Q's functions.
    """
    root = np.sqrt(weights.sum(axis=0) / len(weights))[:, None, None]
    basis, triangle = qr((root * core).reshape(-1, core.shape[2]))
    basis, identity = basis.reshape(*core.shape[:2], -1) / root, np.eye(len(triangle))
    if len(weights) == 1:
        return basis, triangle, identity[None]
    grams = overlap(basis, weights, basis, grams)
    # Some products of the functions before with a node have no weight in any of the measures.
    factor, inverse = cholesky_and_inverse(grams.sum(axis=0) + GRAM_SHIFT * identity)
    return basis @ inverse, factor @ triangle, adjoint(inverse) @ grams @ inverse


def orthogonalized(train: Train, measure: Measure) -> Train:
    """The same function, with all cores but the last orthonormal."""
    result, core, grams = [], train[0], unit(measure)
    for following, weights in zip(train[1:], measure, strict=False):
        basis, triangle, grams = orthonormalize(core, weights, grams)
        result.append(basis)
        core = triangle @ following
    return [*result, core]


def norm(train: Train, measure: Measure) -> float:
    """By orthogonalization, which keeps its digits where the train is a small difference."""
    train = orthogonalized(train, measure)
    return float(np.sqrt(abs(inner(train, train, measure))))


def truncate_orthogonal(
    train: Train, measure: Measure, keep: Callable[[int, np.ndarray], int]
) -> Truncated:
    """TT-SVD rounding of an `orthogonalized` train (Oseledets 2011, algorithm 2).

    `keep(bond, singular values)` gives each new rank. The error is at most the root sum of
    squares of all the singular values that are dropped.
    """
    backward, spectra, centres, result = reverse(train), [], [], []
    core, grams = backward[0], unit(measure)
    for k, following in enumerate(backward[1:], 1):
        centres.append(core)
        basis, triangle, grams = orthonormalize(core, measure[-k], grams)
        left, values, right = svd(triangle)
        spectra.append(np.asarray(values))
        rank = keep(len(train) - 1 - k, spectra[-1])
        left = left[:, :rank]
        result.append(basis @ left)
        core, grams = (values[:rank, None] * right[:rank]) @ following, adjoint(left) @ grams @ left
    return Truncated(reverse([*result, core]), spectra[::-1], reverse([*centres, core]))


def tails(values: np.ndarray) -> np.ndarray:
    """The root sum of squares of the singular values from each one on."""
    return np.hypot.accumulate(values[::-1])[::-1]


def rank_for(values: np.ndarray, error: float) -> int:
    """The least rank that drops no more than `error`."""
    return max(int(np.sum(tails(values) > error)), 1)


def truncate(
    train: Train, measure: Measure, tolerance: float, max_rank: int | None = None
) -> Train:
    """A train of the least ranks within a relative tolerance, or of `max_rank`."""
    share = tolerance / np.sqrt(max(len(train) - 1, 1))

    def keep(bond: int, values: np.ndarray) -> int:
        return min(rank_for(values, share * tails(values)[0]), max_rank or len(values))

    return truncate_orthogonal(orthogonalized(train, measure), measure, keep).train


def truncate_to_ranks(
    train: Train, measure: Measure, max_rank: Sequence[int], error: float = 0.0
) -> Train:
    """The nearest train of at most these ranks, less what weighs under `error` at a bond."""

    def keep(bond: int, values: np.ndarray) -> int:
        return min(max_rank[bond], rank_for(values, error) if error else len(values))

    return truncate_orthogonal(orthogonalized(train, measure), measure, keep).train


def centres(train: Train, measure: Measure) -> list[Array]:
    """Each core between orthonormal bases of the other axes, from an `orthogonalized` train."""
    backward, found = reverse(train), []
    core, grams = backward[0], unit(measure)
    for following, weights in zip(backward[1:], measure[::-1], strict=False):
        found.append(core)
        _, triangle, grams = orthonormalize(core, weights, grams)
        core = triangle @ following
    return reverse([*found, core])


def distance(left: Train, right: Train, measure: Measure) -> float:
    """|left − right|. Inner products give it cheaply, unless they cancel to too few digits."""
    squares = abs(inner(left, left, measure)) + abs(inner(right, right, measure))
    difference = squares - 2 * inner(left, right, measure).real
    if difference > CANCELLED * squares:
        return float(np.sqrt(difference))
    return norm(add(left, scaled(right, -1)), measure)


def integral(train: Train, rules: Sequence[Array]) -> complex:
    """The sum over all nodes, with the weights (n,) of each axis."""
    return complex(entries(train, [rule[None] for rule in rules])[0])


def with_added_integral(
    train: Train, rules: Sequence[Array], measure: Measure, amount: float, most: float
) -> Train:
    """The nearest train with the same functions on both sides of its widest bond, whose `integral`
    is greater by `amount`.

    Between orthonormal functions with the integrals l and r, the bond's matrix gains
    amount · l rᵀ / (|l| |r|)².

    Args:
        train: A real train.
        rules: The weights of the integral.
        measure: That in which it is nearest.
        amount: What is to be added.
        most: The greatest norm of the change. It may then add less than the amount.
    """
    if len(train) == 1:
        return train
    bond = int(np.argmax(ranks(train))) + 1
    sides = []
    for cores, axes in (
        (train[:bond], slice(bond)),
        (reverse(train[bond:]), slice(None, bond - 1, -1)),
    ):
        *basis, last = orthogonalized([*cores, np.eye(cores[-1].shape[2])[None]], measure[axes])
        sums = np.ones((1, 1))
        for core, rule in zip(basis, rules[axes], strict=True):
            sums = sums @ apply_to_core(core, rule[None])[0]
        sides.append((basis, last[0], sums[0]))
    (left, to_left, left_sums), (right, to_right, right_sums) = sides
    direction = np.outer(left_sums, right_sums)
    if not (length := np.linalg.norm(direction)):
        return train
    matrix = to_left @ to_right.T + np.clip(amount / length, -most, most) * direction / length
    return [*left[:-1], left[-1] @ matrix, *reverse(right)]
