"""Giving a frame network its MLP, with features that suit what the rest of it cannot hold."""

from dataclasses import replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax import Array

from nivp.ansatz.frame.layout import Member
from nivp.settings import Fit

# m is this many times the MLP's distance from its anchor, so the weights move in a range where
# the MLP is nearly linear in them, and curvature does not limit the step.
LEVER = 10.0
SPARE_SHARE = 0.1  # of m₂ beside m₁, where the factors hold most of the solution


def with_correction(
    member: Member,
    points: np.ndarray,
    roots: np.ndarray,
    wanted: np.ndarray,
    fit: Fit,
    rng: np.random.Generator,
    apply: bool,
) -> tuple[Member, float]:
    """Train an MLP with Adam to supply the wanted change; give the share of it that is missed.

    With `apply`, the member changes by that much. Otherwise it keeps its values, and gains only
    the MLP's tangent directions.
    """
    network = member.network
    carry = jax.jit(jax.vmap(lambda x: network.carriers(member.shape, member.params, x)))
    inputs, carriers = jax.device_get(carry(points))
    size = np.linalg.norm(roots * wanted)
    lengths = np.linalg.norm(roots[:, None] * carriers, axis=0)
    separable = lengths[0] > size
    gains = (
        np.array([1.0, SPARE_SHARE] if separable else [0.0, 1.0])
        * size
        / np.maximum(lengths, 1e-300)
    )
    rows = np.sqrt(len(points)) / size * roots[:, None] * np.c_[carriers * gains, wanted]
    order = rng.permutation(len(points))
    inputs, rows = inputs[order], rows[order]
    key = jax.random.key(rng.integers(2**31))
    start = network.correction().init(key, inputs[0].astype(np.float32))["params"]
    held_out = len(points) // 5
    batches = rng.integers(held_out, len(points), (fit.steps, fit.batch), dtype=np.int32)
    optimizer = optax.adam(optax.cosine_decay_schedule(fit.learning_rate, max(fit.steps, 1)))

    def loss(weights: Any, inputs: Array, rows: Array) -> Array:
        supplied = jnp.sum(network.mlp(weights, inputs) * rows[:, :2], axis=1)
        return jnp.mean((supplied - rows[:, 2]) ** 2)

    @jax.jit
    def train(weights: Any, inputs: Array, rows: Array, batches: Array) -> tuple[Any, Array]:
        def step(carried: tuple, batch: Array) -> tuple[tuple, None]:
            weights, moments = carried
            gradient = jax.grad(loss)(weights, inputs[batch], rows[batch])
            updates, moments = optimizer.update(gradient, moments)
            return (optax.apply_updates(weights, updates), moments), None

        (weights, _), _ = jax.lax.scan(step, (weights, optimizer.init(weights)), batches)
        missed = loss(weights, inputs[:held_out], rows[:held_out])
        return weights, jnp.sqrt(missed / jnp.mean(rows[:held_out, 2] ** 2))

    trained, missed = train(start, inputs.astype(np.float32), rows.astype(np.float32), batches)
    anchor = jax.tree.map(lambda a: np.asarray(a, float), trained)
    weights = dict(anchor)
    if apply:  # the MLP is linear in its last layer
        last = f"Dense_{member.depth}"
        weights[last] = jax.tree.map(lambda a: a * (1 + 1 / LEVER), anchor[last])
    shape = member.shape._replace(gains=LEVER * gains, anchor=anchor)
    return replace(member, shape=shape, params=member.params | {"mlp": weights}), float(missed)
