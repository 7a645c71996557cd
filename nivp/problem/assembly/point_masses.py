"""Chooses the kernel that stands in for each point mass, from the problem with them marked.

Under linear diffusion a point mass at the start is soon a bump of some width σ. A kernel of sixth
order and width w then differs from it by about (w/σ)⁶/4, so it can be wide enough for any grid.
That bound goes into the error estimate. Any other point mass leaves a lasting kink or pole, or
meets a nonlinear term. It becomes a much narrower Gaussian, and a note says so.
"""

from collections.abc import Iterable
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from sympy import Add, Expr

from nivp.errors import InputError
from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.features.intervals import axes_of, name_of
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.elementary import apply
from nivp.problem.language.point_mass import Delta, Slopes, has_delta, kernel, slopes
from nivp.problem.language.program import Program, formula
from nivp.problem.language.trees import TIME, Held, constant, hold, jets, variable
from nivp.problem.messages import at
from nivp.problem.model import Pde

# The next five set the widths of kernels, each as a share of what its comment names.
EARLY = 0.1  # of the span: the first of the times that are saved by default
WIDE = 1 / 16  # of σ at that time; the error is then 2e-8, and 2e-5 at a tenth of that time
WIDEST = 0.01  # of the axis
NARROW = 1e-3  # of σ or the axis, for each axis of the point; in 1-D a source errs by about 2e-5
IMPULSE = 1e-4  # of the span
REACH = 7.0  # widths, beyond which a kernel is nothing

Point = tuple[Expr, ...]  # the arguments of the deltas in one product


class _Mass(NamedTuple):
    field: str
    point: Point
    is_source: bool  # or in the start of a velocity, which acts as one


