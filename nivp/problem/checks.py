"""Tries a problem at sample points: what cannot be solved is refused, what is odd is noted."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np
from sympy import Add, Expr

from nivp.errors import InputError
from nivp.problem.enclosure import margins
from nivp.problem.features import find_features
from nivp.problem.initial import with_fields
from nivp.problem.language.program import Program, formula
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME, ZERO, jets
from nivp.problem.messages import abridged
from nivp.problem.model import Condition, Pde, Reader
from nivp.problem.parts import whole_norms
from nivp.problem.probes import (
    at_points,
    edge_points,
    initial_partial,
    moments,
    point_text,
    scatter,
    scatter_within,
    state_at_start,
)

POINTS = 2048
MISMATCH = 1e-3  # of a field's range: a smaller contradiction is not worth a note
_CAUSES = (
    "Look for a division by zero, an overflow, or a root or logarithm of a negative number; "
    "where(condition, a, b) can give such points a value."
)


def checked(pde: Pde) -> Pde:
    """The problem with its notes, if its initial and boundary conditions and rates are finite."""
    x = scatter_within(pde, POINTS)
    initial = {name: _initial(pde, name, x) for name in pde.fields}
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
            notes += _edge_notes(pde, name, x, size)
            continue
        found = [n for axis in range(pde.dimension) for n in _face_notes(pde, name, axis, size)]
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
    notes += [*_outflow_notes(pde), *_seam_notes(pde)]
    _check_margins(pde, x)
    _check_outflow(pde)
    return replace(pde, notes=(*pde.notes, *notes))


def _finite(values: np.ndarray, pde: Pde, x: np.ndarray, what: str, remedy: str) -> np.ndarray:
    if not np.isfinite(values).all():
        place = point_text(pde, x, np.argmin(np.isfinite(values)))
        raise InputError(f"{what} is not finite at {place}. {remedy}")
    return values


def _initial(pde: Pde, name: str, x: np.ndarray) -> np.ndarray:
    values = at_points(pde.initial[name], list(x), pde.start)
    return _finite(values, pde, x, f"initial.{name}: the initial condition", _CAUSES)


def _face_points(pde: Pde) -> int:
    """How many points try one face. The more faces there are, the fewer each gets."""
    return POINTS // max(pde.dimension, 8)


def _on_face(pde: Pde, axis: int, position: float) -> np.ndarray:
    x = scatter(pde.axes, 1 if pde.dimension == 1 else _face_points(pde))
    x[axis] = position
    return x


def _face_notes(pde: Pde, name: str, axis: int, size: float) -> Iterator[str]:
    own = pde.axes[axis]
    sides = [_on_face(pde, axis, position) for position in (own.low, own.high)]
    low, high = (_initial(pde, name, x) for x in sides)
    if own.periodic and (jump := np.abs(high - low)).max() > MISMATCH * size:
        yield (
            f"The initial {name} is not periodic in {own.name}: it jumps by {jump.max():.3g} at "
            f"{point_text(pde, sides[1], jump.argmax())}. Expect larger errors there."
        )
    for side, x in enumerate(sides):
        label, times = own.name + "-+"[side], moments(pde, _face_points(pde))
        for condition in pde.sides[name][axis][side]:
            later = np.broadcast_to(x, (len(x), len(times)))
            what, remedy = f"boundary: the condition on {name} at {label}", "Correct its value."
            _finite(at_points(condition.value, list(later), times), pde, later, what, remedy)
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


def _edge_notes(pde: Pde, name: str, inside: np.ndarray, size: float) -> Iterator[str]:
    """Whether the initial condition has the value that is given on the edge of the region."""
    assert pde.region is not None
    if (value := pde.region.values.get(name)) is None:
        return
    what, remedy = f"boundary: the value of {name} on the region's edge", "Define it inside too."
    _finite(at_points(value, list(inside), moments(pde, POINTS)), pde, inside, what, remedy)
    x = edge_points(pde, POINTS // 8)
    wanted = at_points(value, list(x), pde.start)
    gaps = np.abs(_initial(pde, name, x) - wanted)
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


def _rate_notes(pde: Pde, x: np.ndarray) -> Iterator[str]:
    x = x[:, 1 : POINTS // 8]  # without the centre, where 1/r is infinite and does no harm
    state = state_at_start(pde, list(x))
    usable = np.isfinite([x[0], *state.values()]).all(axis=0)  # a difference may leave the box
    x, state = x[:, usable], {partial: values[usable] for partial, values in state.items()}
    rates = pde.rate(state, list(x), pde.start, np)
    slopes = pde.rate.jacobian(state, list(x), pde.start, np)
    for name in pde.fields:
        rate = np.broadcast_to(rates[name], x.shape[1:])
        derivative = name + ("t" if name in pde.velocities.values() else "_t")
        _finite(rate, pde, x, f"equations: at the start, {derivative}", _CAUSES)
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
            _finite(values, pde, x, f"events: the new value of {name}", _CAUSES)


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
    if pde.dimension > 20:  # too slow for a check; the fit reports it
        return
    remedy = "The solution goes on beyond an open face, so it must be defined there too."
    for (axis, side), margin in np.ndenumerate(margins(pde)):
        if margin:
            own, beyond = pde.axes[axis], x.copy()
            distances = np.linspace(0, margin, POINTS)
            beyond[axis] = own.high + distances if side else own.low - distances
            for name, start in pde.initial.items():
                values = at_points(start, list(beyond), pde.start)
                _finite(values, pde, beyond, f"initial.{name}: the initial condition", remedy)


def _check_outflow(pde: Pde) -> None:
    """A face that has no margin, because another field ends there, lets nothing in."""
    for axis, side in np.ndindex(pde.dimension, 2):
        own, flowing = pde.axes[axis], [n for n in pde.fields if pde.is_open(n, axis, side)]
        if len(flowing) in (0, len(pde.fields)):
            continue
        x = list(_on_face(pde, axis, own.high if side else own.low))
        state = state_at_start(pde, x)
        slopes = pde.rate.jacobian(state, x, pde.start, np)
        for name in flowing:
            if np.any(slopes.get((name, (name, (axis,))), 0.0) * (1 if side else -1) > 0):
                raise InputError(
                    f"boundary: {name} flows in through {own.name}{'-+'[side]}, where another "
                    "field ends, so it cannot be open there. Give it a value."
                )


def _outflow_notes(pde: Pde) -> Iterator[str]:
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


def _seam_notes(pde: Pde) -> Iterator[str]:
    """Parameters that are periodic, though the equations differ at their two ends."""
    for axis, own in enumerate(pde.axes):
        if own.periodic and pde.is_parameter(axis):
            faces = [list(_on_face(pde, axis, end)) for end in (own.low, own.high)]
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


def exact_notes(pde: Pde, scope: Scope) -> list[str]:
    """Whether the exact solution solves the problem, as the errors assume."""
    notes, x = [], scatter_within(pde, POINTS)
    times = moments(pde, POINTS)
    exact = {name: each.tree for name, each in pde.exact.items() if each.tree is not None}
    for name, tree in exact.items():
        values = at_points(pde.exact[name], list(x), times)
        _finite(values, pde, x, f"exact.{name}: it", "Correct it, or remove `exact`.")
        first = at_points(pde.exact[name], list(x), pde.start)
        gaps = np.abs(first - _initial(pde, name, x))
        allowed = MISMATCH * np.ptp([first, values]) + 1e-12 * np.abs(first).max()
        if gaps.max() > allowed and not pde.steady:  # there the initial value is only a guess
            notes.append(
                f"`exact` differs from the initial {name} by {gaps.max():.3g} at "
                f"{point_text(pde, x, gaps.argmax())}, so the errors will be misleading."
            )
        notes += _exact_on_faces(pde, name, float(np.ptp([first, values])))
        if pde.nonlocals or pde.normalize or name in pde.bounds:  # the rate is not all
            continue
        try:
            terms = [with_fields(t, exact, scope) for t in Add.make_args(pde.rate.trees[name])]
            terms.append(-scope.calculus.along(tree, TIME))
        except InputError:  # too large to differentiate
            continue
        if share := _imbalance(terms, list(x[:, 1:]), times[1:]):
            notes.append(
                f"`exact` does not solve the equation of {name}: {share:.2g} of its largest term "
                "is left over, so the errors will be misleading."
            )
    return notes


def _exact_on_faces(pde: Pde, name: str, size: float) -> list[str]:
    """A formula for the whole space stops being the solution once it reaches a face."""
    for axis, own in enumerate(pde.axes):
        sides = [list(_on_face(pde, axis, position)) for position in (own.low, own.high)]
        values = [at_points(pde.exact[name], x, pde.end) for x in sides]
        for side, x in enumerate(sides):
            held = [c.value for c in pde.sides[name][axis][side] if c.weights == (1.0,)]
            held = [] if (name, axis, side) in pde.walls else held  # known only at the start
            wanted = (
                [values[1 - side]] if own.periodic else [at_points(v, x, pde.end) for v in held]
            )
            gap = max((np.abs(values[side] - each).max() for each in wanted), default=0.0)
            if gap > MISMATCH * size + 1e-12 * np.abs(values).max():
                return [
                    f"`exact` breaks the condition on {name} at {own.name}{'-+'[side]} by "
                    f"{gap:.3g} at the end time, so the errors will be misleading. To use another "
                    "reference, set `exact: null`."
                ]
    return []


def _imbalance(terms: Sequence[Expr], x: Sequence[np.ndarray], times: np.ndarray) -> float:
    values = np.nan_to_num([at_points(formula(term), x, times) for term in terms])
    left, largest = np.abs(values.sum(axis=0)).max(), np.abs(values).max()
    return float(left / largest) if left > MISMATCH * largest else 0.0
