"""Takes a scheme through time, with steps that are stable and keep to a tolerance."""

import math
from dataclasses import dataclass, field

import numpy as np

from nivp.problem.language.trees import TIME, depends_on
from nivp.problem.parts import whole_norms
from nivp.reference import steps
from nivp.reference.resolvents import Banded, Iterative, Separable, ThreePoint
from nivp.reference.scheme import Scheme

_FEWEST = 32  # the least number of steps over the span
_RADIUS_EVERY = 64  # attempted steps between two estimates of the spectral radius
_STIFF = 1200  # span × spectral radius beyond which implicit steps are the cheaper
_STIFF_SPARSE = 6000  # the same, where those need sparse factors
# An interval over which a moving bound is smooth gets at least one step for so many nodes of the
# longest axis.
_NODES_A_STEP = 32
# The factor on the tolerance of an implicit step, whose estimate is of order 5 but whose error is
# of order 9.
_IMPLICIT_SLACK = 30
_SHORTEST = 1e-13  # the shortest step, as a share of the span
# This share of the integrated forcing is added to the size against which errors are measured. So
# the far tail of a pulse needs no short steps, though the solution is zero before it. The share
# is this small because stiffness may make the forcing 1e16 times its effect.
_FORCING_FLOOR = 1e-20
_MOST_FORCED = 100  # steps of the shortest length that may be taken above the tolerance
# The step controller: its safety factor, and the bounds on the ratio of two steps.
_SAFETY, _LEAST_RATIO, _MOST_RATIO = 0.85, 0.2, 5.0
_POWER_ITERATIONS, _RADIUS_SAFETY = 24, 1.05  # for the spectral radius
# If diffusion makes up less than this share of that radius, it is a poor preconditioner for GMRES,
# and the steps stay explicit.
_LEAST_DIFFUSION = 0.01
_STAGE_WORK = 8  # passes over the grid for the sums over the stages, for each field and stage
# An error is relative to a field's size, but to no less than these shares of its peak so far, of
# its offset and of the largest field.
_OF_PEAK, _OF_OFFSET, _OF_LARGEST = 1e-3, 1e-5, 1e-9


class Breakdown(Exception):
    """The solution on this grid cannot be followed further."""


@dataclass
class StepperState:
    """All that the next step depends on."""

    y: np.ndarray
    peaks: np.ndarray  # the largest size so far of each field
    elapsed: float = 0.0
    step: float = math.inf
    attempts: int = 0
    forced: int = 0
    radius: float = 0.0  # of the Jacobian's spectrum
    stiff: bool = False
    surveyed: list = field(default_factory=list)  # the state and time at which those two were found
    reaction: np.ndarray | float = 0.0  # the rate by which the bounds hold the state back
    instants: int = 0  # how many of the times with events have been dealt with