class Kernels:
    """The kernels for the arguments of delta that a problem was found to have."""

    def __init__(self, pde: Pde, arguments: Iterable[Expr]) -> None:
        self._pde, self._masses = pde, _masses(pde)
        self._widths: dict[Slopes, float] = {}
        placed = {argument for mass in self._masses for argument in mass.point}
        self._smooth = pde.linear and not any(
            mass.is_source
            or min(self._room(g, rough=True) / self._length(g) for g in mass.point) < REACH * NARROW
            for mass in self._masses
        )
        for mass in [*self._masses, *(_Mass("", (g,), True) for g in arguments if g not in placed)]:
            for argument, width in zip(mass.point, self._chosen(mass), strict=True):
                key = slopes(argument)
                self._widths[key] = min(width, self._widths.get(key, np.inf))

    def __call__(self, argument: Expr) -> Expr:
        own = slopes(argument)
        width = self._widths.get(own, NARROW * self._length(argument))
        images = self._images(argument, own, width)
        return hold(Add(*(kernel(image, width, self._smooth) for image in images)))

    def noted(self, pde: Pde) -> Pde:
        """The problem that was built with these kernels, with what they cost in accuracy."""
        started = apply(">", variable(TIME), constant(pde.start))
        exact = {  # a Green's function is singular at the start
            name: formula(apply("where", started, later.tree, first.tree))
            for name, later in pde.exact.items()
            if (first := pde.initial[name]).tree is not None
        }
        pde = replace(pde, exact={**pde.exact, **exact})
        if self._smooth:
            return replace(pde, smoothing_error=self._error)
        names = [*(axis.name for axis in pde.axes), "t"]
        widths = {names[own[0][0]]: width / abs(own[0][1]) for own, width in self._widths.items()}
        listed = ", ".join(f"{width:.2g} along {name}" for name, width in list(widths.items())[:4])
        note = (
            f"Each delta stands for a Gaussian of unit mass, with the standard deviation {listed}. "
            "The errors are those for that Gaussian. The solution differs from a point's within "
            "a few such widths of it, and under a nonlinear term it may do so everywhere. For "
            "another width, write out the Gaussian."
        )
        return replace(pde, smoothing_error=lambda t: 0.0, notes=(*pde.notes, note))

    def _error(self, t: float) -> float:
        """The relative error Σ (w/σ)⁶/3 that kernels of the widths w leave at time t."""
        worst = 0.0
        for mass in self._masses if t > self._pde.start else ():
            widths = np.array([self._widths[slopes(argument)] for argument in mass.point])
            ratios = widths / np.maximum(self._spreads(mass, t), widths / 2)
            worst = max(worst, float(np.sum(ratios**6) / 3))
        return min(worst, 1.0)

    def _chosen(self, mass: _Mass) -> list[float]:
        """The width of the kernel for each argument of a point mass, in that argument's units."""
        pde, widths = self._pde, []
        spreads = self._spreads(mass, pde.start + EARLY * (pde.end - pde.start))
        for argument, spread in zip(mass.point, spreads, strict=True):
            length, room = self._length(argument), self._room(argument, self._smooth)
            if not (spread or mass.is_source):
                raise InputError(
                    f"initial.{mass.field}: nothing diffuses it away from the point mass, so the "
                    "solution would never be a function. Write a Gaussian of the width you mean."
                )
            if room <= 1e-9 * length:
                key = "equations" if mass.is_source else f"initial.{mass.field}"
                raise InputError(
                    f"{key}: a delta lies on or beyond a face of the box or an end of the time "
                    "span, where its mass is in doubt. Move it inside, or give it as a boundary or "
                    "initial value."
                )
            if slopes(argument)[0][0] == TIME:
                width = IMPULSE * length
            elif self._smooth:
                width = min(WIDE * spread, WIDEST * length)
            else:
                width = NARROW * len(mass.point) * min(spread or length, length)
            widths.append(min(width, room / REACH))
        return widths

    def _length(self, argument: Expr) -> float:
        """By how much the argument changes over the box or the span."""
        lengths = [*(a.high - a.low for a in self._pde.axes), self._pde.end - self._pde.start]
        return max(abs(slope) * lengths[axis] for axis, slope in slopes(argument))

    def _place(self, point: Point) -> np.ndarray:
        """The position nearest the middle of the box at which the arguments vanish at the start."""
        middle = np.array([(axis.low + axis.high) / 2 for axis in self._pde.axes])
        values = [formula(argument)(list(middle), self._pde.start, np) for argument in point]
        return middle - np.linalg.pinv(_normals(point, len(middle))[:, :-1]) @ values

    def _room(self, argument: Expr, rough: bool) -> float:
        """In units of the argument, the distance from the nearest closed face or end of the span.

        With `rough`, also that from any jump, kink or fine detail in the equations.
        """
        pde, [(axis, slope), *others] = self._pde, slopes(argument)
        if axis == TIME:
            ends = np.sign(slope) * formula(argument)([], np.array([pde.start, pde.end]), np)
            return float(min(-ends[0], ends[1]))
        if others:
            return np.inf
        own, place = pde.axes[axis], self._place((argument,))[axis]
        gaps = [
            gap
            for side, gap in enumerate((place - own.low, own.high - place))
            if any(sides[axis][side] for sides in pde.sides.values())
        ]
        if rough:
            found = find_features(pde, ["equations"]).axes[axis]
            gaps += [abs(place - each) for each in found.breaks]
            gaps += [max(each.width, each.low - place, place - each.high) for each in found.narrow]
            gaps.append(found.wavelength / 4)
        moving = TIME in axes_of(argument) and not rough  # it may well come in from outside
        return np.inf if moving else abs(slope) * min(gaps, default=np.inf)

    def _spreads(self, mass: _Mass, t: float) -> np.ndarray:
        """By time t, the standard deviation of each argument with the others fixed; or zeros.

        The covariance is 2Dτ + B 2D Bᵀ τ³/12 after a time τ, for the diffusivity D and the drift's
        Jacobian B at the point. The second term is how noise in a velocity spreads a position.
        """
        pde, size, age = self._pde, self._pde.dimension, t - self._pde.start
        trees = {}
        for (name, (of, axes)), tree in pde.rate.jacobian.trees.items():
            if name == of == mass.field and len(axes) == 2:
                trees[0, *axes] = tree
            elif name == of == mass.field and len(axes) == 1 and not jets(tree):
                for k in axes_of(tree) - {TIME}:
                    trees[1, axes[0], k] = Calculus().by(tree, variable(k))
        times, state = pde.start + age * (np.arange(8) + 0.5) / 8, dict.fromkeys(pde.partials, 0.0)
        matrices = np.zeros((2, size, size))
        for index, values in Program(trees)(
            state, list(self._place(mass.point)), times, np
        ).items():
            matrices[index] = np.nan_to_num(np.mean(values), posinf=0, neginf=0)
        noise, shear = matrices[0] + matrices[0].T, matrices[1]
        normals = _normals(mass.point, size)[:, :-1]
        covariance = normals @ (noise * age + shear @ noise @ shear.T * age**3 / 12) @ normals.T
        spreads, spatial = np.zeros(len(normals)), normals.any(axis=1)
        covariance = covariance[np.ix_(spatial, spatial)]
        scales = np.sqrt(np.maximum(np.diag(covariance), 0.0))
        if len(scales) and scales.all():
            correlation = covariance / np.outer(scales, scales)
            if np.linalg.eigvalsh(correlation)[0] > 1e-9:
                spreads[spatial] = scales / np.sqrt(np.diag(np.linalg.inv(correlation)))
        return spreads

    def _images(self, argument: Expr, own: Slopes, width: float) -> list[Expr]:
        """The argument, and its shifts by a period that reach into a periodic box."""
        axes = self._pde.axes
        periodic = [(axis, slope) for axis, slope in own if axis != TIME and axes[axis].periodic]
        if not periodic:
            return [argument]
        axis, slope = periodic[0]
        low, length = axes[axis].low, axes[axis].high - axes[axis].low
        if len(axes_of(argument)) > 1:
            half = constant(abs(slope) * length / 2)
            return [apply("mod", argument + half, 2 * half) - half]
        place, reach = self._place((argument,))[axis], REACH * width / abs(slope)
        places = low + (place - low) % length + length * np.arange(-1, 2)
        near = places[np.abs(places - low - length / 2) < length / 2 + reach]
        return [constant(slope) * hold(variable(axis) - constant(float(each))) for each in near]


