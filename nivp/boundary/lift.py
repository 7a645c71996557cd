"""A function that meets a field's boundary data, by transfinite interpolation."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import reduce
from itertools import combinations

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.problem.model import Formula, Pde
from nivp.progress import Tree

# (one point (d,), t) -> a number
Function = Callable[[Array, Array], Array]

CORNER = 0.02  # how far conflicting data is bent, on an axis of length 2
MOST_BLENDED_AXES = 3  # the smooth interpolant costs 3^axes evaluations


@dataclass(frozen=True)
class Face:
    """value u + slope du/ds = data where the scaled coordinate s of an axis is `end`."""

    axis: int
    end: int
    value: float
    slope: float
    data: Function | None


def lift(pde: Pde, name: str, description: Tree) -> Function:
    """(point, t) -> a value that meets every condition, given `conditions.describe` of the field.

    Where the data of two faces conflict at their corner, one of them is bent to fit, within a
    few hundredths of the box. Building it evaluates the data, so do so once and outside `jit`.
    """
    if not description["lifted"]:
        return _zero
    low, high = np.asarray(description["low"]), np.asarray(description["high"])
    faces = _faces(pde, name, description)
    conflicts = _conflicts(faces, pde)
    involved = {face.axis for face in faces if face.data}
    involved |= {faces[index].axis for pair in conflicts for index in pair}
    if len(involved) > MOST_BLENDED_AXES:
        scaled = _inverse_distance(faces)
    else:
        faces = [replace(face, data=_data(face)) for face in faces]
        for first, second in conflicts:
            faces[second] = _bent(faces[second], faces[first])
        scaled = _zero
        for axis in dict.fromkeys(face.axis for face in faces if face.axis in involved):
            scaled = _corrected(scaled, [face for face in faces if face.axis == axis])
    return lambda point, t: scaled((2 * point - (low + high)) / (high - low), t)


def _zero(point: Array, t: Array) -> Array:
    return jnp.zeros((), point.dtype)


def _faces(pde: Pde, name: str, description: Tree) -> list[Face]:
    """The faces that have a condition; axes without data come first, and are never bent."""
    low, high = np.asarray(description["low"]), np.asarray(description["high"])

    def scaled(formula: Formula, size: float) -> Function:
        def data(s: Array, t: Array) -> Array:
            point = (low + high + s * (high - low)) / 2
            return jnp.asarray(formula(list(point), t, jnp), s.dtype).reshape(()) / size

        return data

    faces = []
    for axis, pair in enumerate(pde.sides[name]):
        for index, side in enumerate(pair):
            a, b = description["value"][axis][index], description["slope"][axis][index]
            if size := max(abs(a), abs(b)):
                data = scaled(side[0].value, size) if side and not side[0].homogeneous else None
                faces.append(Face(axis, 2 * index - 1, a / size, b / size, data))
    with_data = {face.axis for face in faces if face.data}
    return sorted(faces, key=lambda face: face.axis in with_data)


def _onto(face: Face, s: Array) -> Array:
    return jnp.where(np.arange(len(s)) == face.axis, face.end, s)


def _data(face: Face) -> Function:
    """The face's data, constant along its axis."""
    return lambda s, t: (face.data or _zero)(_onto(face, s), t)


def _apply(face: Face, function: Function, s: Array, t: Array) -> Array:
    """The left side of the face's condition, at the point of the face nearest to s."""
    if not face.slope:
        return face.value * function(_onto(face, s), t)
    along = jnp.asarray(np.arange(len(s)) == face.axis, s.dtype)
    value, slope = jax.jvp(lambda point: function(point, t), (_onto(face, s),), (along,))
    return face.value * value + face.slope * slope


