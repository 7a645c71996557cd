"""Nodes drawn from a train, one axis after another (Dolgov et al. 2020).

Each function takes the weights (n,) of each axis's nodes, and points (N, d) of the unit cube.
"""

from collections.abc import Sequence

import numpy as np

from nivp.linalg.train.algebra import Train, orthogonalized, reverse

NUMBERS = 1 << 21  # in the fibres of one chunk of points


def from_values(train: Train, weights: Sequence[np.ndarray], unit: np.ndarray) -> np.ndarray:
    """Nodes (N, d) with chances ∝ weights × values, for a real train that is nowhere negative."""
    after, fibres = np.ones(1), []
    for core, rule in zip(train[::-1], weights[::-1], strict=True):
        fibres.append(rule[:, None] * (core @ after))
        after = _scaled(fibres[-1].sum(axis=0))
    chosen = np.empty(unit.shape, int)
    for rows in _chunks(len(unit), max(len(core) + core[0].size for core in train)):
        before = np.ones((len(rows), 1))
        for k, (core, fibre) in enumerate(zip(train, fibres[::-1], strict=True)):
            nodes = chosen[rows, k] = _inverse(np.maximum(before @ fibre.T, 0), unit[rows, k])[0]
            before = _scaled((before[:, None] @ core[nodes])[:, 0])
    return chosen


def from_norms(
    train: Train, weights: Sequence[np.ndarray], unit: np.ndarray, power: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes (N, d), each by the L2 norm over all later axes, to this power.

    With the power 2 the chances are exactly ∝ weights × |values|² (Cui and Dolgov 2022). With 1
    they are ∝ weights × |values| at rank one, and at any rank they vanish only where those do.
    Also returned: the logarithm of each node's chance, and what is left of `unit` within each node.
    """
    measure = [rule[None] for rule in weights]
    train = reverse(orthogonalized(reverse(train), measure[::-1]))
    flat = [core.transpose(1, 0, 2).reshape(core.shape[1], -1) for core in train]
    chosen, logs, rests = np.empty(unit.shape, int), np.empty(unit.shape), np.empty(unit.shape)
    for rows in _chunks(len(unit), max(matrix.shape[1] for matrix in flat)):
        before = np.ones((len(rows), 1))
        for k, (matrix, rule) in enumerate(zip(flat, weights, strict=True)):
            fibres = (before @ matrix).reshape(len(rows), len(rule), -1)
            parts = fibres.view(float)
            masses = rule * np.einsum("pnr,pnr->pn", parts, parts) ** (power / 2)
            chosen[rows, k], chances, rests[rows, k] = _inverse(masses, unit[rows, k])
            logs[rows, k] = np.log(chances)
            before = _scaled(fibres[np.arange(len(rows)), chosen[rows, k]])
    return chosen, logs, rests


def _chunks(count: int, size: int) -> list[np.ndarray]:
    return np.array_split(np.arange(count), min(count * size // NUMBERS + 1, count))


def _scaled(rows: np.ndarray) -> np.ndarray:
    """Against overflow along many axes. Only the direction of a row matters."""
    return rows / (np.abs(rows).max(axis=-1, keepdims=True) + 1e-300)


def _inverse(masses: np.ndarray, unit: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each row's cumulative share passes `unit`: the node, its chance, and how far in."""
    masses = np.where(masses.any(axis=1, keepdims=True), masses, 1.0)
    sums, rows = np.cumsum(masses, axis=1), np.arange(len(masses))
    level = unit * sums[:, -1]
    nodes = np.minimum((sums <= level[:, None]).sum(axis=1), masses.shape[1] - 1)
    own = masses[rows, nodes]
    return nodes, own / sums[:, -1], np.clip(1 - (sums[rows, nodes] - level) / own, 0, 1)
