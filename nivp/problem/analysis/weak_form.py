"""The equations as conservation laws, where a coefficient jumps or a diffusivity vanishes.

    capacity · u_t = source + Σₖ ∂ₖ fluxₖ

The solution then has a kink, at which its second derivative means nothing but the flux is
continuous. So `(k*u_x)_x` keeps k u_x continuous, and `k*u_xx` keeps u_x: its capacity is 1/k.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from sympy import Add, Expr, Mul

from nivp.errors import InputError
from nivp.problem.analysis.features.breaks import switches
from nivp.problem.analysis.features.intervals import Ranges, axes_of, name_of, nodes, smallest
from nivp.problem.analysis.probes import at_points, initial_partial, scatter
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.elementary import apply
from nivp.problem.language.program import Program
from nivp.problem.language.trees import (
    ONE,
    TIME,
    ZERO,
    Jet,
    constant,
    jet,
    jets,
    substitute,
    variable,
)
from nivp.problem.model import FluxForm, Partial, Pde

VANISHING = 1e-3  # a diffusivity that starts below this share of its greatest value may reach zero


@dataclass(frozen=True, eq=False)
class WeakForm:
    axes: frozenset[int]  # along which the basis must allow a kink
    sources: Program[str]
    fluxes: Program[tuple[str, int]]  # by field and axis
    capacities: Program[str]  # only those that are not one
    # By field and axis, those that may reach zero. The fluxes hold their absolute values, because
    # a ripple that took one below zero would grow without bound.
    diffusivities: Program[tuple[str, int]]

    @property
    def partials(self) -> set[Partial]:
        programs = (self.sources, self.fluxes, self.capacities, self.diffusivities)
        return {s.partial for each in programs for tree in each.trees.values() for s in jets(tree)}


@lru_cache(maxsize=4)
def weak_form(pde: Pde) -> WeakForm | None:
    """The equations in flux form along the axes that need it, or None if none does.

    Along such an axis the terms Σ c ∂ₖf of the highest order become the flux Σ c f. The source is
    the rate less the derivative of that flux, so it has no second derivative along the axis. A
    jumping factor that all those terms share is divided out, and becomes the capacity.
    """
    leading = {(n, k): _leading(pde, n, k) for n in pde.fields for k in range(pde.dimension)}
    written = {flux.axis for form in pde.fluxes.values() for flux in form.fluxes}
    vanishing = {place for place in leading if _vanishes(pde, *place)}
    jumping = {k for (_, k), terms in leading.items() if any(_jumping(c, k) for _, c in terms)}
    axes = written | jumping | {k for _, k in vanishing}
    factors = {name: _shared_factors(pde, name, axes, leading) for name in pde.fields}
    if not axes or None in factors.values() or not _quasilinear(pde, axes, leading):
        if written:
            raise InputError(
                "equations: with a flux whose coefficient jumps, they must be of second order at "
                "most, and linear in the second derivatives. A factor in front of those may jump "
                "only if all share it. Otherwise smooth the step, as in tanh((x - 0.5)/0.02)."
            )
        return None
    calculus, sources, fluxes, capacities, diffusivities = Calculus(), {}, {}, {}, {}
    read = [symbol for tree in pde.rate.trees.values() for symbol in jets(tree)]
    second = {s: ZERO for s in read if any(s.axes.count(k) == 2 for k in axes)}
    for name in pde.fields:
        capacity = 1 / apply("abs", Mul(*own)) if (own := factors[name]) else ONE
        source = capacity * pde.rate.trees[name]
        if factors[name]:
            capacities[name] = capacity
        for k in sorted(axes):
            flux = capacity * Add(*(c * f for f, c in leading[name, k] if f is not None))
            if flux is ZERO:
                continue
            source -= calculus.by(flux, variable(k))
            if (name, k) in vanishing:
                c = diffusivities[name, k] = pde.rate.jacobian.trees[name, (name, (k, k))]
                flux += capacity * (apply("abs", c) - c) * jet(name, (k,))
            fluxes[name, k] = flux
        sources[name] = substitute(source, second)  # in which the second derivatives cancel
    positive = _under_roots(pde, diffusivities)

    def program(trees: dict) -> Program:
        return Program({key: substitute(tree, positive) for key, tree in trees.items()})

    parts: list[dict] = [sources, fluxes, capacities, diffusivities]
    return WeakForm(frozenset(axes), *map(program, parts))


# Each term c ∂f of the highest order along an axis, as (f, c). At first order f is None.
_Leading = list[tuple[Expr | None, Expr]]


def _leading(pde: Pde, name: str, axis: int) -> _Leading:
    form = pde.fluxes.get(name, FluxForm(pde.rate.trees[name], ()))
    terms: _Leading = [(f.tree, f.factor) for f in form.fluxes if f.axis == axis]
    order = max((s.axes.count(axis) for s in jets(pde.rate.trees[name])), default=0)
    for symbol in jets(form.rest):
        if order and symbol.axes.count(axis) == order:
            flux = jet(symbol.field, (axis,), symbol.time_order) if order > 1 else None
            terms.append((flux, Calculus().by(form.rest, symbol)))
    return terms


def _jumping(coefficient: Expr, axis: int) -> set[Expr]:
    """The factors of a coefficient that jump at some place along an axis."""
    return {
        factor
        for factor in Mul.make_args(coefficient)
        if any(switch.jump and axis in axes_of(switch.tree) for switch in switches([factor]))
    }


def _shared_factors(
    pde: Pde, name: str, axes: set[int], leading: dict[tuple[str, int], _Leading]
) -> set[Expr] | None:
    """The jumping factors of all the leading terms, if they share them and none may be zero."""
    own = [(k, _jumping(c, k)) for k in axes for _, c in leading[name, k]]
    factors = set().union(*(each for _, each in own))
    box = {k: (axis.low, axis.high) for k, axis in enumerate(pde.axes)}
    ranges = Ranges(box | {TIME: (pde.start, pde.end)})
    divisors = all(name in pde.fluxes or smallest(ranges(f)) > 0 for f in factors)
    shared = all(each == _jumping(Mul(*factors), k) for k, each in own)
    return factors if divisors and shared else None


def _quasilinear(pde: Pde, axes: set[int], leading: dict[tuple[str, int], _Leading]) -> bool:
    """Whether each second derivative along these axes is the derivative of a flux."""
    inner = (
        s
        for (_, k), terms in leading.items()
        for flux, c in terms
        if k in axes and flux is not None
        for s in jets(c)
        if k in s.axes or len(s.axes) > 1
    )
    return all(len(own) <= 2 for _, own in pde.partials) and not any(inner)


def _vanishes(pde: Pde, name: str, axis: int) -> bool:
    """Whether a field's diffusivity depends on the fields, and starts at or near zero somewhere."""
    if pde.linear:
        return False
    tree = pde.rate.jacobian.trees.get((name, (name, (axis, axis))), ZERO)
    if not jets(tree) or any(symbol.axes for symbol in jets(tree)):
        return False
    x, state = _initial_state(pde)
    values = Program({"": tree})(state, x, pde.start, np)[""]
    return bool(abs(np.min(values)) <= VANISHING * np.max(values))


def _initial_state(pde: Pde) -> tuple[list[np.ndarray], dict[Partial, np.ndarray]]:
    """Sample points, and there the first values of the fields, integrals and potentials."""
    x = list(scatter(pde.axes, 4096))
    values = [(name, ()) for name in (*pde.fields, *pde.nonlocals)]
    return x, {own: at_points(initial_partial(pde, own), x, pde.start) for own in values}


def _under_roots(pde: Pde, diffusivities: dict[tuple[str, int], Expr]) -> dict[Jet, Expr]:
    """max(u, 0) for each field that starts nowhere negative, and has a fractional power."""
    roots = [
        node
        for node in nodes(list(diffusivities.values()), lambda node: bool(jets(node)))
        if name_of(node) in ("pow", "sqrt")
    ]
    state = _initial_state(pde)[1] if roots else {}
    inside = {s for root in roots for s in jets(root) if state[s.partial].min() >= 0}
    return {symbol: apply("max", symbol, constant(1e-100)) for symbol in inside}
