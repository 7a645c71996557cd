"""How much of a residual lasts as error. Diffusion removes a rough one, such as a wall leaves."""

import numpy as np

from nivp.problem.model import Pde

HORIZON = 0.1  # of the time span, over which a residual is diffused
# The least share that is taken to last. A share s of smooth residual among rough gives a
# correlation of s², so with this floor the lasting part is never understated more than 2.6 times.
LEAST = 0.15


def diffusion_lengths(
    pde: Pde, name: str, points: np.ndarray, values: np.ndarray, t: float
) -> np.ndarray:
    """How far a field diffuses along each axis, √(2 Dₖ T), where T is HORIZON of the time span.

    The diffusivity Dₖ = ∂f/∂uₖₖ is a finite difference of the field's rate f. It is taken where the
    field has the given values, and all derivatives and other fields are zero.

    Args:
        pde: The problem.
        name: The field.
        points: (n, d).
        values: The field at those points, (n,).
        t: The time.

    Returns:
        The lengths, (n, d). They are zero where the diffusivity is not positive.
    """
    flat = {p: values if p == (name, ()) else np.zeros(len(points)) for p in pde.partials}
    lengths = np.zeros_like(points)
    with np.errstate(all="ignore"):
        base = pde.rate(flat, list(points.T), t, np)[name]
        for k, axis in enumerate(pde.axes):
            if (name, (k, k)) in flat:
                curvature = np.abs(values).max() / (axis.high - axis.low) ** 2 + np.zeros(
                    len(points)
                )
                perturbed = pde.rate(flat | {(name, (k, k)): curvature}, list(points.T), t, np)[
                    name
                ]
                diffusivity = np.nan_to_num((perturbed - base) / curvature, posinf=0).clip(0)
                lengths[:, k] = np.sqrt(2 * diffusivity * HORIZON * (pde.end - pde.start))
    return lengths


def lasting_share(residuals: np.ndarray, values: np.ndarray) -> float:
    """Estimate the share of a residual r that diffusion leaves, from its autocorrelation.

    With x′ a random step of the diffusion away from x, and c(g) = ⟨g(x), g(x′)⟩ / ⟨g(x), g(x)⟩, the
    share is c(r) / c(u), kept between LEAST and one. It is one if c(u) is itself below LEAST.

    Args:
        residuals: r at the points x and at x′, times the square roots of their weights, (2, n).
        values: The same for the solution u, (2, n).
    """
    kept, whole = (pair[0] @ pair[1] / (pair[0] @ pair[0] or 1.0) for pair in (residuals, values))
    return float(np.clip(kept / whole, LEAST, 1)) if whole > LEAST else 1.0
