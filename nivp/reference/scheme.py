"""The method of lines: y′ = F(y, t), at the nodes that no boundary condition fixes."""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import zip_longest

import numpy as np
from scipy import sparse

from nivp.problem.analysis.features import Features
from nivp.problem.analysis.walls import unconstrained
from nivp.problem.assembly.bounds import clipped
from nivp.problem.language.program import Program
from nivp.problem.model import Partial, Pde
from nivp.reference import upwind
from nivp.reference.dissipation import Coefficients, dampers_for
from nivp.reference.extension import Extension
from nivp.reference.fluxes import Volumes, without_fluxes
from nivp.reference.grading import Grading
from nivp.reference.lines import End, StencilAxis
from nivp.reference.nonlocals import nonlocals_on, with_face_sources
from nivp.reference.projection import projected, smoothed_axes
from nivp.reference.stencils import along, fastest

Fields = dict[str, np.ndarray]

_CALL_OVERHEAD = 3000  # what a call into NumPy costs, in nodes
# The cost model, in passes over the grid.
_RATE_WORK = 10  # to evaluate the rate's formulas, or their slopes by one partial derivative
_FLUX_WORK, _FLUX_SLOPES_WORK = 25, 60  # for one finite-volume term, and for its linearisation
_NONLOCAL_WORK = 5  # for an integral or a potential, besides its matrix products
_DAMPER_WORK = 5  # to damp one field along one axis

_OFFSET_DEVIATIONS = 10  # a mean of more standard deviations than this is split off as an offset


