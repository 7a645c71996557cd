"""Stands a larger, closed box in for a problem with open faces.

Beyond each open face lies a margin, from outside which nothing reaches the box in time. Beyond
that lies a sponge, which holds the solution at its initial condition so that it meets the new face
smoothly (Israeli and Orszag 1981).
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, cast

import numpy as np
from sympy import Add, Expr, Mul

from nivp.problem.analysis.orders import conditions_needed, order_along
from nivp.problem.analysis.probes import as_tree, at_points, initial_partial, moments, uniform
from nivp.problem.analysis.travel import NEGLIGIBLE, SAMPLES, Travel, lines
from nivp.problem.language.elementary import apply
from nivp.problem.language.program import Program, RightSide, formula
from nivp.problem.language.trees import TIME, ZERO, constant, hold, jet, jets, substitute, variable
from nivp.problem.model import Axis, Condition, Event, Formula, Partial, Pde, Side

STEEPNESS = 4.5  # of the sponge's Gaussian profile, which is 2e-9 where the margin ends
ATTENUATION = 14.0  # e-foldings of a signal that crosses the sponge once


class _Beyond(NamedTuple):
    """What lies beyond one open face."""

    axis: int
    side: int
    margin: float
    inward: float  # the distance from which signals reach the box
    speed: float  # of what leaves
    unrest: float  # the distance from which on the solution starts at rest; it may be infinite
    levels: np.ndarray  # the value of each field there
    room: float  # see `Travel.room`


class _Sponge(NamedTuple):
    axis: int
    wall: float
    width: float
    strength: float

    @property
    def profile(self) -> Expr:
        """exp(-s²), where s runs from 0 on the wall to STEEPNESS where the margin ends."""
        depth = hold(STEEPNESS * hold(variable(self.axis) - self.wall) / self.width) ** 2
        near = apply("<", depth, constant(100))  # no denormal numbers
        return apply("select", near, apply("exp", -depth), ZERO)


def margins(pde: Pde, held: bool = True) -> np.ndarray:
    """(d, 2): how far beyond each face the solution matters to the box. Zero unless it is open.

    Less is needed if a solution that is at rest out there is `held` so, as by a sponge.
    """
    result = np.zeros((pde.dimension, 2))
    for beyond in _survey(pde):
        result[beyond.axis, beyond.side] = beyond.margin if held else beyond.inward
    return result


def resting_faces(pde: Pde) -> set[tuple[int, int]]:
    """Each open (axis, side) beyond which the solution soon is uniform, and starts at rest.

    If faces of two axes rest at different levels, a front runs between them, and none counts.
    """
    resting = [each for each in _survey(pde) if np.isfinite(each.unrest)]
    level = all(np.allclose(each.levels, resting[0].levels, 1e-12, 0) for each in resting)
    if not level and len({each.axis for each in resting}) > 1:
        return set()
    return {(each.axis, each.side) for each in resting}


def enclose(
    pde: Pde,
    reach: float = 1.0,
    extents: Mapping[int, tuple[float, float]] | None = None,
    ends: Mapping[tuple[int, int], float] | None = None,
) -> Pde:
    """A problem with the same solution in the box.

    Args:
        pde: The problem with open faces.
        reach: A factor on every margin and sponge.
        extents: The interval to cover, for each axis that is to stay open and get no sponge.
        ends: By (axis, side), a place that no margin may pass, as the equation ends there. A
            margin that reaches it ends in a face that holds the solution, and needs no sponge.
    """
    extents, ends = extents or {}, ends or {}
    axes = [
        replace(axis, low=extents[k][0], high=extents[k][1]) if k in extents else axis
        for k, axis in enumerate(pde.axes)
    ]
    survey = [beyond for beyond in _survey(pde) if beyond.axis not in extents]
    if not survey:
        return replace(pde, axes=tuple(axes), exact={}) if extents else pde
    added, sponges, at_rest = np.zeros((pde.dimension, 2)), [], True
    for axis, side, margin, _, speed, unrest, levels, room in survey:
        own = pde.axes[axis]
        at_rest &= np.isfinite(unrest) and np.allclose(levels, survey[0].levels, 1e-12, 0)
        width = reach * _sponge_width(own, margin)
        added[axis, side] = reach * margin + width
        to_end = abs(ends.get((axis, side), np.inf) - (own.low, own.high)[side])
        if to_end <= added[axis, side]:
            added[axis, side] = to_end
            continue
        if margin < room < added[axis, side]:
            added[axis, side], width = room, room - min(reach, 1) * margin
        wall = own.high + added[axis, side] if side else own.low - added[axis, side]
        strength = ATTENUATION * speed / (width * np.sqrt(np.pi) / (2 * STEEPNESS))
        sponges.append(_Sponge(axis, float(wall), width, float(strength)))
        at_rest &= unrest < added[axis, side]
    level = dict(zip(pde.fields, map(float, survey[0].levels), strict=True)) if at_rest else None

    freedom, closed = _freedom(sponges), {(each.axis, each.side) for each in survey}

    def side_of(name: str, axis: int, side: int) -> Side:
        if (axis, side) in closed:
            return _new_side(pde, name, axis, side, level)
        return tuple(_faded(each, pde.start, freedom) for each in pde.sides[name][axis][side])

    return replace(
        pde,
        axes=_widened(axes, added),
        partials=tuple(sorted({*pde.partials, *((name, ()) for name in pde.fields)})),
        rate=_damped(pde, sponges, level),
        sides={
            name: tuple((side_of(name, k, 0), side_of(name, k, 1)) for k in range(pde.dimension))
            for name in pde.fields
        },
        exact={},
        events=tuple(_faded_event(each, freedom) for each in pde.events),
    )


def _sponge_width(axis: Axis, margin: float) -> float:
    return max(0.4 * (axis.high - axis.low), 0.5 * margin)


def _widened(axes: Sequence[Axis], added: np.ndarray) -> tuple[Axis, ...]:
    return tuple(
        replace(axis, low=axis.low - float(before), high=axis.high + float(after))
        for axis, (before, after) in zip(axes, added, strict=True)
    )


@lru_cache(maxsize=4)
def _survey(pde: Pde) -> tuple[_Beyond, ...]:
    """Where another field ends at a face, an open one only flows out, and needs no margin."""
    places = [
        (axis, side)
        for axis, side in np.ndindex(pde.dimension, 2)
        if all(pde.is_open(name, axis, side) for name in pde.fields)
        and not pde.is_parameter(axis)
        and not any(axis in own.axes for own in pde.potentials.values())
    ]
    if not places:
        return ()
    travel, added = Travel(pde), np.zeros((pde.dimension, 2))
    # Signals may be faster within the margins of the other axes, as in phase space.
    for _ in range(min(2, len({axis for axis, _ in places}))):
        around = _widened(pde.axes, added)
        survey = tuple(_beyond(pde, travel, around, *place) for place in places)
        for beyond in survey:
            added[beyond.axis, beyond.side] = beyond.margin
    return survey


def _beyond(pde: Pde, travel: Travel, around: Sequence[Axis], axis: int, side: int) -> _Beyond:
    inward, outward = (travel.distance(around, axis, side, way) for way in (True, False))
    room, extent = travel.room(axis, side), inward + _sponge_width(pde.axes[axis], inward)
    unrest, levels = _rest(pde, around, axis, side, min(extent, max(room, inward)))
    # From where all is at rest, only an echo of what left can come back.
    margin = min(inward, unrest + 1 / (1 / inward + 1 / outward))
    speed = outward / (pde.end - pde.start)
    return _Beyond(axis, side, margin, inward, speed, unrest, levels, room)


def _rest(
    pde: Pde, around: Sequence[Axis], axis: int, side: int, extent: float
) -> tuple[float, np.ndarray]:
    """The distance beyond which the solution is uniform and stays so, and its values there."""
    own = pde.axes[axis]
    inside = np.linspace(own.low - own.high, 0, 256, endpoint=False)
    distances = np.concatenate([inside, extent * np.linspace(0, 1, 512) ** 2])
    x = lines(around, axis, own.high + distances if side else own.low - distances)
    shape = (SAMPLES, len(distances))
    starts = np.array(
        [np.broadcast_to(at_points(pde.initial[name], x, pde.start), shape) for name in pde.fields]
    )
    levels = starts[:, 0, -1]
    sizes = np.abs(starts - levels[:, None, None]).max(axis=(1, 2))
    levels = np.where(np.abs(levels) < NEGLIGIBLE * sizes, 0.0, levels)
    rest: dict[Partial, float] = {
        (name, ()): level for name, level in zip(pde.fields, levels, strict=True)
    }
    # An integral or a potential may have any value where the fields are at rest.
    state = {p: np.asarray(rest.get(p, 0.7 * (p[0] in pde.nonlocals))) for p in pde.partials}
    rates = pde.rate(state, x, moments(pde, SAMPLES)[:, None], np)
    moving = np.zeros(len(distances), bool)
    for name, start, level in zip(pde.fields, starts, levels, strict=True):
        change = np.abs(start - level) + np.abs(rates[name]) * (pde.end - pde.start)
        moving |= ~(change <= NEGLIGIBLE * change.max()).all(axis=0)
    driven = any(
        not condition.homogeneous
        for sides in pde.sides.values()
        for pair in (*sides[:axis], *sides[axis + 1 :])
        for condition in (*pair[0], *pair[1])
    )
    if driven or pde.bounds or pde.events or moving[-64:].any():
        return np.inf, levels
    return float(distances[moving].max(initial=0.0)), levels


def _held(pde: Pde, partial: Partial, level: Mapping[str, float] | None) -> Formula:
    """The state at which the sponge holds the solution."""
    if level is None:
        return initial_partial(pde, partial)
    return uniform(0.0 if partial[1] else level[partial[0]])


def _new_side(pde: Pde, name: str, axis: int, side: int, level: Mapping[str, float] | None) -> Side:
    owner = next((field for field, own in pde.velocities.items() if own == name), name)
    if not order_along(pde, owner, axis):
        return ()
    return tuple(
        Condition(
            (0.0,) * order + (1.0,),
            _held(pde, (name, (axis,) * order), level),
            homogeneous=level is not None and (order > 0 or level[name] == 0),
        )
        for order in range(conditions_needed(pde, owner, axis, side))
    )


def _freedom(sponges: Sequence[_Sponge]) -> Expr:
    """One in the box, and zero, with many derivatives, on the new faces."""
    return hold(Mul(*((1 - sponge.profile) ** 4 for sponge in sponges)))


def _faded(condition: Condition, start: float, freedom: Expr) -> Condition:
    """A face that runs into a sponge keeps its first value there, as the solution does."""
    if condition.homogeneous:
        return condition
    tree = cast(Expr, condition.value.tree)
    first = hold(substitute(tree, {variable(TIME): constant(start)}))
    return replace(condition, value=formula(first + freedom * (hold(tree) - first)))


def _faded_event(event: Event, freedom: Expr) -> Event:
    """An event leaves the solution as the sponges hold it."""
    trees = {name: jet(name) + freedom * hold(new - jet(name)) for name, new in event.trees.items()}
    return replace(event, updates=Program(trees))


def _damped(pde: Pde, sponges: Sequence[_Sponge], level: Mapping[str, float] | None) -> RightSide:
    """f(u) - (1 - freedom) f(ū) - σ(x) (u - ū), for the held state ū and the sponges' pull σ."""
    pull, rates = hold(Add(*(sponge.strength * sponge.profile for sponge in sponges))), {}
    for name, tree in pde.rate.trees.items():
        local = [j for j in (*jets(tree), jet(name)) if j.field not in pde.nonlocals]
        held = {j: as_tree(_held(pde, j.partial, level), pde) for j in local}
        if level is None:  # make the held state a steady one on the new faces
            share = 1 - _freedom(sponges)
            tree -= apply("select", apply(">", share, ZERO), share * substitute(tree, held), ZERO)
        rates[name] = tree - pull * hold(jet(name) - held[jet(name)])
    return RightSide(rates)
