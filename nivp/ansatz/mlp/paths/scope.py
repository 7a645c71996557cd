"""Which problems the MLP can solve along paths. It imports no JAX."""

import numpy as np
from sympy import Expr

from nivp.problem.language.trees import Call, jets
from nivp.problem.model import Pde
from nivp.problem.probes import at_points, scatter

KINKS = frozenset({"abs", "max", "min", "sqrt", "where", "select", "sign", "sgn", "heaviside"})
PROBES = 4096
SPARSE = 0.02  # the share of the box that a bump fills, at most


def hindrance(pde: Pde) -> str | None:
    """What keeps a problem from being one semilinear equation in open space, in words.

    That is u_t = ½ a(x, t) : ∇²u + F(x, t, u, ∇u), with any bounds and events.
    """
    if len(pde.fields) > 1:
        return "more than one real field"
    name = pde.fields[0]
    if pde.nonlocals:
        return pde.complication
    if pde.steady:
        return "`time: steady`"
    if pde.region:
        return "a `region`"
    if pde.smoothing_error or pde.fluxes:
        return "a delta, or a flux whose coefficient jumps"
    if not all(pde.is_open(name, axis, side) for axis in range(pde.dimension) for side in (0, 1)):
        return "a boundary condition or a periodic axis"
    if any(len(axes) > 2 for _, axes in pde.partials):
        return "a derivative above the second"
    nonlinear = (term.factor for term in pde.terms[name] if not term.affine)
    if any(len(symbol.axes) == 2 for factor in nonlinear for symbol in jets(factor)):
        return "a diffusion that depends on the solution"
    if any(len(axes) > 1 for event in pde.events for _, axes in event.partials):
        return "an event that reads a second derivative"
    return None


def is_bump(pde: Pde) -> bool:
    """Whether the initial condition lives in a small part of the box, which few paths would meet.

    That part is (∫u²)² / ∫u⁴, for a box of volume one.
    """
    values = at_points(pde.initial[pde.fields[0]], list(scatter(pde.axes, PROBES)), pde.start)
    if not (largest := np.abs(values).max()) > 0:
        return pde.fields[0] in pde.log_initial
    squares = (values / largest) ** 2
    return bool(squares.mean() ** 2 < SPARSE * np.mean(squares**2))


def kinks(tree: Expr) -> list[Expr]:
    """The parts of a tree at which its slope or its value may jump."""
    found, seen, waiting = [], {tree}, [tree]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Call) and type(node).__name__ in KINKS:
            found.append(node)
        for part in node.args:
            if part not in seen:
                seen.add(part)
                waiting.append(part)
    return found


def has_kinked_hamiltonian(pde: Pde) -> bool:
    """Whether the rate has a kink in the gradient, as it does for bounded controls."""
    nonlinear = (term.factor for term in pde.terms[pde.fields[0]] if not term.affine)
    return any(j.axes for factor in nonlinear for kink in kinks(factor) for j in jets(kink))
