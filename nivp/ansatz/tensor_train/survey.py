"""Finds the `Reach` of each axis: from the equation's paths, or else from the speed of signals."""

import math
from dataclasses import replace

import numpy as np

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.reach import Beyond, Reach
from nivp.paths.axes import OpenAxis, open_axes, open_faces
from nivp.paths.coordinates import points_along
from nivp.paths.diffusion import diffusion_of
from nivp.problem.analysis.probes import at_points
from nivp.problem.analysis.travel import NEAREST, NONLINEAR_SAFETY, Travel, lines
from nivp.problem.model import Axis, Pde

SPONGE = 0.3  # the width of a sponge, as a share of the box or of the margin
SPONGE_PECLET = 4  # its width times the speed of the drift, over its viscosity
ESCAPE = 0.1  # the chance that a path passes the end of a margin, as a share of the tolerance
FEW_POLYNOMIALS = 21  # beyond which an axis that cannot take many turns to spectral functions
DECAYED = 1e-4  # share of its peak along an axis, below which an initial condition has died out
# That is judged at so many places along the axis, each with so many places along the others.
PLACES_ALONG, PLACES_ACROSS = 33, 8
SPREAD_DEVIATIONS = 4  # the paths' spread is read off this many standard deviations out
FAINT_NOISE = 1e-2  # of the noise in the middle of the box, below which it has vanished at an end
NEAREST_SLACK = 1.001  # on the least margin, for the round-off in its search


def survey(equation: Equation, tolerance: float) -> list[Reach]:
    """The reach of each axis, such that what lies beyond it adds less than `tolerance`.

    Paths decide wherever they exist. The exception is an axis along which the solution dies out,
    as a density does: the paths run against its flow and far off, to where there is nothing.
    """
    pde, faces = equation.pde, open_faces(equation.pde)
    axes = None if pde.nonlocals or pde.walls else open_axes(pde)
    found: dict[int, Reach] = {}
    natural: dict[tuple[int, int], Beyond] = {}
    for k, open_axis in enumerate(axes or ()):
        if (k, 0) in faces or (k, 1) in faces:
            reach = _along_paths(pde, k, open_axis, tolerance)
            if equation.unforced and open_axis.coordinate.linear and _dies_out(pde, k, reach):
                natural |= {(k, side): end for side, end in enumerate(reach.ends) if end.closed}
            else:
                found[k] = reach
    rest = [face for face in faces if face[0] not in found and face not in natural]
    ends = _by_speed(pde, rest, tolerance) | natural
    ends |= {(axis, side): Beyond(natural=True) for _, axis, side in pde.walls}
    for k, axis in enumerate(pde.axes):
        pair = ends.get((k, 0), Beyond()), ends.get((k, 1), Beyond())
        found.setdefault(k, Reach(float(axis.low), float(axis.high), bool(axis.periodic), pair))
    reaches = [found[k] for k in range(pde.dimension)]
    if all(each.paths and each.coordinate.linear for each in reaches) and equation.stays_polynomial:
        return [replace(each, low_degree=True) for each in reaches]
    return reaches


def _along_paths(pde: Pde, axis: int, open_axis: OpenAxis, tolerance: float) -> Reach:
    span, length = pde.end - pde.start, open_axis.high - open_axis.low
    noisy = any((name, (axis, axis)) in pde.partials for name in pde.fields)
    ends = []
    for side, (face, limit) in enumerate(
        zip((open_axis.low, open_axis.high), open_axis.extent(ESCAPE * tolerance), strict=True)
    ):
        closed = limit == open_axis.ends[side] and not _diffuses_at(pde, axis, limit)
        paths_leave = open_axis.reach[side] and (noisy or open_axis.reach[side][0])
        if not paths_leave:
            ends.append(Beyond(closed=closed))
            continue
        drift, margin = open_axis.reach[side][0], abs(limit - face)
        y, far = open_axis.coordinate, open_axis.place(side, SPREAD_DEVIATIONS)
        spread = max(float(abs(y(far) - y(face)) - drift), 0.0) / SPREAD_DEVIATIONS
        end = Beyond(drift, spread, margin, closed=closed)
        # Where drift outruns diffusion, what enters at the end of the margin must be smoothed.
        carried = abs(open_axis.place(side, 0.0) - face)
        width = SPONGE * max(length, margin)
        if (natural := open_axis.ends[side]) is not None:
            width = min(width, abs(natural - limit) / 2)
        viscosity = carried * width / SPONGE_PECLET / span
        if not noisy or (open_axis.coordinate.linear and viscosity > spread**2 / (2 * span)):
            end = replace(end, sponge=width, viscosity=viscosity)
        ends.append(end)
    # Many polynomials take no sponge, and err greatly where the weight is small. That is harmless
    # only in a linear equation.
    spectral = any(end.sponge for end in ends) or (open_axis.coordinate.linear and not pde.linear)
    most = FEW_POLYNOMIALS if spectral else None
    return Reach(
        open_axis.low, open_axis.high, False, (ends[0], ends[1]), open_axis, tolerance, most
    )


