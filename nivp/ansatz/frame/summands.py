"""A linear problem that starts from several bumps, as a sum of problems with one bump each.

One frame can follow only one bump. By superposition each may be solved on its own, in its own
frame. This module imports no JAX.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from scipy.optimize import minimize
from sympy import Add, Expr, Mul

from nivp.problem.analysis.probes import at_points, scatter, uniform
from nivp.problem.language.logarithm import log_size
from nivp.problem.language.program import RightSide, formula
from nivp.problem.language.trees import ZERO, Held, hold, outline
from nivp.problem.model import Pde, Side

MOST_BUMPS = 8  # each costs as much as a run with one
MOST_TERMS = 2 * MOST_BUMPS  # an initial condition with more terms is not searched for bumps
# The share of its peak that a bump may have left at an open face, and at any other. There it must
# meet the homogeneous condition by itself.
AT_OPEN_FACE, AT_CLOSED_FACE = 1e-2, 1e-7
PROBES = 512  # points from the highest of which the search for a peak starts
DIFFERENCE = 1e-6  # the step of that search's differences, as a share of the axis


@lru_cache(maxsize=4)
def summands(pde: Pde) -> tuple[Pde, ...]:
    """Problems whose solutions add up to that of `pde`; itself alone unless it has several bumps.

    Each bump gets the `homogeneous` problem. If anything else is left of the start, or there is a
    source or a boundary value, those form one more problem, which comes last.
    """
    start = pde.initial[pde.fields[0]].tree
    if not pde.linear or len(pde.fields) > 1 or pde.dimension == 1 or start is None:
        return (pde,)
    terms = _terms(start)
    bumps = [term for term in terms if _is_bump(pde, term)] if len(terms) <= MOST_TERMS else []
    if not 1 < len(bumps) <= MOST_BUMPS:
        return (pde,)
    parts = [_started_from(homogeneous(pde), bump) for bump in bumps]
    rest = Add(*(term for term in terms if term not in bumps))
    if rest is not ZERO or homogeneous(pde) is not pde:
        parts.append(_started_from(pde, rest))
    return tuple(parts)


@lru_cache(maxsize=4)
def homogeneous(pde: Pde) -> Pde:
    """One linear equation without its sources and boundary values; itself if it has none."""
    (name,) = pde.fields
    linear = [term for term in pde.terms[name] if term.partial]
    conditions = [c for pair in pde.sides[name] for side in pair for c in side]
    if len(linear) == len(pde.terms[name]) and all(c.homogeneous for c in conditions):
        return pde

    def without_values(side: Side) -> Side:
        return tuple(replace(c, value=uniform(0.0), homogeneous=True) for c in side)

    sides = tuple((without_values(low), without_values(high)) for low, high in pde.sides[name])
    rate = RightSide({name: Add(*(term.coefficient * term.factor for term in linear))})
    return replace(pde, rate=rate, sides={name: sides}, exact={})


def _started_from(pde: Pde, tree: Expr) -> Pde:
    (name,) = pde.fields
    initial, logarithm = {name: formula(tree)}, {name: formula(log_size(tree))}
    return replace(pde, initial=initial, log_initial=logarithm, exact={})


def _terms(tree: Expr) -> list[Expr]:
    """The summands of a tree, with constant factors multiplied in."""
    if isinstance(tree, Held) or tree.is_Add:
        return [term for part in tree.args for term in _terms(part)]
    varying = [part for part in tree.args if outline(part).symbols] if tree.is_Mul else []
    if len(varying) != 1:
        return [tree]
    factor = Mul(*(part for part in tree.args if part is not varying[0]))
    return [factor * hold(term) for term in _terms(varying[0])]


def _is_bump(pde: Pde, tree: Expr) -> bool:
    """Whether it falls from its peak to next to nothing at both ends of every axis."""
    low, high = np.array([(axis.low, axis.high) for axis in pde.axes]).T
    logarithm, d = formula(log_size(tree)), pde.dimension

    def depth(unit: np.ndarray) -> np.ndarray:
        x = low + (high - low) * unit
        return -np.nan_to_num(at_points(logarithm, list(x.T), pde.start), nan=-1e100, neginf=-1e100)

    def with_gradient(unit: np.ndarray) -> tuple[float, np.ndarray]:
        found = depth(unit + DIFFERENCE * np.eye(d + 1, d, -1))
        return found[0], (found[1:] - found[0]) / DIFFERENCE

    probes = (scatter(pde.axes, PROBES).T - low) / (high - low)
    peak = minimize(with_gradient, probes[depth(probes).argmin()], jac=True, bounds=[(0, 1)] * d)
    for side in (0, 1):
        is_open = [pde.is_open(pde.fields[0], k, side) for k in range(d)]
        fall = depth(np.where(np.eye(d, dtype=bool), side, peak.x)) - peak.fun
        if not (fall > -np.log(np.where(is_open, AT_OPEN_FACE, AT_CLOSED_FACE))).all():
            return False
    return True
