"""Placing the radial basis functions of the factors, and fitting them along lines."""

from collections.abc import Callable
from dataclasses import replace

import jax
import numpy as np

from nivp.ansatz.frame.layout import ExtendedBox, FieldModel
from nivp.ansatz.frame.network import Shape, radial_basis

Function = Callable[[np.ndarray], np.ndarray]  # points (n, d) -> (n,)

REACH = 16.0  # standard deviations that a line covers on each side
LINE = 1024  # points on each line
RIDGE = 1e-5  # in the fit of a factor, relative to its largest column
OUTSIDE_WEIGHT = 1e-3  # in that fit, of the part of a line that lies outside the region
SPARE = 0.12  # of the centres at each end lie beyond the solution, so that it can spread
FEWEST_SPARE = 3  # and at least so many
OVERHANG = 3  # spacings by which a factor's profile goes on beyond its first and last centres
WALL_CONTACT = 2  # an axis stays pinned while the solution is within so many spacings of a wall


def place_centres(low: float, high: float, count: int) -> tuple[float, float]:
    """The first centre and the spacing that cover an interval."""
    spare = max(FEWEST_SPARE, round(SPARE * count))
    spacing = (high - low) / (count - 1 - 2 * spare)
    return low - spare * spacing, spacing


def fit_line(
    position: np.ndarray, values: np.ndarray, carrier: np.ndarray, count: int, ring: bool
) -> np.ndarray:
    """The weights (count,) that minimise |carrier · factor - values|, under a small ridge."""
    design = carrier[:, None] * radial_basis(position, count, ring, xp=np)
    ridge = RIDGE * np.linalg.norm(design, axis=0).max() * np.eye(count)
    return np.linalg.lstsq(np.vstack([design, ridge]), np.pad(values, (0, count)))[0]


def cross_approximation(
    model: FieldModel, region: ExtendedBox, target: Function, peak: np.ndarray, tail_cutoff: float
) -> FieldModel:
    """The product that equals the target g on the frame's axes through a point p.

        u(z) = g(p) Πₖ g(p₁, …, zₖ, …, p_d) / g(p)

    This cross approximation of rank one is exact if g separates in the frame.

    Args:
        model: Its frame is kept, and its factors are replaced.
        region: The lines end with it.
        target: g, from points (n, d) to values (n,).
        peak: p, of shape (d,). The error is least if |g| is largest there.
        tail_cutoff: The share of g(p) below which a line needs no basis functions.
    """
    shape, (dimension, count) = model.shape, model.params["factors"].shape
    network = model.network
    probe = jax.jit(
        jax.vmap(lambda x: (network.coordinates(shape, model.params, x), network.wall_factor(x)))
    )
    height, wall = target(peak[None])[0], float(network.wall_factor(jax.device_put(peak)))
    first, spacing, weights = np.zeros(dimension), np.zeros(dimension), []
    for axis in range(dimension):
        points = _line(region, shape, peak, axis)
        z, walls = jax.device_get(probe(points))
        z, values = z[:, axis], target(points) / height
        if shape.ring[axis]:
            spacing[axis] = shape.period[axis] / shape.root[axis, axis] / count
        else:
            held = z[np.abs(values) > tail_cutoff] if shape.moving[axis] else z
            first[axis], spacing[axis] = place_centres(held.min(), held.max(), count)
        position = (z - first[axis]) / spacing[axis]
        weights.append(fit_line(position, values, walls / wall, count, shape.ring[axis]))
    shape = shape._replace(first=first, spacing=spacing, scale=np.array(height / wall))
    return replace(model, shape=shape, params=model.params | {"factors": np.stack(weights)})


