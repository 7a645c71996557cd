"""Fitting the network to values at samples: Adam, a head solve, and Gauss-Newton iterations."""

import math
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp.paths.network import SkipMlp
from nivp.galerkin import landmarks
from nivp.galerkin.algorithm import solve_head, train
from nivp.galerkin.jacobian import Jacobian
from nivp.linalg.cg import cg
from nivp.settings import Settings

CHUNK = 1024  # samples whose factors of J are multiplied at once
CANDIDATES = 4  # chunks, from which the preconditioner chooses its rows
REBUILD = 6  # iterations after which it chooses them anew
HEAD_RIDGE = 1e-8  # the regularisation of the head solve, over the trace of its matrix
FIRST_DAMPING = 1e-6  # Levenberg's, as a share of the largest eigenvalue of JᵀJ
DAMPING_FALL, DAMPING_RISE = 4, 8  # its divisor after an accepted step, and its factor otherwise
MOST_DAMPING = 1.0
PATIENCE = 3  # iterations over which the gain is judged


class Projection(NamedTuple):
    params: np.ndarray
    misfit: float  # root mean square, on the samples
    damping: float  # for the next fit
    iterations: int
    cg_iterations: float  # in one of them, on average
    eigenvalue: float  # the largest of JᵀJ


class Effort(NamedTuple):
    """When the Gauss-Newton iterations end."""

    iterations: int
    misfit: float  # that is small enough
    gain: float  # the share of the misfit that PATIENCE iterations must remove


def adam_fit(
    network: SkipMlp,
    inputs: np.ndarray,
    values: np.ndarray,
    settings: Settings,
    rng: np.random.Generator,
) -> np.ndarray:
    """Parameters from a random start, for inputs (n, inputs) and values (n,) of unit variance."""
    fit, dtype = settings.fit, values.dtype
    norm = math.sqrt(np.mean(np.square(inputs)) * network.inputs)
    params, batch = network.initial(rng, norm).astype(dtype), min(fit.batch, len(values))
    if not fit.steps:
        return params
    rates = fit.learning_rate * np.cos(np.pi / 2 * np.arange(fit.steps) / fit.steps) ** 2
    schedule = rng.integers(len(values) - batch + 1, size=fit.steps), rates.astype(dtype)
    pool, state = (inputs, np.ones(len(values), dtype), values), [params, 0 * params, 0 * params]
    return np.asarray(train(network, batch, pool, state, np.int32(0), schedule)[0][0])


