"""The share of a residual r that lasts as error, from its spectrum on a grid.

What least squares leave is rougher than the solution. Diffusion damps a mode of it at the rate
λ = Σ Dᵢ kᵢ², so over a time T it leaves about r T / (1 + λT). In the second equation of a wave it
moves u by r / ω(k), where the solution's own frequency would give r / ω(u); and as the mode
oscillates, the contributions of the residual at different times soon cancel.
"""

import numpy as np
from scipy.fft import dctn

from nivp.ansatz.persistence import diffusion_lengths
from nivp.problem.model import Pde

SLOWEST = 0.1  # the share of the squared residual that may lie where diffusion is slower than D
# The share of the span for which a wave's residual is taken to stay in phase.
COHERENT = 0.05


def lasting_shares(
    pde: Pde,
    grid: np.ndarray,
    residuals: np.ndarray,
    values: np.ndarray,
    t: float,
    frequencies: np.ndarray,
) -> np.ndarray:
    """The share of each field's residual that lasts as error.

    With p(k) the share of the squared residual in the cosine mode k,

        share² = Σ p(k) g(k)²,        g(k) = 1 / (1 + T Σ Dᵢ kᵢ²).

    For a wave's velocity, g is also divided by ρ (1 + τ ω(u) (ρ − 1)), where τ is COHERENT of the
    span and ρ = max(ω(k) / ω(u), 1).

    Args:
        pde: The problem.
        grid: The midpoints of equal cells of the box, (*shape, d).
        residuals: There, (fields, *shape).
        values: The fields there, (fields, *shape).
        t: The time.
        frequencies: ω(u) for each field that is a wave's velocity, (fields,).

    Returns:
        The shares, (fields,).
    """
    lines = [
        np.pi * np.arange(n) / (a.high - a.low) for n, a in zip(grid.shape, pde.axes, strict=False)
    ]
    squares = np.stack(np.meshgrid(*lines, indexing="ij"), axis=-1) ** 2  # of the wavenumbers
    points, shares = grid.reshape(-1, pde.dimension), np.ones(len(pde.fields))
    positions = {v: pde.fields.index(u) for u, v in pde.velocities.items()}
    for k, name in enumerate(pde.fields):
        power = _power(residuals[k])
        if not power.any():
            continue
        lengths = diffusion_lengths(pde, name, points, values[k].ravel(), t)  # √(2 D T)
        where = residuals[k].ravel() ** 2
        length = np.quantile(lengths, SLOWEST, axis=0, weights=where, method="inverted_cdf")
        kept = 1 / (1 + squares @ length**2 / 2)
        if name in positions and (own := _power(values[positions[name]])).any():
            typical = (
                np.sum(own * squares.sum(axis=-1)) + (np.pi / np.ptp(points, axis=0).max()) ** 2
            )
            ratio = np.sqrt(np.maximum(squares.sum(axis=-1) / typical, 1))  # ω(k) / ω(u)
            kept /= ratio * (1 + COHERENT * (pde.end - pde.start) * frequencies[k] * (ratio - 1))
        shares[k] = np.sqrt(np.sum(power * kept**2))
    return shares


def _power(values: np.ndarray) -> np.ndarray:
    """Each cosine's share of the sum of squares; all are zero if that is, or is not finite."""
    power = dctn(values, norm="ortho") ** 2
    return power / power.sum() if 0 < power.sum() < np.inf else np.zeros_like(power)
