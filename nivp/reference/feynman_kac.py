"""The Feynman-Kac formula for u_t = A:∇²u + b·∇u + cu + s, by randomised quasi-Monte Carlo.

u(x, t) = E[w g(X) + ∫ w s dτ] over paths dX = b dτ + √(2A) dW from X(0) = x, where w = exp ∫ c dτ
and g is the initial or boundary value at which a path ends. Scrambled Sobol points drive them
through a Brownian bridge (Caflisch, Morokoff and Owen 1997).
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from nivp.problem.model import Pde
from nivp.reference.random_paths import RandomPaths
from nivp.reference.result import norm

TARGET = 1e-3  # the relative noise, and the bias, at which no more work is done
REPLICATES = 4  # independent scramblings, whose scatter gives the standard error
BATCH = 256  # paths, from all replicates together
ROUGH_STEPS, ROUGH_PATHS = 4, 16  # to find where the solution is
MOST_STEPS = 256
# The steps are chosen with a batch that is doubled once at this many points or fewer, and once
# more for each halving of their number, but no more than so many times.
_FEW_POINTS, _MOST_DOUBLINGS = 64, 4
_HALF_CELL = 2.0**-31  # half the resolution of the Sobol points; it keeps them away from zero
_SOBOL_DIMENSIONS = 512  # of a path; the others, which shape its finest detail, are plainly random


class Estimate(NamedTuple):
    values: np.ndarray
    standard_error: np.ndarray
    paths: int


class FeynmanKac:
    def __init__(self, pde: Pde) -> None:
        self._dimension, self.random_paths = pde.dimension, RandomPaths(pde)

    def rough(self, points: np.ndarray, t: float, rng: np.random.Generator) -> np.ndarray:
        """A cheap estimate of u (n,) at points (n, d), to find where the solution is large."""
        noise = next(self._noise(ROUGH_STEPS, rng, ROUGH_PATHS))
        return self.random_paths.outcomes(points, _signs(points, rng), t, noise, rng).mean(axis=1)

    def estimates(
        self, points: np.ndarray, t: float, steps: int, rng: np.random.Generator
    ) -> Iterator[Estimate]:
        """Yield estimates of u (n,) at points (n, d) without end, each with BATCH more paths."""
        sums, paths = np.zeros((len(points), REPLICATES)), 0
        signs = _signs(points, rng)
        for noise in self._noise(steps, rng):
            sums += _by_replicate(self.random_paths.outcomes(points, signs, t, noise, rng))
            paths += BATCH
            means = sums * BATCH / paths
            yield Estimate(means.mean(axis=1), _standard_error(means), paths)

    def choose_steps(
        self,
        points: np.ndarray,
        weights: np.ndarray,
        t: float,
        allowance: float,
        bounds: tuple[int, int],
        rng: np.random.Generator,
    ) -> tuple[int, float]:
        """Enough steps, and their relative bias, from halving them on the same Brownian paths.

        A bias of first order in the step h is 2 |u_h − u_{h/2}| (Talay and Tubaro 1990).

        Args:
            points, weights: Where it is measured, (n, d) and (n,).
            t: The time at which the paths begin.
            allowance: The steps × paths that each point can afford. A bias below the noise of
                that many paths is left alone.
            bounds: The least and the most steps, which are powers of two.
            rng: The source of the scramblings.
        """
        (steps, most), signs = bounds, _signs(points, rng)
        batch = BATCH << min(_MOST_DOUBLINGS, (_FEW_POINTS // len(points)).bit_length())
        while True:
            fine = next(self._noise(2 * steps, rng, batch))
            coarse = (fine[::2] + fine[1::2]) / np.sqrt(2)
            better, worse = (
                _by_replicate(self.random_paths.outcomes(points, signs, t, noise, rng))
                for noise in (fine, coarse)
            )
            size = norm(weights, better.mean(axis=1)) or 1.0
            bias = 2 * _gap(weights, better - worse) / size  # if it is of first order in the step
            noise = norm(weights, _standard_error(better)) / size
            noise *= np.sqrt(batch * steps / allowance)
            if bias < max(TARGET, noise) or steps >= most:
                return steps, float(bias)
            steps *= 2

    def _noise(
        self, steps: int, rng: np.random.Generator, batch: int = BATCH
    ) -> Iterator[np.ndarray]:
        """Yield batches of standard normal increments, (steps, d, batch).

        The first Sobol coordinates, which are the most uniform, set the coarse shape of a path.
        """
        count = steps * self._dimension
        even = min(count, _SOBOL_DIMENSIONS)
        engines = [qmc.Sobol(even, rng=rng) for _ in range(REPLICATES)]
        while True:
            unit = np.concatenate([engine.random(batch // REPLICATES) for engine in engines])
            normal = np.vstack(
                [ndtri(unit.T + _HALF_CELL), rng.standard_normal((count - even, batch))]
            )
            yield _bridged(normal.reshape(steps, self._dimension, batch))


def _by_replicate(outcomes: np.ndarray) -> np.ndarray:
    return outcomes.reshape(len(outcomes), REPLICATES, -1).mean(axis=2)


def _standard_error(means: np.ndarray) -> np.ndarray:
    return means.std(axis=1, ddof=1) / np.sqrt(REPLICATES)


def _gap(weights: np.ndarray, differences: np.ndarray) -> float:
    """A cautious estimate of the norm of the expected differences, from (n, REPLICATES) of them.

    With the mean m and its weighted variance v = w Var(m) at each point, the result is
    √(max(Σ w m² − Σ v, 0) + ‖v‖₂). Subtracting Σ v removes the noise's share of the square, and
    ‖v‖₂ is about the uncertainty of that correction.
    """
    variances = weights * _standard_error(differences) ** 2
    square = norm(weights, differences.mean(axis=1)) ** 2 - variances.sum()
    return float(np.sqrt(max(square, 0.0) + np.linalg.norm(variances)))


def _signs(points: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return rng.choice([-1.0, 1.0], points.shape)


def _bridged(normal: np.ndarray) -> np.ndarray:
    """The Brownian bridge construction, which is an orthogonal Haar transform along the steps.

    Row 0 of `normal` (steps, d, batch) sets the sum of all the increments. Each later row z splits
    an increment a into (a ± z)/√2. The steps are a power of two, and the result has the same shape.
    """
    increments = normal[:1]
    while len(increments) < len(normal):
        detail = normal[len(increments) : 2 * len(increments)]
        halves = np.stack([increments + detail, increments - detail], axis=1) / np.sqrt(2)
        increments = halves.reshape(-1, *normal.shape[1:])
    return increments
