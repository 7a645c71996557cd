"""Problems with a terminal condition. Each is solved forward in the time s = -t.

The scope reads t as -s, so the Pde is an ordinary one, from -end to -start. A velocity u_t is then
∂u/∂s. Whatever shows a time or a velocity to the user changes its sign back.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from nivp.errors import InputError
from nivp.problem.analysis.probes import moments, scatter, state_at_start
from nivp.problem.messages import KeyedError
from nivp.problem.model import Partial, Pde

SAMPLES = 64
# Waves of this many radians along an axis, for which only the highest derivatives count.
SHORT, SHORTER = 1e5, 1e6
BLOWUP = 30.0  # e-foldings over the span, from which on growth is taken to be real


def built_backward(resolved: Mapping[str, Any], build: Callable[[Mapping[str, Any]], Pde]) -> Pde:
    """Build with the terminal condition as the initial one, and call it by its own name."""
    with _renamed():
        pde = build({**resolved, "initial": resolved["terminal"]})
    return replace(pde, notes=tuple(map(_worded, pde.notes)))


def _worded(text: str) -> str:
    """A message about the initial condition, as one about the terminal condition."""
    text = re.sub(r"(?<![\w'])initial(?![\w'])", "terminal", text).replace(
        "an terminal", "a terminal"
    )
    return text.replace("at the start,", "at the end,").replace("at early times", "near the end")


@contextmanager
def _renamed() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise KeyedError(_worded(str(error))) from None


def check_direction(pde: Pde) -> None:
    """Refuse equations under which short waves grow without bound (Petrovsky's condition).

    With frozen coefficients, exp(i k·x) grows at the rate max Re eig Σ_α A_α (ik)^α. The problem is
    ill posed if that rate keeps rising with |k|.
    """
    x, t = list(scatter(pde.axes, SAMPLES + 1)[:, 1:]), moments(pde, SAMPLES)
    state = state_at_start(pde, x)
    slopes = {
        key: np.nan_to_num(np.broadcast_to(slope, SAMPLES), posinf=0, neginf=0)
        for key, slope in pde.rate.jacobian(state, x, t, np).items()
        if key[1][0] in pde.fields
    }
    waves = _directions(pde, slopes)
    (slow, _), (fast, size) = (_growth(pde, slopes, k * waves) for k in (SHORT, SHORTER))
    growing = (fast * (pde.end - pde.start) > BLOWUP) & (fast > 3 * slow) & (fast > 1e-7 * size)
    if growing.any():
        raise InputError(
            "terminal: the problem is ill posed backward in time, because short waves grow without "
            "bound. Diffusion runs backward only as in u_t + u_xx = 0. Check the signs and any "
            "correlations, or give the value at the start under `initial`."
        )


def _directions(pde: Pde, slopes: Mapping[tuple[str, Partial], np.ndarray]) -> np.ndarray:
    """(waves, samples, d): random ones, and for each field that in which it diffuses least."""
    lengths = np.array([axis.high - axis.low for axis in pde.axes])
    found = list(np.random.default_rng(0).standard_normal((8, SAMPLES, pde.dimension)))
    for name in pde.fields:
        matrix = np.zeros((SAMPLES, pde.dimension, pde.dimension))
        for (field, (of, axes)), slope in slopes.items():
            if field == of == name and len(axes) == 2:
                matrix[:, axes[0], axes[1]] = slope / lengths[list(axes)].prod()
        found.append(np.linalg.eigh(matrix + matrix.transpose(0, 2, 1))[1][:, :, 0])
    return np.array(found) / lengths


def _growth(
    pde: Pde, slopes: Mapping[tuple[str, Partial], np.ndarray], waves: np.ndarray
) -> tuple[np.ndarray, float]:
    """The fastest growth of plane waves exp(i k·x), with the coefficients frozen at sample points.

    Args:
        pde: The problem.
        slopes: ∂ rate / ∂ partial at the points, each (samples,).
        waves: The wave vectors k, (waves, samples, d).

    Returns:
        The largest real part of an eigenvalue of the symbol Σ_α A_α (ik)^α, (waves, samples), and
        the largest modulus of any eigenvalue, by which rounding is judged.
    """
    symbol = np.zeros((*waves.shape[:2], len(pde.fields), len(pde.fields)), complex)
    for (field, (of, axes)), slope in slopes.items():
        factor = np.prod(1j * waves[..., list(axes)], axis=-1)
        symbol[..., pde.fields.index(field), pde.fields.index(of)] += slope * factor
    values = np.linalg.eigvals(symbol)
    return values.real.max(axis=-1), float(np.abs(values).max())
