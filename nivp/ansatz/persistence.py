"""How much of a residual lasts as error. Diffusion removes a rough one, such as a wall leaves."""

import numpy as np

from nivp.problem.model import Pde

HORIZON = 0.1  # of the time span, over which a residual is diffused
# A share s of smooth residual among rough gives a correlation of s². With this floor, what lasts
# is never understated more than 2.6 times.
LEAST = 0.15


def diffusion_lengths(
    pde: Pde, name: str, points: np.ndarray, values: np.ndarray, t: float
) -> np.ndarray:
    """(n, d): how far the field, which has these values, diffuses along each axis."""
    flat = {p: values if p == (name, ()) else np.zeros(len(points)) for p in pde.partials}
    lengths = np.zeros_like(points)
    with np.errstate(all="ignore"):
        base = pde.rate(flat, list(points.T), t, np)[name]
        for k, axis in enumerate(pde.axes):
            if (name, (k, k)) in flat:
                bend = np.abs(values).max() / (axis.high - axis.low) ** 2 + np.zeros(len(points))
                bent = pde.rate(flat | {(name, (k, k)): bend}, list(points.T), t, np)[name]
                diffusivity = np.nan_to_num((bent - base) / bend, posinf=0).clip(0)
                lengths[:, k] = np.sqrt(2 * diffusivity * HORIZON * (pde.end - pde.start))
    return lengths


def lasting_share(residuals: np.ndarray, values: np.ndarray) -> float:
    """From each (2, n): weighted at some points, and a diffusion's random step away from them."""
    kept, whole = (pair[0] @ pair[1] / (pair[0] @ pair[0] or 1.0) for pair in (residuals, values))
    return float(np.clip(kept / whole, LEAST, 1)) if whole > LEAST else 1.0
