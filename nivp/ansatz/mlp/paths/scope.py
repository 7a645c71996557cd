"""Which problems the MLP can solve along paths. It imports no JAX."""

import numpy as np
from sympy import Expr

from nivp.problem.analysis.features.intervals import axes_of, name_of, nodes
from nivp.problem.analysis.probes import at_points, scatter
from nivp.problem.language.trees import TIME, ZERO, Call, jets
from nivp.problem.model import Pde

KINKS = frozenset({"abs", "max", "min", "sqrt", "where", "select", "sign", "sgn", "heaviside"})
SEPARABLE = frozenset({"exp", "sin", "cos", "sinh", "cosh", "held"})  # of a sum: rank two at most
MANY_AXES, FEW_AXES = 8, 4  # of a ridge that is too wide for a train: alone, and among others
MANY_EXTREMES = 16  # axes whose greatest or least is too much for a train
PROBES = 4096  # points on which the initial condition is tested for a bump
SPARSE = 0.02  # the share of the box that a bump fills, at most
# Data are no bump if they grow by more than a factor when the box is widened on each side.
OUTER_GROWTH, OUTER_MARGIN = 2, 2  # that factor, and the widening in half-lengths of the box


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
    for factor in (term.factor for term in pde.terms[name] if not term.affine):
        read = {symbol.axes for symbol in jets(factor)}
        if () in read and any((name, axes * 2) not in pde.partials for axes in read if axes):
            return "a speed that depends on the solution, and no diffusion against a shock"
    if any(len(axes) > 1 for event in pde.events for _, axes in event.partials):
        return "an event that reads a second derivative"
    return None


def needs_paths(pde: Pde) -> bool:
    """Whether the network that samples the box would fail even in a few dimensions.

    It takes no bounds, cannot fit a kink, and lets the margins of a control problem blow up.
    """
    name = pde.fields[0]
    data = [
        pde.initial[name].tree,
        *(tree for event in pde.events for tree in event.trees.values()),
    ]
    nonlinear = (term.factor for term in pde.terms[name] if not term.affine)
    controlled = any(all(symbol.axes for symbol in jets(factor)) for factor in nonlinear)
    return bool(pde.bounds) or controlled or any(kinks(tree) for tree in data if tree is not None)


def is_bump(pde: Pde) -> bool:
    """Whether the initial condition lives in a small part of the box, which few paths would meet.

    That part is (∫u²)² / ∫u⁴, for a box of volume one. A payoff that is far out of the money has a
    small one too, but it grows beyond the box.
    """
    x = scatter(pde.axes, PROBES)
    inside, around = (
        np.abs(np.nan_to_num(at_points(pde.initial[pde.fields[0]], list(points), pde.start)))
        for points in (x, x + OUTER_MARGIN * (x - x[:, :1]))
    )
    if around.max() > OUTER_GROWTH * inside.max():
        return False
    if not inside.any():  # a start of zero, or a bump so narrow that it underflows
        name = pde.fields[0]
        return name in pde.log_initial and pde.initial[name].tree is not ZERO
    squares = (inside / inside.max()) ** 2
    return bool(squares.mean() ** 2 < SPARSE * np.mean(squares**2))


def advantage(pde: Pde) -> str | None:
    """Why this network should do better than a tensor train, in words, if it should.

    It gives three digits whatever the rank. A train gives more where its rank stays low: for data
    that are sums of products, and for one ridge across a few axes.
    """
    if hindrance(pde) or is_bump(pde):
        return None
    if has_kinked_hamiltonian(pde):
        return "bounded controls keep kinks in the solution, and it follows their characteristics"
    name = pde.fields[0]
    later = [tree for event in pde.events for tree in event.trees.values()]
    later += [b.tree for pair in pde.bounds.values() for b in pair if b and b.tree is not None]
    exercised = any(jets(kink) for tree in later for kink in kinks(tree))
    if exercised or (pde.bounds and pde.dimension >= MANY_AXES):
        return "the solution meets an obstacle along a curved surface, which has a high rank"
    data = [tree for tree in (pde.initial[name].tree, *later) if tree is not None]
    for kink in (kink for tree in data for kink in kinks(tree)):
        count = len(_axes(kink))
        if count >= (MANY_AXES if _is_oblique(kink) else MANY_EXTREMES):
            return f"the data have a kink across {count} axes, which has a high rank"
    widths = [len(_axes(form)) for form in _ridges(data)]
    if max(widths, default=0) >= MANY_AXES:
        return f"the data vary along a direction that mixes {max(widths)} axes, at a high rank"
    if (count := sum(width >= FEW_AXES for width in widths)) > 1:
        return f"the data vary along {count} oblique directions, which has a high rank"
    return None


def kinks(tree: Expr) -> list[Expr]:
    """The parts of a tree at which its slope or its value may jump."""
    return [node for node in nodes([tree], lambda _: True) if name_of(node) in KINKS]


def has_kinked_hamiltonian(pde: Pde) -> bool:
    """Whether the rate has a kink in the gradient, as it does for bounded controls."""
    nonlinear = (term.factor for term in pde.terms[pde.fields[0]] if not term.affine)
    return any(j.axes for factor in nonlinear for kink in kinks(factor) for j in jets(kink))


def _axes(tree: Expr) -> frozenset[int]:
    return axes_of(tree) - {TIME}


def _is_oblique(tree: Expr) -> bool:
    """Whether it adds or multiplies functions of different axes, as max(x0, x1) does not."""
    return any(
        (node.is_Add or node.is_Mul)
        and len({_axes(part) for part in node.args} - {frozenset()}) > 1
        for node in nodes([tree], lambda each: bool(_axes(each)))
    )


def _ridges(trees: list[Expr]) -> set[Expr]:
    """The linear forms that stand inside a function which does not separate."""
    linear: set[Expr] = set()
    within: dict[Expr, set[Expr]] = {}  # the outermost linear sums in each node
    found: set[Expr] = set()
    for node in nodes(trees, lambda each: bool(_axes(each))):
        parts = [part for part in node.args if _axes(part)]
        within[node] = set().union(*(within[part] for part in parts))
        joins = node.is_Add or name_of(node) == "held" or (node.is_Mul and len(parts) == 1)
        if node.is_Symbol or (joins and linear.issuperset(parts)):
            linear.add(node)
            if len(parts) > 1:
                within[node] = {node}
        mixes = isinstance(node, Call) and name_of(node) not in SEPARABLE
        if mixes or (node.is_Pow and node.exp < 0):
            found |= within[node]
    return found