def _diffuses_at(pde: Pde, axis: int, place: float) -> bool:
    """Whether the noise along an axis is still of the size that it has in the box."""
    middle = (pde.axes[axis].low + pde.axes[axis].high) / 2
    x, times = points_along(pde, axis, np.array([place + 1e-9 * (middle - place), middle]))
    diffusion = diffusion_of(pde)
    with np.errstate(all="ignore"):
        noise = diffusion.coefficients(diffusion.at_start(x), x, times).volatility[:, axis]
    return bool(noise[0::2].max() > FAINT_NOISE * noise[1::2].max())


def _dies_out(pde: Pde, axis: int, reach: Reach) -> bool:
    """Whether the initial condition is negligible at each end of the axis that has a margin."""
    pairs = zip(reach.limits, reach.ends, strict=True)
    far = [limit for limit, end in pairs if end.margin and not end.closed]
    if not far:
        return False
    inside = np.linspace(reach.low, reach.high, PLACES_ALONG + 2)[1:-1]
    x = lines(pde.axes, axis, np.append(far, inside))
    x = [row if k == axis else row[:PLACES_ACROSS] for k, row in enumerate(x)]
    with np.errstate(all="ignore"):
        sizes = sum(np.abs(at_points(start, x, pde.start)) for start in pde.initial.values())
    sizes = np.nan_to_num(np.broadcast_to(sizes, (PLACES_ACROSS, len(x[axis]))))
    return bool(sizes[:, : len(far)].max() <= DECAYED * sizes.max())


def _by_speed(
    pde: Pde, faces: list[tuple[int, int]], tolerance: float
) -> dict[tuple[int, int], Beyond]:
    travel, around, ends = Travel(pde), list(pde.axes), {}
    # Signals may be faster within the margins of the other axes, as in phase space.
    for _ in range(2):
        ends = {face: _beyond(pde, travel, around, *face, tolerance) for face in faces}
        around = list(pde.axes)
        for (k, side), end in ends.items():
            before, after = (0.0, end.drift + end.spread) if side else (end.drift + end.spread, 0.0)
            around[k] = replace(around[k], low=around[k].low - before, high=around[k].high + after)
    return ends


def _beyond(
    pde: Pde, travel: Travel, around: list[Axis], axis: int, side: int, tolerance: float
) -> Beyond:
    """An effect of e⁻ᴱ arrives from drift + spread √(2E), which two values of E determine."""
    length, span = pde.axes[axis].high - pde.axes[axis].low, pde.end - pde.start
    decays = np.array([0.5, -math.log(tolerance)])
    near, far, leaving = (
        travel.distance(around, axis, side, inward, decay)
        for inward, decay in zip((True, True, False), decays[[0, 1, 0]], strict=True)
    )
    if far <= NONLINEAR_SAFETY * NEAREST * length * NEAREST_SLACK:
        return Beyond()  # everything flows out, which needs no condition
    spread = float(np.clip((far - near) / np.ptp(np.sqrt(2 * decays)), 0, near))
    drift = max(near - spread - NEAREST * length, 0.0)
    width, carried = SPONGE * max(length, far), max(near, leaving) - spread
    if far < (room := travel.room(axis, side)):
        width = min(width, room - far)
    viscosity = carried * width / SPONGE_PECLET / span
    if viscosity <= spread**2 / (2 * span):  # the equation's own diffusion is enough
        return Beyond(drift, spread, far)
    return Beyond(drift, spread, far, width, viscosity)
