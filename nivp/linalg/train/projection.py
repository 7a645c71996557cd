"""The nearest train of given ranks to a sum of terms, by one sweep of alternating least squares.

A guess supplies functions of the later axes, against which the sum is integrated. Each core is
then an orthonormal basis of what that leaves, and the last one the projection on them all. From
the previous state this is a projector-splitting step (Lubich, Oseledets and Vandereycken 2015).
It is exact if the sum has no higher ranks than the guess, and it draws no points.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from nivp.linalg.train.algebra import (
    Measure,
    Train,
    apply_to_core,
    orthogonalized,
    orthonormalize,
    reverse,
    unit,
)
from nivp.linalg.train.arrays import Array, adjoint, product
from nivp.linalg.train.terms import Term, contract_site

LEAST_ENVELOPE = 1e-3  # of its peak: the size of a new function where the train's own vanish


class Space(NamedTuple):
    """Where a train is sought."""

    measure: Measure
    projectors: Sequence[Array | None]  # (n, n), on the functions allowed along each axis

    def reverse(self) -> "Space":
        return Space(self.measure[::-1], self.projectors[::-1])


def project(terms: Sequence[Term], guess: Train, space: Space) -> Train:
    """The orthogonal projection of a sum of terms on a train with the ranks of `guess`.

        core k = Σ over the terms of  L · (the term's site k) · R

    The left environment L holds the term's inner products with the new functions of the earlier
    axes, and the right environment R those with the guess's functions of the later ones.

    Args:
        terms: The sum, which is never formed.
        guess: A train near it, with cores (n, r, r′).
        space: The measure of the inner products, and the functions allowed along each axis.

    Returns:
        A train whose cores are orthonormal, but for the last.
    """
    right_environments = right_environments_of(
        terms, orthogonalized(reverse(guess), space.measure[::-1]), space
    )
    grams, result = unit(space.measure), []
    left_environments = [grams * term.weight for term in terms]
    for k, (weights, projector) in enumerate(zip(*space, strict=True)):
        contracted = [
            contract_site(environment, term.sites[k])
            for environment, term in zip(left_environments, terms, strict=True)
        ]
        core = local_sum(contracted, right_environments[k], projector)
        if k < len(guess) - 1:
            core, _, grams = orthonormalize(core, weights, grams)
            left_environments = update_environments(core, weights, projector, contracted)
        result.append(core)
    return result


def right_environments_of(
    terms: Sequence[Term], backward: Train, space: Space
) -> list[list[Array]]:
    """For each axis, each term's inner products (J, r, S) with the functions of the later axes."""
    reversed_terms = [term.reverse() for term in terms]
    products = [[unit(space.measure)] * len(terms)]
    for k, (core, weights, projector) in enumerate(
        zip(backward[:-1], *space.reverse(), strict=False)
    ):
        pairs = zip(products[-1], reversed_terms, strict=True)
        products.append(
            update_environments(
                core,
                weights,
                projector,
                [contract_site(environment, term.sites[k]) for environment, term in pairs],
            )
        )
    return products[::-1]


def update_environments(
    core: Array, weights: Array, projector: Array | None, contracted: Sequence[Array]
) -> list[Array]:
    """Inner products (J, r′, S′) of a core's functions with each term, after `contract_site`."""
    count, (nodes, _, rank) = len(weights), core.shape
    tests = weights[:, :, None] * core.reshape(nodes, -1)
    tests = adjoint(
        (tests if projector is None else product(projector.T, tests)).reshape(count, -1, rank)
    )
    return [tests @ each.reshape(count, -1, each.shape[3]) for each in contracted]


def local_sum(
    contracted: Sequence[Array], right_environments: Sequence[Array], projector: Array | None
) -> Array:
    """The core (n, r, r′) of the terms' sum, between orthonormal functions of the other axes."""
    parts = [
        _closed(each, right_environment)
        for each, right_environment in zip(contracted, right_environments, strict=True)
    ]
    core = sum(parts[1:], parts[0])
    return core if projector is None else apply_to_core(core, projector)


def _closed(contracted: Array, right_environment: Array) -> Array:
    mixed = contracted[0] if len(contracted) == 1 else contracted.sum(axis=0)
    return (mixed.reshape(-1, mixed.shape[2]) @ right_environment.sum(axis=0).T).reshape(
        *mixed.shape[:2], -1
    )


def padded(train: Train, ranks: Sequence[int], rng: np.random.Generator) -> Train:
    """A guess with at least these ranks: the train's own functions, and random ones after them."""
    result, bonds = [], [1, *ranks, 1]
    for core, left, right in zip(train, bonds, bonds[1:], strict=False):
        nodes, rows, columns = core.shape
        if left > rows or right > columns:
            wider = np.zeros((nodes, max(left, rows), max(right, columns)), core.dtype)
            wider[:, :rows, :columns] = core
            # Like the train's own, the new functions are small where it is.
            envelope = np.sqrt((abs(core) ** 2).sum(axis=(1, 2), keepdims=True))
            peak = envelope.max()
            envelope = envelope + (LEAST_ENVELOPE * peak if peak else 1.0)
            wider[:, rows:] = envelope * rng.standard_normal(wider[:, rows:].shape)
            core = wider
        result.append(core)
    return result