def factor_profiles(
    model: FieldModel, region: ExtendedBox
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sample each factor along its axis of the frame.

    Returns:
        Three arrays (d, LINE): the positions, in spacings from the first centre; the factors'
        values there; and whether those points lie in the region.
    """
    shape, weights = model.shape, model.params["factors"]
    count = weights.shape[1]
    positions = np.tile(np.linspace(-OVERHANG, count - 1 + OVERHANG, LINE), (len(weights), 1))
    values = factors_at(model, positions)
    centre, unmix = model.frame
    z = shape.first[:, None] + shape.spacing[:, None] * positions
    lines = centre + z[..., None] * np.linalg.inv(unmix).T[:, None, :]
    return positions, values, region.weight(lines) > 0


def factors_at(model: FieldModel, positions: np.ndarray) -> np.ndarray:
    """Each factor fₖ(s) = Σⱼ weights[k, j] φⱼ(s), at positions s (d, n) counted in spacings."""
    weights = model.params["factors"]
    basis = radial_basis(positions, weights.shape[1], model.shape.ring[:, None], xp=np)
    return np.einsum("ank,ak->an", basis, weights)


def reaches_last_centres(model: FieldModel, region: ExtendedBox, tail_cutoff: float) -> bool:
    """Whether the solution has reached the last centres of a factor inside the region."""
    positions, values, used = factor_profiles(model, region)
    last = model.params["factors"].shape[1] - 1
    outer = used & ~model.shape.ring[:, None] & ((positions < 1) | (positions > last - 1))
    return _reaches(values, used, outer, tail_cutoff) or wraps_round(model, region, tail_cutoff)


def wraps_round(model: FieldModel, region: ExtendedBox, tail_cutoff: float) -> bool:
    """Whether the solution has spread half way round a periodic axis that is not a `ring`."""
    shape = model.shape
    if shape.period is None:
        return False
    positions, values, used = factor_profiles(model, region)
    root = np.linalg.inv(model.frame[1])
    z = shape.first[:, None] + shape.spacing[:, None] * positions
    cut = (shape.period > 0) & ~shape.ring
    far = np.abs(z[..., None] * root.T[:, None, :]) > np.where(cut, shape.period / 2, np.inf)
    return _reaches(values, used, used & far.any(axis=-1), tail_cutoff)


def _reaches(values: np.ndarray, used: np.ndarray, where: np.ndarray, tail_cutoff: float) -> bool:
    """Whether some factor exceeds `tail_cutoff` times its peak at the places `where`."""
    sizes = np.abs(values)
    return bool(np.any((where * sizes).max(axis=1) > tail_cutoff * (used * sizes).max(axis=1)))


def recentred(model: FieldModel, region: ExtendedBox, tail_cutoff: float) -> FieldModel:
    """The same function, with the frame's parameters back at zero and the centres placed anew."""
    shape, params = model.shape, model.params
    count = params["factors"].shape[1]
    first, spacing, weights = shape.first.copy(), shape.spacing.copy(), params["factors"].copy()
    scale, pinned = shape.scale * np.exp(params["level"]), shape.pinned.copy()
    for axis, (position, values, used) in enumerate(
        zip(*factor_profiles(model, region), strict=True)
    ):
        if shape.moving[axis] and used.any():
            z = shape.first[axis] + shape.spacing[axis] * position
            held = z[used & (np.abs(values) > tail_cutoff * np.abs(values[used]).max())]
            pinned[axis] &= (
                min(held[0] - z[used][0], z[used][-1] - held[-1]) < WALL_CONTACT * spacing[axis]
            )
            if pinned[axis]:
                continue
            first[axis], spacing[axis] = place_centres(held.min(), held.max(), count)
            position = (z - first[axis]) / spacing[axis]
            trust = np.where(used, 1, OUTSIDE_WEIGHT)
            weights[axis] = fit_line(position, trust * values, trust, count, ring=False)
    centre, unmix = model.frame
    zeros = {key: np.zeros_like(params[key]) for key in ("shift", "mix", "level")}
    shape = shape._replace(
        centre=centre,
        root=np.linalg.inv(unmix),
        first=first,
        spacing=spacing,
        scale=scale,
        pinned=pinned,
    )
    return replace(model, shape=shape, params=params | zeros | {"factors": weights})


def _line(region: ExtendedBox, shape: Shape, peak: np.ndarray, axis: int) -> np.ndarray:
    """Points of the region along one axis of the frame, less than half a period away."""
    low, high, periodic = np.array([[a.low, a.high, a.periodic] for a in region.extended]).T
    half = (high - low) / 2
    low, high = np.where(periodic, peak - half, low), np.where(periodic, peak + half, high)
    direction = shape.root[:, axis]
    with np.errstate(divide="ignore", invalid="ignore"):
        hits = np.sort([(low - peak) / direction, (high - peak) / direction], axis=0)
    reach = np.inf if shape.ring[axis] else REACH
    start, stop = max(np.nanmax(hits[0]), -reach), min(np.nanmin(hits[1]), reach)
    steps = start + (stop - start) * (np.arange(LINE) + 0.5) / LINE
    return peak + steps[:, None] * direction