class TimeStepper:
    """Adaptive time stepping of y′ = F(y, t), from a `StepperState` that can be saved.

    After a step with the error e, in units of the tolerance, the next is e^(−1/p) times as long,
    for the power p of the estimate. The spectral radius of ∂F/∂y chooses the kind of step.
    """

    def __init__(
        self,
        scheme: Scheme,
        tolerance: float,
        edges: np.ndarray,
        position: StepperState | None = None,
    ) -> None:
        """Steps land on the times `edges`, between which the data are smooth and vary gently."""
        self._edges = edges - scheme.pde.start
        self.scheme, self._tolerance = scheme, tolerance
        self._span = scheme.pde.end - scheme.pde.start
        bounds = [bound.tree for pair in scheme.pde.bounds.values() for bound in pair if bound]
        self._moving_bounds = any(depends_on(tree, TIME) for tree in bounds)
        self._solver_type = _solver_type(scheme)
        self.position = position or StepperState(scheme.start, self._sizes(scheme.start))
        self._solver = self._make_solver() if self.position.stiff else None
        self._floor = _FORCING_FLOOR * self._forcing(edges)

    @property
    def time(self) -> float:
        return self.scheme.pde.start + self.position.elapsed

    @property
    def fewest_left(self) -> float:
        """A bound on the steps that are still to come."""
        return _FEWEST * (1 - self.position.elapsed / self._span)

    def attempt(self, until: float) -> None:
        """Try one step towards `until`, a time since the start, landing on it if it is near."""
        at = self.position
        if at.attempts % _RADIUS_EVERY == 0 and not (at.attempts and self.scheme.is_affine):
            self._choose_method()
        at.attempts += 1
        longest = self._span / _FEWEST  # a Python function may hide a pulse
        if self.scheme.pde.bounds or self.scheme.upwind:
            # No estimate shows the error of these steps, so it must fall as the grid is refined.
            longest = min(longest, self._span / max(self.scheme.shape))
        if not at.stiff and at.radius:
            longest = min(longest, steps.STABLE_REACH / at.radius)
        shortest = _SHORTEST * self._span
        index = min(int(np.searchsorted(self._edges, at.elapsed + shortest)), len(self._edges) - 1)
        edge = self._edges[index]
        until = edge if edge < until - shortest else until
        left = until - at.elapsed
        if self._moving_bounds:
            longest = min(longest, self._enter_interval(index))
        if self.scheme.upwind:
            ahead = [shortest] if self.scheme.pde.autonomous else [shortest, min(left, longest) / 2]
            longest = min(longest, self.scheme.courant_step(at.y, [self.time + s for s in ahead]))
            if not longest > shortest:
                raise Breakdown(f"its speeds grow without bound at t = {self.time:.6g}")
        pieces = math.ceil(left / min(at.step, longest) - 1e-9) or 1
        h = left / pieces
        new, error = self._step(h)
        power = steps.IMPLICIT_POWER if at.stiff else steps.EXPLICIT_POWER
        factor = min(max(_SAFETY * (error + 1e-30) ** (-1 / power), _LEAST_RATIO), _MOST_RATIO)
        if error > 1 and h <= shortest:  # a jump in a source passes, and a blow-up does not
            at.forced += 1
            if at.forced > _MOST_FORCED or error == math.inf:
                raise Breakdown(f"its step collapses at t = {self.time:.6g}")
        elif error > 1:
            at.step = max(h * factor, shortest / 2)
            return
        if self.scheme.pde.bounds:  # the splitting of Ikonen and Toivanen (2004)
            unconstrained = new - h * at.reaction
            new = self.scheme.bounded(unconstrained, self.time + h - self._nudge(h))
            at.reaction = (new - unconstrained) / h
        at.y, at.elapsed = new, until if pieces == 1 else at.elapsed + h
        at.peaks = np.maximum(at.peaks, self._sizes(new))
        # A step that was cut very short to land on a saved time must not shorten the next.
        if pieces > 1 or factor < _MOST_RATIO:
            at.step = max(h * factor, shortest / 2)

    def jump(self, y: np.ndarray) -> None:
        """Go on from the state that an event has left."""
        at = self.position
        if not np.isfinite(y).all():
            raise Breakdown(f"an event gives values that are not finite at t = {self.time:.6g}")
        at.y, at.reaction, at.instants = y, 0.0, at.instants + 1
        at.peaks = np.maximum(at.peaks, self._sizes(y))
        if not self.scheme.is_affine:
            self._choose_method()

    def _enter_interval(self, index: int) -> float:
        """Apply a bound that comes into force at the edge just passed, and give the longest step.

        A bound may hold so briefly that steps sized by the span would never be refined there.
        """
        at, (first, last) = self.position, self._edges[index - 1 : index + 1]
        if at.elapsed <= first + _SHORTEST * self._span:
            at.y = self.scheme.bounded(at.y, self.time + self._nudge(last - first))
            at.reaction = 0.0
        return float((last - first) * min(1, _NODES_A_STEP / max(self.scheme.shape)))

    def _nudge(self, h: float) -> float:
        """How far inside a step the data are read, so that a jump at its end is left out."""
        if len(self._edges) <= 2:
            return 0.0
        return min(h / 4, _SHORTEST * self._span + 8 * math.ulp(self.time))

    def _step(self, h: float) -> tuple[np.ndarray, float]:
        """The state after a step of length h, and its error in units of the tolerance."""
        at, scheme = self.position, self.scheme
        nudge = self._nudge(h)

        def rate(y: np.ndarray, since: float) -> np.ndarray:
            scheme.charge(_STAGE_WORK * len(scheme.pde.fields))
            return scheme.rate(y, self.time + min(max(since, nudge), h - nudge)) + at.reaction

        if scheme.upwind:
            new, error = steps.strong_stability(rate, at.y, h), 0.0
        elif self._solver is None:
            new, error = steps.explicit(rate, at.y, h, self._measure)
        else:
            resolvent = self._solver.about(scheme.coefficients(at.y, self.time))
            new, error = steps.implicit(rate, resolvent, at.y, h, self._measure)
        return new, error if math.isfinite(error) and np.isfinite(new).all() else math.inf

    def _forcing(self, edges: np.ndarray) -> float:
        """∫ |F(y₀, t) - F(y₀, t₀)| dt: about how far later data will move the solution."""
        scheme = self.scheme
        first = scheme.rate(scheme.start, edges[0])
        pushes = [_rms(scheme.rate(scheme.start, t) - first) for t in (edges[1:] + edges[:-1]) / 2]
        return float(np.nan_to_num(pushes, posinf=0.0) @ np.diff(edges))

    def _sizes(self, y: np.ndarray) -> np.ndarray:
        """Each field's weighted root mean square, with or without its offset, whichever is less."""
        scheme, sizes = self.scheme, []
        weights = scheme.split(scheme.importance)
        for name, part in scheme.split(y).items():
            offsets = {0.0, scheme.offsets[name]}
            sizes.append(min(_rms(weights[name] * (part + offset)) for offset in offsets))
        return np.array(sizes)

    def _measure(self, error: np.ndarray, y: np.ndarray) -> float:
        """The worst field's root-mean-square error, relative to its size and to the tolerance."""
        pde = self.scheme.pde
        sizes = whole_norms(pde.fields, np.maximum(self._sizes(y), _OF_PEAK * self.position.peaks))
        scales = dict(zip(pde.fields, sizes, strict=True))
        for name, offset in self.scheme.offsets.items():
            least = _OF_OFFSET * abs(offset) + _OF_LARGEST * sizes.max()
            scales[name] += least + self._floor + 1e-300
        for name, velocity in pde.velocities.items():
            scales[velocity] += scales[name] / self._span
        parts = self.scheme.split(self.scheme.importance * error)
        worst = np.max([_rms(part) / scales[name] for name, part in parts.items()])
        return float(worst) / (self._tolerance * (_IMPLICIT_SLACK if self.position.stiff else 1))

    def _choose_method(self) -> None:
        """Find the spectral radius by power iteration, and from it the kind of step."""
        at, scheme = self.position, self.scheme
        if scheme.upwind:
            return
        coefficients = scheme.coefficients(at.y, self.time)
        vector, growth = np.random.default_rng(0).standard_normal(len(at.y)), []
        for _ in range(_POWER_ITERATIONS):
            vector = scheme.jacobian_product(coefficients, vector)
            growth.append(_rms(vector))
            vector /= growth[-1] or 1.0
        # A wave's growth alternates between its two fields, so take it over two products.
        at.radius = _RADIUS_SAFETY * math.sqrt(growth[-1]) * math.sqrt(growth[-2])
        if not math.isfinite(at.radius):
            raise Breakdown(f"its equation is not finite at t = {self.time:.6g}")
        limit = _STIFF_SPARSE if self._solver_type is ThreePoint else _STIFF
        at.stiff, at.surveyed = at.radius * self._span > limit, [at.y, self.time]
        if self._solver_type is ThreePoint and all(len(a) < 2 for _, a in scheme.pde.partials):
            at.stiff = False  # transport needs short steps for its accuracy too
        self._solver = self._make_solver() if at.stiff else None
        if (
            isinstance(self._solver, Separable)
            and self._solver.radius < _LEAST_DIFFUSION * at.radius
        ):
            at.stiff, self._solver = False, None

    def _make_solver(self) -> Banded | Iterative:
        if self._solver_type is None:
            return Banded(self.scheme)
        return self._solver_type(self.scheme, self.scheme.coefficients(*self.position.surveyed))


def _solver_type(scheme: Scheme) -> type[Separable] | type[ThreePoint] | None:
    """The iteration for implicit steps. One dimension needs none."""
    if len(scheme.lines) == 1:
        return None
    # Along an extended axis the coefficients may vary by orders of magnitude.
    return ThreePoint if any(line.is_extended for line in scheme.lines) else Separable


def _rms(values: np.ndarray) -> float:
    return math.sqrt(np.vdot(values, values) / values.size)
