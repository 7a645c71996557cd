"""Checks of the boundary conditions against the initial condition and the flow."""

from collections.abc import Iterator

import numpy as np

from nivp.errors import InputError
from nivp.problem.analysis.checks.samples import (
    MISMATCH,
    POINTS,
    face_point_count,
    initial_values,
    points_on_face,
    require_finite,
)
from nivp.problem.analysis.probes import (
    at_points,
    edge_points,
    initial_partial,
    moments,
    point_text,
    scatter,
    state_at_start,
)
from nivp.problem.language.program import Program
from nivp.problem.language.trees import ZERO, jets
from nivp.problem.messages import abridged
from nivp.problem.model import Condition, Pde


def face_notes(pde: Pde, name: str, axis: int, size: float) -> Iterator[str]:
    """Warnings where the initial condition breaks the conditions on the two faces of an axis.

    `size` is the range of the field's initial values, against which a gap is judged.
    """
    own = pde.axes[axis]
    sides = [points_on_face(pde, axis, position) for position in (own.low, own.high)]
    low, high = (initial_values(pde, name, x) for x in sides)
    if own.periodic and (jump := np.abs(high - low)).max() > MISMATCH * size:
        yield (
            f"The initial {name} is not periodic in {own.name}: it jumps by {jump.max():.3g} at "
            f"{point_text(pde, sides[1], jump.argmax())}. Expect larger errors there."
        )
    for side, x in enumerate(sides):
        label, times = own.name + "-+"[side], moments(pde, face_point_count(pde))
        for condition in pde.sides[name][axis][side]:
            later = np.broadcast_to(x, (len(x), len(times)))
            what, remedy = f"boundary: the condition on {name} at {label}", "Correct its value."
            require_finite(at_points(condition.value, list(later), times), pde, later, what, remedy)
            wall = pde.walls.get((name, axis, side), ZERO)
            if pde.dimension > 1 and any(symbol.field in pde.nonlocals for symbol in jets(wall)):
                continue  # before the solve, an integral over several axes is known only roughly
            wanted = at_points(condition.value, list(x), pde.start)
            found = _left_side(pde, name, condition, x, axis, side)
            length, gaps = own.high - own.low, np.abs(found - wanted)
            weight = sum(abs(w) * (10 / length) ** k for k, w in enumerate(condition.weights))
            worst = gaps.argmax()
            rounding = 1e-9 * (weight * np.abs([low, high]).max() + np.abs(wanted).max())
            if gaps[worst] > MISMATCH * size * weight + rounding:
                yield (
                    f"The initial condition contradicts face {label} by {gaps[worst]:.3g}: at "
                    f"{point_text(pde, x, worst)}, {_written(condition, name, own.name)} is "
                    f"{found[worst] + 0:.6g} but the condition asks for {wanted[worst] + 0:.6g}. "
                    "The boundary condition wins; expect larger errors there at early times."
                )