def project(
    network: SkipMlp,
    params: np.ndarray,
    inputs: np.ndarray,
    values: np.ndarray,
    damping: float,
    effort: Effort,
    settings: Settings,
    rng: np.random.Generator,
) -> Projection:
    """Minimise the mean of (N(inputs) − values)² by the method of Levenberg and Marquardt.

    Each iteration is the paper's least-squares problem in the tangent space, with the misfit in the
    place of the rate: (JᵀJ + μ) δ = Jᵀ(values − N), by CG with a Nystrom preconditioner. A second
    solve adds the geodesic acceleration (Transtrum and Sethna 2012), which follows the network's
    curvature. A head solve comes last, so that the misfit has no mean and no linear trend.

    Args:
        network: N.
        params: Where to start.
        inputs: (n, inputs), for n a multiple of CHUNK.
        values: (n,), of about unit variance. Their type is that of the products with J.
        damping: μ to start with, as a share of the largest eigenvalue of JᵀJ.
        effort: When to stop.
        settings: Give the rank of the preconditioner, CG's limits and the least μ.
        rng: Chooses the preconditioner's rows.
    """
    evolve, dtype, root = settings.evolve, values.dtype, len(values) ** -0.5
    weights = np.full((len(values) // CHUNK, CHUNK), root, dtype)
    features, wanted = inputs.reshape(*weights.shape, -1), weights * values.reshape(weights.shape)
    start, features, weights, wanted = jax.device_put(
        (params.astype(dtype), features, weights, wanted)
    )
    jacobian = Jacobian(start, features, weights, network, roomy=True)
    candidates = min(CANDIDATES, len(weights)) * CHUNK
    rank = min(evolve.rank, network.size, candidates)
    residual, limits = _residual(jacobian, wanted), (evolve.cg_tolerance, evolve.cg_iterations)
    misfits, eigenvalue = [_norm(residual)], math.nan
    cg_counts: list[int] = []
    while len(cg_counts) < effort.iterations and misfits[-1] > effort.misfit:
        if len(misfits) > PATIENCE and misfits[-1] > (1 - effort.gain) * misfits[-1 - PATIENCE]:
            break
        if len(cg_counts) % REBUILD == 0:
            rows = _landmarks(jacobian, rng.gumbel(size=candidates), rank)
        kept, inverse = _linearised(jacobian, rows, damping)
        change, count = _solve(kept, inverse, residual, *limits)
        acceleration, _ = _solve(kept, inverse, _second_derivative(jacobian, change), *limits)
        moved = np.asarray(jacobian.params) + np.asarray(change) - np.asarray(acceleration) / 2
        trial = replace(jacobian, params=jnp.asarray(moved))
        trial_residual = _residual(trial, wanted)
        cg_counts.append(int(count))
        if _norm(trial_residual) < misfits[-1]:
            jacobian, residual, eigenvalue = trial, trial_residual, float(inverse.largest)
            misfits.append(_norm(trial_residual))
            damping = max(damping / DAMPING_FALL, evolve.regularization)
        else:
            damping = min(damping * DAMPING_RISE, MOST_DAMPING)
    if settings.fit.head:
        jacobian = replace(jacobian, params=_with_head(jacobian, wanted))
    return Projection(
        np.asarray(jacobian.params, float),
        _norm(_residual(jacobian, wanted)),
        damping,
        len(cg_counts),
        float(np.mean(cg_counts or [0])),
        eigenvalue,
    )


def _in_double(jacobian: Jacobian) -> Jacobian:
    return jax.tree.map(lambda array: array.astype(float), jacobian)


@jax.jit
def _residual(jacobian: Jacobian, wanted: Array) -> Array:
    return wanted - jacobian.outputs(jacobian.params)


def _norm(values: Array) -> float:
    return float(np.linalg.norm(np.asarray(values, float)))


@jax.jit
def _with_head(jacobian: Jacobian, wanted: Array) -> Array:
    return solve_head(_in_double(jacobian), wanted, HEAD_RIDGE).astype(wanted.dtype)


@partial(jax.jit, static_argnames="rank")
def _landmarks(jacobian: Jacobian, noise: Array, rank: int) -> landmarks.Landmarks:
    return landmarks.build(_in_double(jacobian), noise, rank)


@jax.jit
def _linearised(
    jacobian: Jacobian, rows: landmarks.Landmarks, damping: float
) -> tuple[Jacobian, landmarks.Inverse]:
    """J with its factors, and the preconditioner for JᵀJ + μ."""
    near = rows.at(_in_double(jacobian))
    return jacobian.kept(), near.inverse(damping * near.largest)


@jax.jit
def _solve(
    jacobian: Jacobian, inverse: landmarks.Inverse, values: Array, tolerance: float, most: int
) -> tuple[Array, Array]:
    """(JᵀJ + μ)⁻¹ Jᵀ values, and CG's iterations. Only the products with J may be in float32."""
    change, info = cg(
        lambda v: jacobian.normal(v) + inverse.shift * v,
        jacobian.transpose(values.astype(float)),
        tolerance=tolerance,
        max_iterations=most,
        preconditioner=inverse.apply,
    )
    return change.astype(values.dtype), info.iterations


@jax.jit
def _second_derivative(jacobian: Jacobian, change: Array) -> Array:
    """∂²N/∂θ²[change, change], weighted like J."""

    def slope(params: Array) -> Array:
        return replace(jacobian, params=params).apply(change)

    return jax.jvp(slope, (jacobian.params,), (change,))[1]