def _normals(point: Point, dimension: int) -> np.ndarray:
    """(len(point), dimension + 1): the slopes along the axes, and then in time."""
    normals = np.zeros((len(point), dimension + 1))
    for row, argument in zip(normals, point, strict=True):
        for axis, slope in slopes(argument):
            row[axis] = slope
    return normals


def _masses(pde: Pde) -> list[_Mass]:
    """The point masses in the initial conditions and sources. One elsewhere is refused."""
    faces = [side for pairs in pde.sides.values() for pair in pairs for side in pair]
    elsewhere = {
        "boundary": [condition.value.tree for side in faces for condition in side],
        "region": [f.tree for f in (pde.region.level, *pde.region.values.values())]
        if pde.region
        else [],
        "normalize": [pde.normalize.expression.tree] if pde.normalize else [],
        "exact": [each.tree for each in pde.exact.values()],
        "integrals": [each.tree for each in pde.integrals.values()],
    }
    for key, trees in elsewhere.items():
        if any(has_delta(tree) for tree in trees if tree is not None):
            raise InputError(
                f"{key}: delta may stand only in an initial value or a source. Write a narrow "
                "Gaussian, or for a value at a point use `output.probes`."
            )
    found = []
    for name in pde.fields:
        with at(f"initial.{name}"):
            start, is_velocity = pde.initial[name].tree, name in pde.velocities.values()
            points = [] if start is None else _points(start, pde.dimension)
            found += [_Mass(name, point, is_velocity) for point in points if point]
        with at("equations"):
            points = _points(pde.rate.trees[name], pde.dimension)
            found += [_Mass(name, point, True) for point in points if point]
    return found


def _points(tree: Expr, dimension: int) -> list[Point]:
    """The products of deltas of which a tree is a sum of known multiples; () is a term without."""
    if isinstance(tree, Delta):
        return [tree.args]
    if not has_delta(tree):
        return [()]
    chooses = name_of(tree) in ("where", "select") and not has_delta(tree.args[0])
    parts = [_points(part, dimension) for part in tree.args[chooses:]]
    if tree.is_Add or isinstance(tree, Held) or chooses:
        return list(dict.fromkeys(point for part in parts for point in part))
    marked = [part for part in tree.args if has_delta(part)]
    if tree.is_Mul and len(marked) == 1:
        if any(jets(part) for part in tree.args if part not in marked):
            raise InputError(
                "delta is multiplied by a field, and may only be a known source. To change a field "
                "at an instant, use `events`, as in {time: 1, set: {u: u/2}}. For a point sink "
                "or a potential, write a narrow Gaussian."
            )
        return _points(marked[0], dimension)
    points = [sum(each, ()) for each in product(*parts)] if tree.is_Mul and not jets(tree) else []
    if not points or any(
        np.linalg.matrix_rank(_normals(p, dimension)) < len(p) for p in points if p
    ):
        raise InputError(
            "delta has no square, and no function of it has a meaning. It may be added, scaled, or "
            "multiplied by a delta along another axis."
        )
    return points
