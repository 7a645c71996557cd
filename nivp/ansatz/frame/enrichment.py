"""Enlarging a frame network by the interaction units, or the MLP, that best fit a residual."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.frame.interactions import halves
from nivp.ansatz.frame.layout import FieldModel
from nivp.ansatz.frame.samples import Sample
from nivp.ansatz.frame.tangent import tangent_of
from nivp.galerkin.algorithm import adam
from nivp.settings import Fit, Network

# The standard errors by which a unit must stand out. Some 200,000 are tested at once.
SIGNIFICANCE = 4.5
CHUNK = 1024  # points at which the units are formed at once
# The highest degree on half of the axes of a unit in the exponent. More blow up in the tails.
EXPONENT_DEGREE = 8
# m is this many times the MLP's distance from its anchor, so the weights move in a range where
# the MLP is nearly linear in them, and curvature does not limit the step.
MLP_GAIN = 10.0
SPARE_SHARE = 0.1  # of m₂ beside m₁, where the factors hold most of the solution
HELD_OUT_EVERY = 5  # one point in so many is kept out of the MLP's training, to measure its error


def with_interactions(
    model: FieldModel, wanted: Sample, network: Network, least: float
) -> tuple[FieldModel, float]:
    """Add the interaction units that correlate best with a wanted change, with weights of zero.

    At most half of the free places are filled, so that some are left for later.

    Args:
        model: The network. Its values do not change.
        wanted: The change r, on weighted points.
        network: Its `interactions` is the number of places for units.
        least: A unit φ is taken only if |⟨r, φ⟩| / |φ| exceeds this.

    Returns:
        The larger model, and the root sum of squares of those components. That is the norm of the
        part of r that the new units can supply, if they are orthogonal.
    """
    shape, (left, right) = model.shape, halves(wanted.points.shape[1])
    if not (capacity := network.interactions):
        return model, 0.0
    if shape.logarithmic:
        left, right = (half[half.sum(axis=1) <= EXPONENT_DEGREE] for half in (left, right))
    if shape.terms is None:
        terms, used = np.zeros((capacity, left.shape[1]), int), np.zeros(capacity, bool)
    else:
        terms, used = shape.terms.copy(), shape.used.copy()
    supply = _supply(model, wanted, left, right)
    if shape.logarithmic:  # the factors hold all that depends on one axis alone
        supply[(left > 0).sum(axis=1)[:, None] + (right > 0).sum(axis=1) < 2] = 0
    best = np.argsort(-supply, axis=None)[: len(terms)]
    best = best[supply.flat[best] > least]
    rows, columns = np.unravel_index(best, supply.shape)
    found, known = left[rows] + right[columns], set(map(tuple, terms[used]))
    free = np.flatnonzero(~used)
    new = np.flatnonzero([tuple(term) not in known for term in found])[: (len(free) + 1) // 2]
    if not len(new):
        return model, 0.0
    terms[free[: len(new)]], used[free[: len(new)]] = found[new], True
    params = {"terms": np.zeros(len(terms))} | model.params
    larger = replace(model, shape=shape._replace(terms=terms, used=used), params=params)
    return larger, float(np.linalg.norm(supply.flat[best[new]]))


def _supply(model: FieldModel, wanted: Sample, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """For each candidate unit φ, the component |⟨r, φ⟩| / |φ| of the wanted change r along it.

    This is one selection step of matching pursuit (Mallat and Zhang 1993).

    Args:
        model: The network whose response to a unit is φ.
        wanted: r, on weighted points.
        left, right: The degrees (a, d) and (b, d) of the units on each half of the axes.

    Returns:
        An array (a, b), for the products of the halves. It is zero where the inner product is
        within SIGNIFICANCE standard errors of zero.
    """
    ingredients, (points, roots, change) = tangent_of(model).ingredients, wanted
    inner, variance, squares = np.zeros((3, len(left), len(right)))
    for start in range(0, len(points), CHUNK):
        part = slice(start, start + CHUNK)
        functions, carrier = map(np.asarray, ingredients(model.shape, model.flat, points[part]))
        functions = np.ascontiguousarray(functions.T)
        a = _units(functions, left) * (roots[part] * carrier)
        b, gap = _units(functions, right), roots[part] * change[part]
        inner += (a * gap) @ b.T
        a, b = a**2, b**2
        variance += (a * gap**2) @ b.T
        squares += a @ b.T
    real = inner**2 > SIGNIFICANCE**2 * variance
    return np.where(real, np.abs(inner) / np.sqrt(np.where(real, squares, 1)), 0.0)


def _units(functions: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Πₖ functions[k, degrees[j, k]] for each unit j: (d, degrees, n) -> (units, n)."""
    values = np.ones((len(degrees), functions.shape[-1]))
    for axis in np.flatnonzero(degrees.any(axis=0)):
        values *= functions[axis, degrees[:, axis]]
    return values


