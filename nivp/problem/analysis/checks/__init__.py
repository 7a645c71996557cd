"""Tries a problem at sample points: what cannot be solved is refused, what is odd is noted."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from nivp.errors import InputError
from nivp.problem.analysis.checks.faces import (
    check_outflow,
    edge_notes,
    face_notes,
    outflow_notes,
    seam_notes,
)
from nivp.problem.analysis.checks.samples import (
    CAUSES,
    MISMATCH,
    POINTS,
    initial_values,
    require_finite,
)
from nivp.problem.analysis.enclosure import margins
from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.probes import (
    at_points,
    initial_partial,
    point_text,
    scatter_within,
    state_at_start,
)
from nivp.problem.analysis.travel import stops_short
from nivp.problem.model import Pde, Reader
from nivp.problem.parts import whole_norms

VANISHED = 1e-2  # of its size on the face: a coefficient that falls below this is taken to reach 0


def checked(pde: Pde) -> Pde:
    """The problem with its notes, if its initial and boundary conditions and rates are finite."""
    x = scatter_within(pde, POINTS)
    initial = {name: initial_values(pde, name, x) for name in pde.fields}
    notes: list[str] = []
    sizes = whole_norms(pde.fields, np.array([np.ptp(initial[name]) for name in pde.fields]))
    for name, size in zip(pde.fields, sizes.tolist(), strict=True):
        signed = name in pde.positive and not pde.smoothing_error  # a kernel has negative lobes
        if signed and initial[name].min() < -MISMATCH * size:
            raise InputError(
                f"positive: {name} starts at {initial[name].min():.3g} at "
                f"{point_text(pde, x, initial[name].argmin())}. Correct it, or remove `positive`."
            )
        if pde.steady:  # a first guess need not meet the boundary conditions
            continue
        if pde.region:
            notes += edge_notes(pde, name, x, size)
            continue
        found = [n for axis in range(pde.dimension) for n in face_notes(pde, name, axis, size)]
        notes += (
            found if len(found) <= 6 else [f"{found[0]} So it is on {len(found) - 1} more faces."]
        )
    notes += _rate_notes(pde, x)
    _check_events(pde, x)
    if functions := [name for name in find_features(pde).opaque if name != "file"]:
        notes.append(
            f"The Python function '{functions[0]}' can only be sampled, so a jump, a narrow peak "
            "or a short pulse in it may be missed. Write such a part as text, which is inspected."
        )
    notes += [*outflow_notes(pde), *seam_notes(pde)]
    _check_margins(pde, x)
    check_outflow(pde)
    return replace(pde, notes=(*pde.notes, *notes))


def _rate_notes(pde: Pde, x: np.ndarray) -> Iterator[str]:
    """Refuse a rate that is not finite at the start, and warn of one that is ill posed."""
    x = x[:, 1 : POINTS // 8]  # without the centre, where 1/r is infinite and does no harm
    state = state_at_start(pde, list(x))
    usable = np.isfinite([x[0], *state.values()]).all(axis=0)  # a difference may leave the box
    x, state = x[:, usable], {partial: values[usable] for partial, values in state.items()}
    rates = pde.rate(state, list(x), pde.start, np)
    slopes = pde.rate.jacobian(state, list(x), pde.start, np)
    for name in pde.fields:
        rate = np.broadcast_to(rates[name], x.shape[1:])
        derivative = name + ("t" if name in pde.velocities.values() else "_t")
        require_finite(rate, pde, x, f"equations: at the start, {derivative}", CAUSES)
        if unstable := _backward_term(pde, name, slopes):
            yield (
                f"The sign of the {unstable} term in {derivative} makes short waves grow without "
                "bound, unless another field damps them. Check that sign"
                + ("." if pde.backward else ". For a value known at the end, use `terminal`.")
            )


def _check_events(pde: Pde, x: np.ndarray) -> None:
    """Each event must be finite on a field that is 1 everywhere, or on the initial condition."""
    x = x[:, 1 : POINTS // 8]
    readers: list[Reader] = [
        lambda partial, points: initial_partial(pde, partial)(points, pde.start, np),
        lambda partial, points: np.asarray(1.0),
    ]
    for event in pde.events:
        with np.errstate(all="ignore"):
            tried = [event.apply(read, list(x), event.times[0], np) for read in readers]
        for name in event.trees:
            first, second = (np.broadcast_to(each[name], x.shape[1:]) for each in tried)
            values = np.where(np.isfinite(first), first, second)
            require_finite(values, pde, x, f"events: the new value of {name}", CAUSES)


def _backward_term(pde: Pde, name: str, slopes: Mapping[tuple, np.ndarray]) -> str | None:
    """The highest derivative along an axis, if it runs diffusion or a wave backwards."""
    owner = next((field for field, own in pde.velocities.items() if own == name), name)
    partials = set(pde.partials)
    for axis, own in enumerate(pde.axes):
        order = max((k for k in range(5) if (owner, (axis,) * k) in partials), default=0)
        slope = slopes.get((name, (owner, (axis,) * order)), 0.0) * (3 - order)
        if order in (2, 4) and np.any(slope < -1e-9 * np.abs(slope).max(initial=0)):
            return f"{owner}_{own.name * order}"
    return None


def _check_margins(pde: Pde, x: np.ndarray) -> None:
    """Refuse an initial condition that is undefined in the margin beyond an open face."""
    if pde.dimension > 20:  # too slow for a check; the fit reports it
        return
    remedy = "The solution goes on beyond an open face, so it must be defined there too."
    for (axis, side), margin in np.ndenumerate(margins(pde)):
        if margin and not stops_short(pde, axis, side, margin):
            own, beyond = pde.axes[axis], x.copy()
            distances = np.linspace(0, margin, POINTS)
            beyond[axis] = own.high + distances if side else own.low - distances
            for name, start in pde.initial.items():
                values = at_points(start, list(beyond), pde.start)
                first = beyond[:, np.argmin(np.isfinite(values))]
                if np.isfinite(values).all() or _ends_before(pde, name, first, axis, side):
                    continue
                require_finite(
                    values, pde, beyond, f"initial.{name}: the initial condition", remedy
                )


def _ends_before(pde: Pde, name: str, point: np.ndarray, axis: int, side: int) -> bool:
    """Whether an open axis ends by itself between a face and a point beyond it, as a price does.

    It ends where the coefficient of the highest derivative along it vanishes.
    """
    own, line = pde.axes[axis], np.repeat(point[:, None], POINTS, axis=1)
    line[axis] = np.linspace(own.high if side else own.low, point[axis], POINTS)
    slopes = pde.rate.jacobian(state_at_start(pde, list(line)), list(line), pde.start, np)
    keys = [(name, (name, axes)) for axes in ((axis, axis), (axis,))]
    leading = next((slopes[key] for key in keys if key in slopes), 1.0)
    sizes = np.abs(np.broadcast_to(leading, POINTS))
    return not np.isfinite(sizes[0]) or bool(np.any(sizes <= VANISHED * sizes[0]))
