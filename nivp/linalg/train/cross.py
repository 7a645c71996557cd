"""Cross approximation: a train for a function that is known only point by point.

After Oseledets and Tyrtyshnikov (2010). The nested index sets are the pivots of a QR
factorization and as many again, drawn by leverage, so each core is a stable least-squares fit
(Cohen and Migliorati 2017).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from nivp.linalg.train.algebra import (
    Measure,
    Train,
    distance,
    norm,
    orthogonalized,
    rank_for,
    ranks,
    reverse,
    tails,
)
from nivp.linalg.train.arrays import pivots, svd

# (the node on each axis, the value of each argument there) -> values. All broadcast together.
Function = Callable[[Sequence[np.ndarray], Sequence[np.ndarray]], np.ndarray]

SPARE, MOST_SPARE = 16, 50  # indices in a set beyond twice the rank
MOST_SWEEPS = 10
AGREEMENT = 10  # two sweeps agree if their distance is below this multiple of the tolerance
# They have stalled if it is this share of the last distance or more, and no longer large.
STALLED_SHARE, LARGE_GAP = 0.2, 0.05
LEAST_PIVOT = 1e-10  # of the largest singular value, in the least-squares fit of a core
CANDIDATES = 20  # for each index of a set: so many of the likeliest are searched for pivots
LEAST_SQUARE = 1e-14  # of the largest: the floor under a function's squared norm on the indices


class _Indices(NamedTuple):
    """K partial multi-indices, on the axes that a sweep has passed."""

    nodes: np.ndarray  # (K, axes)
    mass: np.ndarray  # (J, K): their importance weights in each measure
    basis: np.ndarray  # (K, r): the train's own functions there
    arguments: list[np.ndarray]  # (K, s): those of each argument


def cross(
    function: Function,
    arguments: Sequence[Train],
    guide: Train,
    measure: Measure,
    tolerance: float,
    max_rank: int,
    rng: np.random.Generator,
    spare: int = SPARE,
) -> Train:
    """One sweep of cross approximation, from the first core to the last.

    Args:
        function: What is to be approximated.
        arguments: Trains whose values at each point are passed to it.
        guide: A train like the result. The points on the later axes tell its functions apart.
        measure: That in which the error is small, and from which points are drawn.
        tolerance: The relative error that the choice of the ranks may add.
        max_rank: The greatest of them.
        rng: Draws the points.
        spare: The indices in a set beyond twice the rank.

    Returns:
        A train, from about d n (2 r + spare)² values of the function.
    """
    later, backward = [_origin(measure, arguments)], [reverse(each) for each in arguments]
    for k, core in enumerate(orthogonalized(reverse(guide), measure[::-1])[:-1]):
        later.append(
            _extended(later[-1], core, measure[-1 - k], [b[k] for b in backward], spare, rng)[1]
        )
    before, result = later[0], []
    for k, after in enumerate(reversed(later)):
        cores, weights = [argument[k] for argument in arguments], measure[k]
        values = _fibres(function, before, len(weights[0]), cores, after)
        root = np.sqrt(before.mass.mean(axis=0))
        core = (np.linalg.pinv(root[:, None] * before.basis, LEAST_PIVOT) * root) @ values
        if k < len(later) - 1:
            core = _range(core, weights, after, tolerance / np.sqrt(len(later)), max_rank)
            core, before = _extended(before, core, weights, cores, spare, rng)
        result.append(core)
    return result


def converged_cross(
    function: Function,
    arguments: Sequence[Train],
    measure: Measure,
    tolerance: float,
    max_rank: int,
    rng: np.random.Generator,
) -> Train:
    """Sweep back and forth until two sweeps agree. If they stop coming closer, the index sets
    are missing a rare region, and get more spare indices."""

    def backward(nodes: Sequence[np.ndarray], values: Sequence[np.ndarray]) -> np.ndarray:
        return function(nodes[::-1], values)

    train = [np.ones((weights.shape[1], 1, 1)) for weights in measure]
    gap, spare = np.inf, SPARE
    for sweep in range(MOST_SWEEPS):
        limits = tolerance, max_rank, rng, spare
        if sweep % 2:
            turned = [reverse(each) for each in (*arguments, train)]
            new = reverse(cross(backward, turned[:-1], turned[-1], measure[::-1], *limits))
        else:
            new = cross(function, arguments, train, measure, *limits)
        earlier, size = gap, norm(new, measure)
        gap, train = distance(new, train, measure) / size if size else 1.0, new
        stalled = STALLED_SHARE * earlier < gap < LARGE_GAP
        if gap < AGREEMENT * tolerance or (
            stalled and (spare > MOST_SPARE or max_rank in ranks(train))
        ):
            break
        spare *= 2 if stalled else 1
    return train


def _origin(measure: Measure, arguments: Sequence[Train]) -> _Indices:
    one = np.ones((1, 1))
    return _Indices(
        np.zeros((1, 0), int), np.ones((len(measure[0]), 1)), one, [one] * len(arguments)
    )


def _fibres(
    function: Function, before: _Indices, count: int, cores: Sequence[np.ndarray], after: _Indices
) -> np.ndarray:
    """The values (n, K, K′) on every line along the axis that joins two of the indices."""
    nodes = [
        *before.nodes.T[:, None, :, None],
        np.arange(count)[:, None, None],
        *after.nodes.T[::-1, None, None, :],
    ]
    parts = zip(before.arguments, cores, after.arguments, strict=True)
    values = function(nodes, [left @ core @ right.T for left, core, right in parts])
    if not np.isfinite(values).all():
        raise FloatingPointError("the function is not finite at every node")
    return np.broadcast_to(values, (count, len(before.nodes), len(after.nodes)))


def _range(
    core: np.ndarray, weights: np.ndarray, after: _Indices, tolerance: float, max_rank: int
) -> np.ndarray:
    """The leading left singular vectors of the fibres."""
    root = np.sqrt(weights.mean(axis=0))[:, None, None]
    matrix = (root * core * np.sqrt(after.mass.mean(axis=0))).reshape(-1, core.shape[2])
    left, values, _ = svd(matrix)
    rank = min(rank_for(values, tolerance * tails(values)[0]), max_rank)
    return left[:, :rank].reshape(*core.shape[:2], rank) / root


def _extended(
    before: _Indices,
    core: np.ndarray,
    weights: np.ndarray,
    arguments: Sequence[np.ndarray],
    spare: int,
    rng: np.random.Generator,
) -> tuple[np.ndarray, _Indices]:
    """The core, made orthonormal on all extensions of the indices, and a choice among those."""
    rank = core.shape[2]
    mass = (weights[:, :, None] * before.mass[:, None, :]).reshape(len(weights), -1)
    basis, mean = (before.basis @ core).reshape(-1, rank), mass.mean(axis=0)
    weighted = np.sqrt(mean)[:, None] * basis
    squares, vectors = np.linalg.eigh(weighted.conj().T @ weighted)
    normal = vectors / np.sqrt(np.maximum(squares, LEAST_SQUARE * squares[-1] + 1e-300))
    weighted = weighted @ normal
    # Half of the draws follow the measure alone, to find what the functions so far miss.
    chance = ((np.abs(weighted) ** 2).sum(axis=1) / rank + mean) / 2 + 1e-300
    count = min(2 * rank + spare, len(mean))
    noise = rng.gumbel(size=len(mean))
    keys = np.log(chance) + noise
    likely = np.argsort(-keys)[: CANDIDATES * count]
    keys[likely[pivots(weighted[likely].T)[:rank]]] = np.inf
    keys[np.argmax(np.log(mass + 1e-300) + noise, axis=1)] = np.inf  # no measure dies out
    chosen = np.argsort(-keys)[:count]
    mass = mass[:, chosen] / (1 if count == len(mean) else np.minimum(count * chance[chosen], 1))
    nodes, rows = np.divmod(chosen, len(before.nodes))
    return core @ normal, _Indices(
        np.column_stack([before.nodes[rows], nodes]),
        mass / mass.sum(axis=1, keepdims=True),
        basis[chosen] @ normal,
        [
            (a[rows, None] @ c[nodes])[:, 0]
            for a, c in zip(before.arguments, arguments, strict=True)
        ],
    )
