"""One step in u, at given points: Strang's splitting of the diffusion from all else.

    u(t + h) = A(h/2) D(h) A(h/2) u(t) + O(h³)

A follows the characteristics of u_t = b·∇u + R, and D is the mean over the noise. Both read u at
other points (a semi-Lagrangian step), so they need no second derivative and no stability limit.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.mlp.paths.process import Process
from nivp.ansatz.mlp.paths.solution import Model, Solution, with_gradient

BLOCK = 256  # points that are stepped together: they fit in a cache, and share their random frames
PLATEAU = 0.3  # the gradient over the slope nearby, below which a point counts as on a plateau
LEAST_DIRECTIONS = 16  # of the cubature: in few dimensions it averages several frames


class Cubature(NamedTuple):
    """The random numbers of the rule in `diffused`, for r noises and a block of points."""

    frames: np.ndarray  # orthogonal matrices, (m, r, r)
    squares: np.ndarray  # ρ², (m, BLOCK)

    @classmethod
    def drawn(cls, model: Model, rng: np.random.Generator) -> "Cubature":
        rank = len(model.process.noisy)
        count = math.ceil(LEAST_DIRECTIONS / rank) if rank else 0
        frames = np.linalg.qr(rng.standard_normal((count, rank, rank), model.dtype))[0]
        return cls(frames, rng.chisquare(rank + 2, (count, BLOCK)).astype(model.dtype))


class Characteristic(NamedTuple):
    """Where the values at some points come from, and what happens to them on the way."""

    foot: Array  # (d, n)
    steering: Array  # ∂R/∂∇u, which broadcasts against that
    advance: Callable[[Array], Array]  # u at the foot -> u at the point


def stepped(
    solution: Solution, y: np.ndarray, h: float, repeats: int, rng: np.random.Generator
) -> np.ndarray:
    """The mean of `step` over some cubatures, at any whole number of blocks of points (d, n)."""
    model, found = solution.model, []
    typed = model.dtype.type
    for block in np.hsplit(y, y.shape[1] // BLOCK):
        rules = (Cubature.drawn(model, rng) for _ in range(repeats))
        found.append([step(solution, block, typed(h), rule, typed(0.5)) for rule in rules])
    return np.array(found, float).mean(axis=1).ravel()


@jax.jit
def step(solution: Solution, y: Array, h: Array, cubature: Cubature, share: Array) -> Array:
    """u a time h later, before any bound is applied.

    Args:
        solution: u now.
        y: The points, (d, BLOCK).
        h: The step.
        cubature: For the mean over the noise.
        share: The part of A that comes after D. Other values than a half are of first order.

    Returns:
        (BLOCK,) values, whose mean over the cubature's randomness has an error of O(h³).
    """
    early = (1 - share) * h
    outer = characteristic(solution, y, early, h, _first_guess(solution, y))

    def inner(points: Array) -> Array:
        guess = outer.steering
        if guess.ndim:  # the cubature passes several points for each of the block's
            guess = jnp.tile(guess, points.shape[1] // BLOCK)
        own = characteristic(solution, points, 0.0, early, guess)
        return own.advance(solution(own.foot))

    middle = solution.time + h / 2
    return outer.advance(diffused(solution.model.process, inner, outer.foot, middle, h, cubature))


@jax.jit
def walk(solution: Solution, y: Array, h: Array, normal: Array) -> tuple[Array, Array]:
    """One path of `step` from each point: where it ends, (d, n), and the factor (n,) by which the
    step multiplies an error there."""
    outer = characteristic(solution, y, h / 2, h, _first_guess(solution, y))
    middle = shaken(solution.model.process, outer.foot, solution.time + h / 2, h, normal)
    inner = characteristic(solution, middle, 0.0, h / 2, outer.steering)
    u = solution(inner.foot)
    return inner.foot, jax.jvp(lambda u: outer.advance(inner.advance(u)), (u,), (1 + 0 * u,))[1]


def characteristic(
    solution: Solution, y: Array, first: Array | float, last: Array, guess: Array
) -> Characteristic:
    """Follow u_t = b·∇u + R(y, u, ∇u) over a part of a step.

    With p an estimate of the gradient and v = ∂R/∂p there, R(∇u) = R(p) + v·(∇u − p) to first
    order. So along y′ = b + v the value obeys u′ = R(y, u, p) − v·p, and an error of O(h) in p
    leaves the step of second order. In a control problem v is the control, and R − v·p its running
    cost. p is the gradient of the solution as the drift and the guess at v would carry it.

    Args:
        solution: At the start of the step.
        y: The points, (d, n).
        first: Where the part begins, as a time since that start.
        last: Where it ends.
        guess: An estimate of v. It is ignored if the Hamiltonian has a kink, since following it may
            cross a jump of p.
    """
    process, h, lag = solution.model.process, last - first, (first + last) / 2
    t, gradient = solution.time + lag, None
    steering = work = jnp.zeros((), y.dtype)
    if process.steered:
        ahead = 0 if process.kinked else last * guess
        value, gradient = with_gradient(
            lambda y: solution(y + lag * process.drift(y, t) + ahead), y
        )
        if process.kinked and not len(process.noisy):
            reach = last * jnp.linalg.norm(process.steering(y, t, value, gradient), axis=0).max()
            gradient = _off_plateau(
                lambda y: solution(y + lag * process.drift(y, t)), y, gradient, reach
            )
        steering = process.steering(y, t, value, gradient)
        work = jnp.sum(steering * gradient, axis=0)
    middle = y + h / 2 * (process.drift(y, t) + steering)

    def advance(u: Array) -> Array:
        return _runge_kutta(lambda u: process.reaction(middle, t, u, gradient) - work, u, h)

    return Characteristic(y + h * (process.drift(middle, t) + steering), steering, advance)


def diffused(
    process: Process,
    function: Callable[[Array], Array],
    y: Array,
    t: Array,
    h: Array,
    cubature: Cubature,
) -> Array:
    """The mean of a function over dY = σ dW from the points y, after a time h.

    It is the stochastic spherical-radial rule of degree 3 (Genz and Monahan 1999). For a random
    orthonormal frame q of the r noises, and ρ² ~ χ²(r + 2),

        E f ≈ f(y) + Σⱼ [f(y + ρ√h σqⱼ) + f(y − ρ√h σqⱼ) − 2 f(y)] / (2ρ²).

    With constant σ this is unbiased for any h, and exact for cubics. A volatility that varies adds
    the terms of Platen's derivative-free scheme (Kloeden and Platen 1992, section 15.1). That is of
    weak order two if the noises commute, as when each volatility depends on its own axis alone.

    Args:
        process: Gives σ.
        function: (d, m) -> (m,), for m = n or 2n.
        y: The points, (d, n).
        t: The time at which σ is read.
        h: The time for which the noise acts.
        cubature: q and ρ². The rule is averaged over its frames.
    """
    frames, rank, _ = cubature.frames.shape
    if not rank:
        return function(y)
    directions = jnp.einsum("drn,frj->fjdn", process.root(y, t), cubature.frames)
    lengths, weights = jnp.sqrt(h * cubature.squares), 1 / (2 * frames * cubature.squares)

    def kick(index: Array) -> tuple[Array, Array]:
        """ρ√h root qⱼ, (d, n), and its weight."""
        frame, j = jnp.divmod(index, rank)
        return directions[frame, j] * lengths[frame], weights[frame]

    volatility = effective = process.volatility(y, t)

    def variation(kick: Array) -> Array:
        """The second difference of the volatility, and twice Milstein's term."""
        after, before = (process.volatility(y + sign * volatility * kick, t) for sign in (1, -1))
        return jnp.stack([after + before - 2 * volatility, (after - before) * kick / 2])

    def add_variation(index: Array, total: Array) -> Array:
        own, weight = kick(index)
        return total + weight * variation(own)

    varies, centre = process.constant_volatility is None, y
    if varies:
        nothing = jnp.zeros((2, *y.shape), y.dtype)
        growth, mean_milstein = jax.lax.fori_loop(0, frames * rank, add_variation, nothing)
        effective, centre = volatility + growth / 2, y - mean_milstein

    def add_pair(index: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
        """Index −1 is the centre, so that the function, which is slow to compile, occurs once."""
        (middle, total), (own, weight) = sums, kick(jnp.maximum(index, 0))
        own = jnp.where(index < 0, 0, own)
        base = centre + variation(own)[1] / 2 if varies else centre
        pair = function(jnp.hstack([base + effective * own, base - effective * own]))
        mean = pair.reshape(2, -1).mean(axis=0)
        middle = jnp.where(index < 0, mean, middle)
        return middle, total + 2 * weight * (mean - middle)

    zero = jnp.zeros_like(y[0])
    return jnp.add(*jax.lax.fori_loop(-1, frames * rank, add_pair, (zero, zero)))


def normals(model: Model, count: int, rng: np.random.Generator) -> np.ndarray:
    """The standard normal numbers (r, count) that `shaken` takes, for r noises."""
    return rng.standard_normal((len(model.process.noisy), count), model.dtype)


def shaken(process: Process, y: Array, t: Array, h: Array, normal: Array) -> Array:
    """The points after one Euler step of the noise alone. t and h are numbers or (n,)."""
    if not len(normal):
        return y
    root = process.root(y, t)
    kick = root[:, :, 0] @ normal if root.shape[2] == 1 else jnp.sum(root * normal, axis=1)
    return y + jnp.sqrt(h) * process.volatility(y, t) * kick


def _off_plateau(
    function: Callable[[Array], Array], y: Array, gradient: Array, reach: Array
) -> Array:
    """The gradient (d, n), or where that is far smaller, central differences over ±reach.

    A bounded control leaves a plateau for any slope within its reach. The gradient there is zero,
    and following it would hold a front in place.
    """
    reach = jnp.where(reach > 0, reach, 1)

    def difference(unit: Array) -> Array:
        return (function(y + reach * unit[:, None]) - function(y - reach * unit[:, None])) / reach

    wide = jax.lax.map(difference, jnp.eye(len(y), dtype=y.dtype)) / 2
    flat = jnp.linalg.norm(gradient, axis=0) < PLATEAU * jnp.linalg.norm(wide, axis=0)
    return jnp.where(flat, wide, gradient)


def _first_guess(solution: Solution, y: Array) -> Array:
    process = solution.model.process
    if not process.steered:
        return jnp.zeros((), y.dtype)
    return process.steering(y, solution.time, *with_gradient(solution, y))


def _runge_kutta(rate: Callable[[Array], Array], u: Array, h: Array) -> Array:
    """The classical step of fourth order."""
    first = rate(u)
    second = rate(u + h / 2 * first)
    third = rate(u + h / 2 * second)
    return u + h / 6 * (first + 2 * second + 2 * third + rate(u + h * third))
