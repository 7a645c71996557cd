"""A problem as every back end sees it: first order in time, in the user's units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import TYPE_CHECKING, Any, NamedTuple

from nivp.problem.language.values import Formula as Formula
from nivp.problem.language.values import Function as Function
from nivp.problem.language.values import Partial as Partial
from nivp.problem.language.values import Term as Term
from nivp.problem.language.values import Values as Values

if TYPE_CHECKING:
    from sympy import Expr

    from nivp.problem.language.program import Program, RightSide
    from nivp.problem.language.scope import Scope


class Flux(NamedTuple):
    """The term factor × ∂(tree) along an axis, where the tree has a coefficient that jumps."""

    axis: int
    factor: "Expr"
    tree: "Expr"


class FluxForm(NamedTuple):
    """A rate as it was written: the sum of `rest` and the terms of `fluxes`."""

    rest: "Expr"
    fluxes: tuple[Flux, ...]


@dataclass(frozen=True, eq=False)
class Integrand:
    """One expression in the fields. It is called like `Pde.rate`, and returns one array."""

    program: "Program[str]"

    @property
    def tree(self) -> "Expr":
        return self.program.trees[""]

    def __call__(
        self, partials: Mapping[Partial, Values], x: Sequence[Values], t: Values, xp: ModuleType
    ) -> Values:
        return self.program(partials, x, t, xp)[""]


@dataclass(frozen=True)
class Axis:
    """One scalar coordinate. Component 0 of a vector coordinate x is named x0."""

    name: str
    low: float
    high: float
    periodic: bool = False


@dataclass(frozen=True)
class Condition:
    """Σₖ weights[k] ∂ᵏu/∂xᵏ = value on one face, along the axis x and not the outward normal."""

    weights: tuple[float, ...]
    value: Formula
    homogeneous: bool


# The boundary conditions on one face: none if it is open or periodic, two at fourth order.
Side = tuple[Condition, ...]


@dataclass(frozen=True, eq=False)
class Integral:
    """∫ expression, over some axes of the box."""

    expression: Integrand
    over: Mapping[int, tuple[float, float]]  # axis -> its limits, which no margin widens
    axes: tuple[int, ...]  # along which the result varies


@dataclass(frozen=True, eq=False)
class Potential:
    """The field φ with Σₖ weights[k] ∂²φ/∂xₖ² − screening φ = expression, on some of the axes.

    If that leaves a constant free, φ has the mean zero, and the mean of the right side is dropped.
    """

    expression: Integrand
    weights: Mapping[int, float]  # positive, by rising axis
    screening: float
    text: str
    sides: Mapping[int, tuple[Side, Side]] = field(default_factory=dict)

    @property
    def axes(self) -> tuple[int, ...]:
        return tuple(self.weights)

    @property
    def floating(self) -> bool:
        """Whether a constant is free."""
        conditions = [c for pair in self.sides.values() for side in pair for c in side]
        return not self.screening and not any(c.weights[0] for c in conditions)


Nonlocal = Integral | Potential


class Bounds(NamedTuple):
    low: Formula | None
    high: Formula | None


# (partial, x) -> that derivative of the solution at the points x, given as for a Function.
Reader = Callable[[Partial, Sequence[Values]], Values]


class Displaced(NamedTuple):
    """at(E, point): an expression in the fields, taken at another point.

    The point is already wrapped along periodic axes, and stops at a face that has a boundary
    condition. It may lie beyond an open face.
    """

    expression: "Program[str]"  # E, under the key ""
    point: "Program[int]"  # each axis that moves -> its new coordinate


@dataclass(frozen=True, eq=False)
class Event:
    """A replacement of fields at given instants, such as an exercise date or a dose."""

    times: tuple[float, ...]  # in the Pde's time, rising, within (start, end]
    updates: "Program[str]"  # field -> its new value; the other fields stay as they are
    # What the trees name besides the fields: each at(...), under a name such as "at#0".
    reads: Mapping[str, Displaced] = field(default_factory=dict)
    text: str = ""  # what it sets, for people to read

    @property
    def trees(self) -> Mapping[str, "Expr"]:
        return self.updates.trees

    @property
    def partials(self) -> tuple[Partial, ...]:
        """All that `apply` asks its reader for."""
        programs = [self.updates, *(program for own in self.reads.values() for program in own)]
        named = {partial for program in programs for partial in program.partials}
        return tuple(sorted(partial for partial in named if partial[0] not in self.reads))

    def apply(
        self, read: Reader, x: Sequence[Values], t: Values, xp: ModuleType
    ) -> dict[str, Values]:
        """The values just after the event, of the fields that it sets.

        Args:
            read: Gives the solution as it was just before the event, at any points.
            x: One array for each axis. They broadcast against each other.
            t: The time of the event.
            xp: numpy or jax.numpy.

        Returns:
            By field, an array that broadcasts against `x` but may have fewer dimensions.
        """

        def evaluate(program: "Program[Any]", points: Sequence[Values]) -> dict[Any, Values]:
            values = {partial: value_of(partial, points) for partial in program.partials}
            return program(values, points, t, xp)

        def value_of(partial: Partial, points: Sequence[Values]) -> Values:
            if partial[0] not in self.reads:
                return read(partial, points)
            displaced = self.reads[partial[0]]
            moved = evaluate(displaced.point, points)
            there = [moved.get(axis, coordinate) for axis, coordinate in enumerate(points)]
            return evaluate(displaced.expression, there)[""]

        return evaluate(self.updates, x)


class Normalization(NamedTuple):
    """All fields are multiplied by (∫ expression)^(−1/degree), which makes that integral 1."""

    expression: Integrand  # it reads `expression.program.partials`
    degree: float  # multiplying all fields by c > 0 multiplies the expression by c^degree
    text: str = ""  # as it was typed


@dataclass(frozen=True, eq=False)
class Region:
    """The part of the box in which the problem lives, and the fields' values on its edge."""

    level: Formula  # of position alone: positive inside, zero on the edge and negative outside
    values: Mapping[str, Formula]  # by field; each is defined on the whole box
    # (axis, side) of the box's faces that also bound it. The others have no condition in `sides`.
    faces: frozenset[tuple[int, int]] = frozenset()
    text: str = ""  # as it was typed
    centre: tuple[float, ...] = ()  # a point well inside it


