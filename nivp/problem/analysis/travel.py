"""How far signals travel across a face of the box within the time span.

With frozen coefficients, exp(λx) grows at a rate g(λ), so what starts at a distance m has an
effect of at most exp(g(λ) t - λ m). The best λ gives the distance, alike for transport, waves,
diffusion and dispersion. This is Chernoff's bound, applied to the Green's function.
"""

from collections.abc import Callable, Sequence
from functools import cache, partial
from itertools import pairwise

import numpy as np

from nivp.problem.analysis.probes import (
    at_points,
    initial_partial,
    moments,
    scatter,
    state_at_start,
)
from nivp.problem.language.program import Program
from nivp.problem.language.trees import depends_on, jets
from nivp.problem.model import Axis, Partial, Pde

NEGLIGIBLE = 1e-7
DECAY = -float(np.log(NEGLIGIBLE))
SAMPLES = 48
STAGES = 8  # in which a signal moves on to where the coefficients are different
CELLS = 24  # likewise, along a way on which it slows down
NEAREST, FARTHEST = 0.02, 100.0  # bounds on a distance, in lengths of the axis
SLOWED = 0.1  # of a coefficient, that is left a fiftieth of the way from where it vanishes
NONLINEAR_SAFETY = 1.25  # the solution may reach values that it lacks at first


class Travel:
    """Distances beyond the faces of a problem's box."""

    def __init__(self, pde: Pde) -> None:
        self._pde = pde
        self._along = cache(partial(_Linearised, pde, cache(partial(_sampled, pde))))
        self.room = cache(self._room)

    def _room(self, axis: int, side: int) -> float:
        """How far beyond a face the initial condition is defined, as log(S) is down to S = 0.

        Signals can stay short of that place only by slowing down, so it is sought only where the
        coefficients vary.
        """
        pde, own = self._pde, self._pde.axes[axis]
        if pde.is_parameter(axis) or not self._along(axis).varies:
            return np.inf
        distances = (own.high - own.low) * np.geomspace(NEAREST, FARTHEST, 256)
        x = lines(pde.axes, axis, own.high + distances if side else own.low - distances)
        x = [row if k == axis else row[:4] for k, row in enumerate(x)]
        total = sum(at_points(start, x, pde.start) for start in pde.initial.values())
        defined = ~np.isnan(np.broadcast_to(total, (4, len(distances)))).any(axis=0)
        return np.inf if defined.all() else float(np.append(0, distances)[np.argmin(defined)])

    def distance(
        self, around: Sequence[Axis], axis: int, side: int, inward: bool, decay: float = DECAY
    ) -> float:
        """From how far signals come in, or how far they go out, anywhere along `around`.

        It is the least over λ of (∫ g(λ) dt + decay) / λ, for an effect of exp(-decay).
        """
        if self._pde.is_parameter(axis):
            return 0.0
        pde, own, linearised = self._pde, self._pde.axes[axis], self._along(axis)
        length, outward = own.high - own.low, 1 if side else -1
        slopes = decay / (length * np.geomspace(NEAREST, FARTHEST, 30))
        # Fourth-order terms spread fastest at the wavenumber √3 λ, dispersion at the data's own.
        waves = [0 * slopes, np.sqrt(3) * slopes, 0 * slopes + linearised.wavenumber]
        exponents = (outward if inward else -outward) * slopes + 1j * np.array(waves)
        x = scatter(around, SAMPLES)
        edge, shares = own.high if side else own.low, np.linspace(0, 1, SAMPLES)
        distance, advance, growth = NEAREST * length, 0.0, np.zeros_like(slopes)
        stages = STAGES if linearised.varies else 1
        for _ in range(stages):
            x[axis] = edge + outward * (distance + 1.25 * advance) * shares  # as far as it may get
            rates = _growth(linearised.coefficients(x), exponents)
            growth += rates * (pde.end - pde.start) / stages
            reached = min(float(np.min((decay + growth) / slopes)), FARTHEST * length)
            distance, advance = reached, reached - distance
        if 2 * distance > self.room(axis, side):
            cuts, cells = np.linspace(0, distance, CELLS + 1), []
            for near, far in pairwise(cuts):
                x[axis] = edge + outward * (near + (far - near) * shares)
                cells.append(_growth(linearised.coefficients(x), exponents) * (pde.end - pde.start))
            distance = _graded(cuts, np.array(cells)[:, ::-1], slopes[::-1], decay)
        return distance if pde.linear else NONLINEAR_SAFETY * distance