class Scheme:
    """A problem discretised in space on one grid.

    The state y is a vector of each field's values at its free nodes. A large constant offset is
    subtracted from a field, since differencing it would lose digits.
    """

    def __init__(
        self,
        pde: Pde,
        counts: Sequence[int],
        order: int,
        gradings: Sequence[Grading] = (),
        extensions: Mapping[int, Extension] = {},
    ) -> None:
        """`pde` is on the box that the grid covers. `upwind.ORDER` selects upwind differences."""
        pde = unconstrained(pde)
        self.lines = [
            StencilAxis(pde, k, count, order, grading, extensions.get(k))
            for k, (count, grading) in enumerate(zip_longest(counts, gradings))
        ]
        self.smoothed_axes = smoothed_axes(pde)
        self.upwind = upwind.LaxFriedrichs(pde, self.lines) if order == upwind.ORDER else None
        self._volumes = [
            Volumes(name, flux, self.lines)
            for name, form in pde.fluxes.items()
            for flux in form.fluxes
        ]
        self._slopes = pde.rate.jacobian  # with the fluxes, as they are between their jumps
        self.pde = pde = without_fluxes(pde) if pde.fluxes else pde
        self.grid = [line.x for line in self.lines]
        self.shape = tuple(map(len, self.grid))
        self.free = {name: tuple(line.free[name] for line in self.lines) for name in pde.fields}
        self.work = 0.0  # counted in passes over a node, so that it does not depend on the machine
        self._x = np.ix_(*self.grid)
        self._derivatives = [
            [fastest(matrix, len(counts)) for matrix in line.derivatives] for line in self.lines
        ]
        starts = {name: self._on_free(name, self._initial(name)) for name in pde.fields}
        importance = reduce(np.multiply.outer, [line.importance for line in self.lines])
        # The weight of each entry of the state in the norm of its errors.
        self.importance = self.join({name: importance[self.free[name]] for name in pde.fields})
        self._shapes = {name: start.shape for name, start in starts.items()}
        self._bounds = np.cumsum([0, *(start.size for start in starts.values())])
        self.offsets = {name: _offset(start) for name, start in starts.items()}
        self.start = self.join({name: starts[name] - self.offsets[name] for name in starts})
        self.is_affine = pde.linear and pde.autonomous
        at_rest = dict.fromkeys(pde.partials, np.zeros(())), self._x, pde.start, np
        self._affine = (pde.rate.jacobian(*at_rest), pde.rate(*at_rest)) if self.is_affine else None
        self._nonlocals = nonlocals_on(pde, self.lines)
        self.work += sum(self.shape[k] ** 3 for own in pde.potentials.values() for k in own.axes)
        at_start = self._linearised(self._slopes, self.start, pde.start)
        self.dampers = [] if self.upwind else dampers_for(pde.fields, self.lines, at_start)
        self.pde = with_face_sources(pde, self.lines)

    def _initial(self, name: str) -> np.ndarray:
        pde, start = self.pde, self.pde.initial[name]
        features = Features([start.tree], pde.axes, pde.start, pde.end)
        rough = [k for k in self.smoothed_axes if not features.along(k).smooth]
        return projected(lambda x: start(x, pde.start, np), self.lines, rough)

    def split(self, y: np.ndarray) -> Fields:
        parts = zip(self._shapes.items(), self._bounds, self._bounds[1:], strict=False)
        return {name: y[first:last].reshape(shape) for (name, shape), first, last in parts}

    def join(self, parts: Mapping[str, np.ndarray]) -> np.ndarray:
        return np.concatenate([parts[name].ravel() for name in self.pde.fields])

    def charge(self, passes: float) -> None:
        """Add so many passes over the grid to the count of the work."""
        self.work += passes * (math.prod(self.shape) + _CALL_OVERHEAD)

    def fields(self, y: np.ndarray, t: float) -> Fields:
        """Each field and potential on the whole grid, in the user's units."""
        filled = self._filled(y, t)
        found = self._with_offsets(filled)
        state = self._state(filled, t) if self.pde.potentials else {}
        return found | {n: np.broadcast_to(state[n, ()], self.shape) for n in self.pde.potentials}

    def bounded(self, y: np.ndarray, t: float) -> np.ndarray:
        """The nearest state within the bounds."""
        parts = self.split(y)
        for name, bounds in self.pde.bounds.items():
            x = np.ix_(*(each[free] for each, free in zip(self.grid, self.free[name], strict=True)))
            whole = parts[name] + self.offsets[name]
            parts[name] = parts[name] + (clipped(bounds, whole, x, t, np) - whole)
        return self.join(parts)

    def _with_offsets(self, filled: Fields) -> Fields:
        return {name: full + self.offsets[name] for name, full in filled.items()}

    def rate(self, y: np.ndarray, t: float) -> np.ndarray:
        """F(y, t)."""
        filled = self._filled(y, t)
        partials = self._state(filled, t)
        if self.upwind:
            ((name, u),) = filled.items()
            slopes = self.upwind.slopes(u)
            self.charge(_RATE_WORK + upwind.SLOPES_WORK * len(slopes))
            rates = self.pde.rate(partials | self.upwind.gradient(slopes), self._x, t, np)
            rates[name] = rates[name] + self.upwind.dissipation(slopes)
        elif self._affine is None:
            self.charge(_RATE_WORK)
            rates = self.pde.rate(partials, self._x, t, np)
        else:
            rates = _combine(*self._affine, partials)
        for term in self._volumes:
            self.charge(_FLUX_WORK)
            rates[term.name] = rates[term.name] + term.rate(self._with_offsets(filled), t)
        return self._collect(rates, filled)

    def courant_step(self, y: np.ndarray, times: Sequence[float]) -> float:
        """Prepare the upwind scheme for a step over these times; give the longest stable one."""
        assert self.upwind is not None
        filled = self._filled(y, times[0])
        slopes = self.upwind.slopes(*filled.values())
        samples = len(times) * 3 ** len(slopes)
        self.charge(upwind.SLOPES_WORK * len(slopes) + upwind.SPEEDS_WORK * samples)
        return self.upwind.bound_speeds(self._state(filled, times[0]), slopes, times)

    def coefficients(self, y: np.ndarray, t: float) -> Coefficients:
        """The linearised equations: ∂(a field's rate)/∂(a partial derivative) at the nodes."""
        found = (
            dict(self._affine[0])
            if self._affine
            else self._linearised(self.pde.rate.jacobian, y, t)
        )
        for term in self._volumes:
            self.charge(_FLUX_SLOPES_WORK)
            for partial, slope in term.coefficients(self.fields(y, t), t):
                found[term.name, partial] = found.get((term.name, partial), 0.0) + slope
        return found

    def _linearised(self, jacobian: Program, y: np.ndarray, t: float) -> Coefficients:
        self.charge(_RATE_WORK * len(self.pde.partials))
        state = {} if self.pde.linear else self._state(self._filled(y, t), t)
        slopes = jacobian(state, self._x, t, np)
        # It only steers the steps, so it can do without what acts through integrals and potentials.
        local = {key: slope for key, slope in slopes.items() if key[1][0] in self.pde.fields}
        return {key: np.where(np.isfinite(slope), slope, 0.0) for key, slope in local.items()}

    def jacobian_product(self, coefficients: Coefficients, change: np.ndarray) -> np.ndarray:
        """The rate's Jacobian times a change of state."""
        filled = self._filled(change, None)
        zeros = dict.fromkeys(filled, np.zeros(()))
        return self._collect(_combine(coefficients, zeros, self._partials(filled, {})), filled)

    def line_operator(self, coefficients: Coefficients, name: str, of: str) -> sparse.csr_array:
        """In one dimension, the derivative of a field's rate by all the nodes of another."""
        (line,) = self.lines
        terms = [
            sparse.diags_array(np.broadcast_to(slope, self.shape)) @ line.derivatives[len(axes)]
            for (row, (column, axes)), slope in coefficients.items()
            if (row, column) == (name, of)
        ]
        terms += [damper.matrix_in_one_dimension() for damper in self.dampers if name == of]
        return sum(terms, sparse.csr_array(self.shape * 2))[line.free[name]]

    def _on_free(self, name: str, values: np.ndarray) -> np.ndarray:
        if np.shape(values) != self.shape:
            values = np.broadcast_to(values, self.shape)
        return values[self.free[name]]

    def _filled(self, y: np.ndarray, t: float | None) -> Fields:
        """Each field on the whole grid, with the nodes that the boundary conditions determine.

        The offsets are not added. If t is None, the conditions are taken as homogeneous.
        """
        filled = {}
        for name, part in self.split(y).items():
            filled[name] = full = np.zeros(self.shape, y.dtype)
            full[self.free[name]] = part
            for axis, line in enumerate(self.lines):  # later axes put the corners right
                for end in line.ends[name]:
                    before = (slice(None),) * axis
                    outer = full[(*before, end.outer)]
                    outer[...] = 0.0 if t is None else self._data(name, axis, end, t)
                    if end.from_near.size:
                        outer += along(end.from_near, full[(*before, end.near)], axis)
        return filled

    def _data(self, name: str, axis: int, end: End, t: float) -> np.ndarray:
        """What the boundary values contribute to the outermost nodes of a face."""
        x = [*self._x[:axis], np.asarray(end.position), *self._x[axis + 1 :]]
        column = (-1, *[1] * (len(x) - axis - 1))
        total = np.zeros(())
        for share, condition in zip(end.from_data.T, end.conditions, strict=True):
            value = condition.value(x, t, np) - condition.weights[0] * self.offsets[name]
            total = total + share.reshape(column) * value
        return total

    def _state(self, filled: Fields, t: float) -> dict[Partial, np.ndarray]:
        """All that the rate reads: fields, derivatives, integrals and potentials."""
        for own in self.pde.nonlocals.values():
            sizes = [self.shape[k] for k in own.axes]
            self.charge(_NONLOCAL_WORK + math.prod(sizes) * sum(sizes) / math.prod(self.shape))
        return self._nonlocals(self._partials(filled, self.offsets), self.pde.partials, t, np)

    def _partials(self, filled: Fields, offsets: Mapping[str, float]) -> dict[Partial, np.ndarray]:
        known: dict[Partial, np.ndarray] = {(name, ()): full for name, full in filled.items()}
        local = [partial for partial in self.pde.partials if partial[0] in filled]
        for name, axes in local:
            for axis in sorted(set(axes)):
                first, times = axes.index(axis), axes.count(axis)
                if (name, axes[: first + times]) not in known:
                    lower = known[name, axes[:first]]
                    matrix = self._derivatives[axis][times]
                    known[name, axes[: first + times]] = along(matrix, lower, axis)
        self.charge((2 + len(self.lines)) * len(known) * known[self.pde.fields[0], ()].itemsize / 8)
        known |= {(name, ()): filled[name] + offset for name, offset in offsets.items() if offset}
        return {partial: known[partial] for partial in local}

    def _collect(self, rates: Fields, filled: Fields) -> np.ndarray:
        """Add the artificial dissipation to the rates, and pack their free nodes as a state."""
        for damper in self.dampers:
            self.charge(_DAMPER_WORK * len(rates))
            rates = {name: rates[name] + damper(filled[name]) for name in filled}
        return self.join({name: self._on_free(name, rates[name]) for name in filled})


def _offset(start: np.ndarray) -> float:
    """The mean, if it dwarfs the variation."""
    mean = float(start.mean())
    return mean if abs(mean) > _OFFSET_DEVIATIONS * start.std() else 0.0


def _combine(
    coefficients: Coefficients, sources: Fields, partials: Mapping[Partial, np.ndarray]
) -> Fields:
    rates = dict(sources)
    for (name, of), slope in coefficients.items():
        rates[name] = rates[name] + slope * partials[of]
    return rates