@dataclass(frozen=True, eq=False)
class Pde:
    """∂ₜ(fields) = rate(partials, x, t) on a box. An equation in u_tt has the fields u and u_t."""

    axes: tuple[Axis, ...]
    start: float
    end: float
    fields: tuple[str, ...]
    partials: tuple[Partial, ...]  # all that `rate`, `nonlocals` and `walls` read
    rate: "RightSide"  # (partials, x, t, xp) -> field -> values; it has `trees` and `jacobian`
    initial: Mapping[str, Formula]
    sides: Mapping[str, tuple[tuple[Side, Side], ...]]  # field -> axis -> (low, high)
    exact: Mapping[str, Formula] = field(default_factory=dict)
    # log|initial|, where it can be written so that it does not underflow far from a narrow bump
    log_initial: Mapping[str, Formula] = field(default_factory=dict)
    velocities: Mapping[str, str] = field(default_factory=dict)  # u -> u_t, for each u_tt
    integrals: Mapping[str, Integrand] = field(default_factory=dict)
    integral_partials: tuple[Partial, ...] = ()  # all that the integrands read; called like `rate`
    # A user's text -> the trees of its real and imaginary parts, as for one of `integrals`.
    read_integrand: "Callable[[str], tuple[Expr, Expr]] | None" = None
    new_scope: "Callable[[], Scope] | None" = None  # the problem's names, to read a question with
    # By field. `rate` holds only between the jumps, so a method that does not also keep these
    # fluxes continuous across them must refuse the problem.
    fluxes: Mapping[str, FluxForm] = field(default_factory=dict)
    positive: frozenset[str] = frozenset()
    autonomous: bool = False  # whether `rate` and the boundary conditions are free of t
    output_times: tuple[float, ...] = ()  # the user's times that the problem itself asks to keep
    units: Mapping[str, str] = field(default_factory=dict)  # by axis, field or "t"
    equations: tuple[str, ...] = ()  # as understood, for people to read
    notes: tuple[str, ...] = ()  # warnings, such as of data that contradict each other
    spares_parameters: bool = True  # from margins; not so in a run that version 0.1.0 began
    # Only with point masses: by time, the relative error of the kernels that stand in for them.
    smoothing_error: Callable[[float], float] | None = None
    backward: bool = False  # whether its time is minus the user's, for a terminal condition
    # A method that does not take account of each of the next three must refuse the problem.
    # What `partials` names besides the fields, in an order in which it can be computed.
    nonlocals: Mapping[str, Nonlocal] = field(default_factory=dict)
    bounds: Mapping[str, Bounds] = field(default_factory=dict)
    # (field, axis, side) -> its derivative along the axis there, as a tree in the fields. `sides`
    # has only what that is for the initial condition.
    walls: Mapping[tuple[str, int, int], "Expr"] = field(default_factory=dict)
    # The `walls` whose tree is the field's value instead, since it is of first order there.
    inflows: frozenset[tuple[str, int, int]] = frozenset()
    # A method that does not take account of `events`, `steady` or `region` must refuse them too.
    events: tuple[Event, ...] = ()  # those that share a time are applied in this order
    # Whether the answer is the state in which nothing changes. The problem is then autonomous,
    # `initial` is a first guess, and the span is the nominal [-1, 0], so that it ends at time 0.
    steady: bool = False
    normalize: Normalization | None = None  # only if `steady`
    region: Region | None = None
    typed: tuple[str, ...] = ()  # the equations as the user wrote them

    @property
    def potentials(self) -> dict[str, Potential]:
        return {name: own for name, own in self.nonlocals.items() if isinstance(own, Potential)}

    @property
    def outputs(self) -> tuple[str, ...]:
        """The fields that a solution has: those that evolve, and then the potentials."""
        return (*self.fields, *self.potentials)

    @property
    def complication(self) -> str | None:
        """The first of `nonlocals`, `bounds` and `walls` that it has, in words."""
        if self.nonlocals:
            return "Poisson's equation" if self.potentials else "an integral in an equation"
        if self.walls:
            return "a boundary condition that varies with the solution or along the face"
        return "`bounds`" if self.bounds else None

    def smoothing(self, t: float) -> float:
        """The error that the point masses' kernels leave, which no reference can see."""
        return self.smoothing_error(t) if self.smoothing_error else 0.0

    def user_time(self, t: float) -> float:
        """The user's time for one of this problem's, and the reverse."""
        return 0.0 - t if self.backward else t

    @property
    def user_span(self) -> tuple[float, float]:
        first, last = sorted(map(self.user_time, (self.start, self.end)))
        return first, last

    @property
    def dimension(self) -> int:
        return len(self.axes)

    @property
    def terms(self) -> Mapping[str, tuple[Term, ...]]:
        """By field, the summands of its rate."""
        return self.rate.terms

    @cached_property
    def linear(self) -> bool:
        """Whether `rate` is affine in the partials, and there is no `complication`."""
        affine = all(term.affine for terms in self.terms.values() for term in terms)
        return affine and not self.complication

    def is_parameter(self, axis: int) -> bool:
        """Whether nothing is differentiated along an axis, so that nothing travels along it."""
        return self.spares_parameters and not any(axis in axes for _, axes in self.partials)

    def is_open(self, name: str, axis: int, side: int) -> bool:
        """Whether the field goes on beyond the low (0) or high (1) side of an axis."""
        if self.region and (axis, side) not in self.region.faces:
            return False
        return not self.axes[axis].periodic and not self.sides[name][axis][side]