def _conflicts(faces: list[Face], pde: Pde) -> list[tuple[int, int]]:
    """The pairs of faces whose data no smooth function meets at their common edge."""
    pairs = [
        (i, j)
        for (i, first), (j, second) in combinations(enumerate(faces), 2)
        if first.axis != second.axis and (first.data or second.data)
    ]
    if len({face.axis for face in faces if face.data}) > MOST_BLENDED_AXES or not pairs:
        return []

    def probe(s: Array, t: Array) -> tuple[Array, Array]:
        gaps = [
            _apply(faces[i], _data(faces[j]), s, t) - _apply(faces[j], _data(faces[i]), s, t)
            for i, j in pairs
        ]
        return jnp.stack(gaps), jnp.stack([_data(face)(s, t) for face in faces])

    points = np.random.default_rng(0).uniform(-1, 1, (256, pde.dimension))
    with jax.ensure_compile_time_eval():
        probed = jax.jit(jax.vmap(probe))(points, np.linspace(pde.start, pde.end, len(points)))
    gaps, sizes = (np.abs(np.nan_to_num(values, posinf=0, neginf=0)) for values in probed)
    return [pair for pair, gap in zip(pairs, gaps.T, strict=True) if gap.max() > 1e-9 * sizes.max()]


def _bent(face: Face, other: Face) -> Face:
    """The face with its data made to agree with `other`, in a wedge that opens from their edge."""
    original = face.data or _zero
    inward = -other.end * other.slope

    def data(s: Array, t: Array) -> Array:
        gap = _apply(other, original, s, t) - _apply(face, other.data or _zero, _onto(other, s), t)
        depth = 1 - other.end * s[other.axis]
        height = 1 - face.end * s[face.axis]
        width = jnp.sqrt(CORNER**2 + (height - height**2 / 4) ** 2)  # level at both ends
        layer = jnp.exp(-depth / width) * (1 - depth / 2) ** 2
        if other.value * inward > 0:  # the denominator below could vanish
            return original(s, t) - gap * layer * depth / inward
        return original(s, t) - gap * layer / (other.value - inward * (1 / width + 1))

    return replace(face, data=data)


def _blends(faces: list[Face]) -> np.ndarray:
    """For each face of an axis, the lowest polynomial that gives 1 on it and 0 on the other."""
    for degree in range(4):
        powers = np.arange(degree, -1, -1)
        rows = np.array([(f.value + f.slope * powers * f.end) * f.end**powers for f in faces])
        if degree + 1 >= len(faces) and np.linalg.svd(rows, compute_uv=False)[-1] > 1e-6:
            break
    return np.linalg.pinv(rows).T


def _polynomial(coefficients: np.ndarray, s: Array) -> Array:
    return reduce(lambda total, c: total * s + float(c), coefficients, jnp.zeros_like(s))


def _corrected(previous: Function, faces: list[Face]) -> Function:
    """`previous`, plus what it lacks on the faces of one more axis: Gordon's Boolean sum."""
    blends = _blends(faces)

    def function(s: Array, t: Array) -> Array:
        total = previous(s, t)
        for face, blend in zip(faces, blends, strict=True):
            lack = (face.data or _zero)(s, t) - _apply(face, previous, s, t)
            total += _polynomial(blend, s[face.axis]) * lack
        return total

    return function


def _inverse_distance(faces: list[Face]) -> Function:
    """Rvachev's blend of one extension a face: quadratic in d at worst, but rough at edges.

    Values are read at the point itself, so that one formula on all faces stays smooth.
    """
    walls = [face for face in faces if not face.slope]
    robins = [face for face in faces if face.slope and face.value]

    def blend(chosen: list[Face], values: list[Array], s: Array) -> Array:
        depth = 1 - np.array([f.end for f in chosen]) * s[np.array([f.axis for f in chosen])]
        nearness = 1 / (depth**2 + 1e-18)
        return nearness @ jnp.stack(values) / nearness.sum()

    def level(face: Face, s: Array, t: Array) -> Array:
        return (face.data or _zero)(s, t) / face.value

    def base(s: Array, t: Array) -> Array:
        if walls:
            return blend(walls, [level(face, s, t) for face in walls], s)
        return level(robins[0], s, t) if robins else _zero(s, t)

    def extension(face: Face, s: Array, t: Array) -> Array:
        if not face.slope:
            return level(face, s, t)
        return _corrected(base, [replace(face, data=_data(face))])(s, t)

    return lambda s, t: blend(faces, [extension(face, s, t) for face in faces], s)