def edge_notes(pde: Pde, name: str, inside: np.ndarray, size: float) -> Iterator[str]:
    """Whether the initial condition has the value that is given on the edge of the region."""
    assert pde.region is not None
    if (value := pde.region.values.get(name)) is None:
        return
    what, remedy = f"boundary: the value of {name} on the region's edge", "Define it inside too."
    require_finite(at_points(value, list(inside), moments(pde, POINTS)), pde, inside, what, remedy)
    x = edge_points(pde, POINTS // 8)
    wanted = at_points(value, list(x), pde.start)
    gaps = np.abs(initial_values(pde, name, x) - wanted)
    if gaps.max(initial=0) > MISMATCH * size + 1e-9 * np.abs(wanted).max(initial=0):
        yield (
            f"The initial condition contradicts the edge of the region by {gaps.max():.3g} at "
            f"{point_text(pde, x, gaps.argmax())}. The boundary condition wins; expect larger "
            "errors there at early times."
        )


def _left_side(
    pde: Pde, name: str, condition: Condition, x: np.ndarray, axis: int, side: int
) -> np.ndarray:
    """Σ weights[k] ∂ᵏu at the start time, from a polynomial through points just inside the face."""
    own, nodes = pde.axes[axis], np.arange(7.0)
    gap = (own.low - own.high if side else own.high - own.low) * 1e-3
    lines = [row + gap * nodes[:, None] * (k == axis) for k, row in enumerate(x)]
    values = at_points(pde.initial[name], lines, pde.start)
    powers = np.linalg.solve(np.vander(nodes, increasing=True), values - values[0])
    powers[0] = values[0]
    scales = np.cumprod([1.0, *(nodes[1:] / gap)])
    return sum(w * scales[k] * powers[k] for k, w in enumerate(condition.weights)) + np.zeros(1)


def _written(condition: Condition, name: str, axis: str) -> str:
    terms = [
        f"{weight:g}*" * (weight != 1) + name + f"_{axis * order}" * (order > 0)
        for order, weight in enumerate(condition.weights)
        if weight
    ]
    return " + ".join(terms).replace("+ -", "- ")


def check_outflow(pde: Pde) -> None:
    """A face that has no margin, because another field ends there, lets nothing in."""
    for axis, side in np.ndindex(pde.dimension, 2):
        own, flowing = pde.axes[axis], [n for n in pde.fields if pde.is_open(n, axis, side)]
        if len(flowing) in (0, len(pde.fields)):
            continue
        x = list(points_on_face(pde, axis, own.high if side else own.low))
        state = state_at_start(pde, x)
        slopes = pde.rate.jacobian(state, x, pde.start, np)
        for name in flowing:
            if np.any(slopes.get((name, (name, (axis,))), 0.0) * (1 if side else -1) > 0):
                raise InputError(
                    f"boundary: {name} flows in through {own.name}{'-+'[side]}, where another "
                    "field ends, so it cannot be open there. Give it a value."
                )


def outflow_notes(pde: Pde) -> Iterator[str]:
    """Conditions on faces where a field is only carried out of the box, at all times.

    An exact solution is checked against them, and shows whether they do harm.
    """
    for name in () if pde.exact else pde.fields:
        faces = [
            pde.axes[axis].name + "-+"[side]
            for axis, side in np.ndindex(pde.dimension, 2)
            if pde.sides[name][axis][side] and _only_leaves(pde, name, axis, side)
        ]
        if faces:
            yield (
                f"{name} only flows out through {abridged(faces)}, so the equation already fixes "
                "it there. A condition spoils the solution once anything reaches that face: "
                f"write `{faces[0]}: open`."
            )


def _only_leaves(pde: Pde, name: str, axis: int, side: int) -> bool:
    own, slopes = (name, (name, (axis,))), pde.rate.jacobian.trees
    if [key for key in slopes if axis in key[1][1] and name in (key[0], key[1][0])] != [own]:
        return False
    x = scatter(pde.axes, POINTS // 8)
    x[axis], times = pde.axes[axis].high if side else pde.axes[axis].low, moments(pde, POINTS // 8)
    read = [symbol.partial for symbol in jets(slopes[own])]
    states = [{p: at_points(initial_partial(pde, p), list(x), pde.start) for p in read}]
    held = [c.value for c in pde.sides[name][axis][side] if c.weights == (1.0,)]
    states += [states[0] | {(name, ()): at_points(value, list(x), times)} for value in held]
    slope, sign = Program({"": slopes[own]}), -1 if side else 1
    speeds = [sign * slope(state, list(x), times, np)[""] for state in states]
    return all(np.all(speed >= 0) for speed in speeds) and bool(np.any(speeds[0] > 0))


def seam_notes(pde: Pde) -> Iterator[str]:
    """Parameters that are periodic, though the equations differ at their two ends."""
    for axis, own in enumerate(pde.axes):
        if own.periodic and pde.is_parameter(axis):
            faces = [list(points_on_face(pde, axis, end)) for end in (own.low, own.high)]
            state, middle = dict.fromkeys(pde.partials, np.asarray(0.7)), moments(pde, 2)[1]
            low, high = (pde.rate(state, x, middle, np) for x in faces)
            inside = pde.rate(state, list(scatter(pde.axes, POINTS // 8)), middle, np)
            if any(
                np.abs(high[n] - low[n]).max() > MISMATCH * np.abs(inside[n]).max() for n in low
            ):
                yield (
                    f"Nothing is differentiated along {own.name}, and the equations are not "
                    f"periodic in it. For a parameter, write `{own.name}: open` under `boundary`."
                )