def with_correction(
    model: FieldModel, wanted: Sample, fit: Fit, rng: np.random.Generator, apply: bool
) -> tuple[FieldModel, float]:
    """Train an MLP m = (m₁, m₂) to supply a wanted change r, by Adam (Kingma and Ba 2015).

        min Σᵢ wᵢ (g₁ P m₁ + g₂ G m₂ − r)²(xᵢ)

    P and G are the network's `carriers`, and the gains g scale them by the size of r. The trained
    weights become the anchor, at which the MLP adds nothing to the network.

    Args:
        model: A network without an MLP.
        wanted: r, on the points xᵢ with the weights wᵢ.
        fit: Gives the steps, the batch size and the first learning rate.
        rng: For the first weights and the batches.
        apply: Whether the model changes by r. If not, it keeps its values, and gains only the
            MLP's tangent directions.

    Returns:
        The larger model, and the share of r that the MLP misses on held-out points.
    """
    network, (points, roots, change) = model.network, wanted
    carry = jax.jit(jax.vmap(lambda x: network.carriers(model.shape, model.params, x)))
    inputs, carriers = jax.device_get(carry(points))
    size = np.linalg.norm(roots * change)
    lengths = np.linalg.norm(roots[:, None] * carriers, axis=0)
    shares = np.array([1.0, SPARE_SHARE] if lengths[0] > size else [0.0, 1.0])
    gains = shares * size / np.maximum(lengths, 1e-300)
    rows = np.sqrt(len(points)) / size * roots[:, None] * np.c_[carriers * gains, change]
    order = rng.permutation(len(points))
    inputs, rows = inputs[order], rows[order]
    key = jax.random.key(rng.integers(2**31))
    start = network.correction().init(key, inputs[0].astype(np.float32))["params"]
    held_out = len(points) // HELD_OUT_EVERY
    batches = rng.integers(held_out, len(points), (fit.steps, fit.batch), dtype=np.int32)
    rates = fit.learning_rate * np.cos(np.pi / 2 * np.arange(fit.steps) / fit.steps) ** 2

    @jax.jit
    def train(inputs: Array, rows: Array, schedule: tuple) -> tuple[Any, Array]:
        def loss(weights: Any, batch: Any) -> Array:
            supplied = jnp.sum(network.mlp(weights, inputs[batch]) * rows[batch, :2], axis=1)
            return jnp.mean((supplied - rows[batch, 2]) ** 2)

        zero = jax.tree.map(jnp.zeros_like, start)
        (weights, *_), _ = adam(loss, [start, zero, zero], np.int32(0), schedule)
        return weights, jnp.sqrt(loss(weights, slice(held_out)) / jnp.mean(rows[:held_out, 2] ** 2))

    trained, missed = train(np.float32(inputs), np.float32(rows), (batches, np.float32(rates)))
    anchor = jax.tree.map(lambda a: np.asarray(a, float), trained)
    weights = dict(anchor)
    if apply:  # the MLP is linear in its last layer
        last = f"Dense_{model.depth}"
        weights[last] = jax.tree.map(lambda a: a * (1 + 1 / MLP_GAIN), anchor[last])
    shape = model.shape._replace(gains=MLP_GAIN * gains, anchor=anchor)
    return replace(model, shape=shape, params=model.params | {"mlp": weights}), float(missed)