def stops_short(pde: Pde, axis: int, side: int, margin: float) -> bool:
    """Whether the initial condition ends within a margin, and signals slow down to a stop there.

    So it is for log(S) under a diffusion that vanishes at S = 0.
    """
    own, outward = pde.axes[axis], 2 * side - 1
    middle = (own.low + own.high) / 2
    inner, outer = middle, (own.low, own.high)[side] + outward * margin
    for _ in range(3):  # each round closes in on the first place that is undefined
        places = np.linspace(inner, outer, 128)
        x = lines(pde.axes, axis, places)
        total = sum(at_points(start, x, pde.start) for start in pde.initial.values())
        undefined = ~np.isfinite(np.atleast_2d(total)).all(axis=0)
        if not undefined[1:].any():
            return False
        inner, outer = places[undefined[1:].argmax() :][:2]
    x = lines(pde.axes, axis, np.array([middle, inner + 0.02 * (middle - inner)]))
    x = [np.broadcast_to(row, (SAMPLES, 2)) for row in x]
    slopes = pde.rate.jacobian(state_at_start(pde, x), x, pde.start, np)
    along = {key: np.abs(c + 0 * x[0]) for key, c in slopes.items() if {*key[1][1]} == {axis}}
    order = max((len(axes) for _, (_, axes) in along), default=0)
    leading = [c.max(axis=0) for (_, (_, axes)), c in along.items() if len(axes) == order]
    return all(near < SLOWED * inside for inside, near in leading)


def _graded(cuts: np.ndarray, growth: np.ndarray, slopes: np.ndarray, decay: float) -> float:
    """The same bound with a slope that follows the coefficients, exp(∫ λ(x) dx) (Agmon 1982).

    `growth` (cells, slopes) is g t between the `cuts`. For each G, λ(x) solves g(λ, x) t = G, and
    the distance m solves ∫₀ᵐ λ dx = G + decay.
    """
    growth, found = np.maximum.accumulate(growth, axis=1), []
    for level in growth[0]:
        local = [np.exp(np.interp(level, own, np.log(slopes))) for own in growth]
        found.append(np.interp(level + decay, np.cumsum([0, *(local * np.diff(cuts))]), cuts))
    return float(min(found))


class _Linearised:
    """The equations for a disturbance that varies along one axis, about the initial condition."""

    def __init__(self, pde: Pde, sampled: Callable[[Partial], np.ndarray], axis: int) -> None:
        trees = {
            key: tree for key, tree in pde.rate.jacobian.trees.items() if {*key[1][1]} <= {axis}
        }
        trees = {key: tree for key, tree in trees.items() if key[1][0] in pde.fields}
        self._pde, self._slopes = pde, Program(trees)
        self.wavenumber = _wavenumber(pde, axis)
        self.varies = any(depends_on(tree, axis) for tree in trees.values())
        read = sorted({j.partial for tree in trees.values() for j in jets(tree)})
        # Signals are fastest where the partials are extreme, those along this axis first.
        own_first = map(sampled, sorted(read, key=lambda each: not {*each[1]} <= {axis}))
        extremes = [index for row in own_first for index in (row.argmax(), row.argmin())]
        self._state = {p: sampled(p)[np.resize([*extremes, *range(8)], SAMPLES)] for p in read}

    def coefficients(self, x: np.ndarray) -> np.ndarray:
        """[sample, n, i, j]: how the rate of field i follows the nth derivative of field j."""
        fields, times = self._pde.fields, moments(self._pde, SAMPLES)
        result = np.zeros((SAMPLES, 5, len(fields), len(fields)))
        for (name, (of, axes)), slope in self._slopes(self._state, list(x), times, np).items():
            result[:, len(axes), fields.index(name), fields.index(of)] = slope
        return np.unique(np.where(np.isfinite(result), result, 0.0), axis=0)


def _growth(coefficients: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """max Re eig(Σₙ zⁿ Aₙ) - max Re eig(A₀): how much faster exp(zx) grows than a constant.

    The A are (samples, orders, fields, fields) and the z (waves, n). The result (n,) is the
    largest over samples and waves.
    """
    powers = exponents[..., None] ** np.arange(coefficients.shape[1])

    def fastest(matrices: np.ndarray) -> np.ndarray:
        values = matrices[..., 0] if matrices.shape[-1] == 1 else np.linalg.eigvals(matrices)
        return values.real.max(axis=-1)

    excess = fastest(np.einsum("wln,snij->wlsij", powers, coefficients))
    return np.maximum(excess - fastest(coefficients[:, 0]), 0).max(axis=(0, 2))


def _sampled(pde: Pde, of: Partial) -> np.ndarray:
    x = list(scatter(pde.axes, 4096))
    return np.nan_to_num(at_points(initial_partial(pde, of), x, pde.start))


def lines(axes: Sequence[Axis], axis: int, nodes: np.ndarray) -> list[np.ndarray]:
    """The coordinates, (SAMPLES, nodes), of lines along one axis."""
    return [nodes if k == axis else row[:, None] for k, row in enumerate(scatter(axes, SAMPLES))]


def _wavenumber(pde: Pde, axis: int) -> float:
    """Three times the root-mean-square wavenumber of the initial condition along an axis."""
    nodes, gap = np.linspace(pde.axes[axis].low, pde.axes[axis].high, 512, retstep=True)
    found = [0.0]
    for start in pde.initial.values():
        values = np.nan_to_num(at_points(start, lines(pde.axes, axis, nodes), pde.start))
        if spread := np.linalg.norm(values - values.mean(axis=-1, keepdims=True)):
            found.append(float(3 * np.linalg.norm(np.diff(values)) / (gap * spread)))
    return max(found)
