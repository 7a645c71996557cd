"""Which reference a problem can have. Planning imports this, so it must not need JAX."""

import numpy as np

from nivp.errors import InputError
from nivp.problem.analysis.probes import moments, scatter
from nivp.problem.model import Pde
from nivp.sampling.quadrature import GRID_DIMENSIONS

_BEST_FIRST = ("exact", "characteristics", "finite_difference", "feynman_kac", "none")
_PROBES = 32  # points at which the diffusivity is checked to be positive semidefinite


def choose_kind(pde: Pde, asked: str = "auto") -> str:
    """The kind that was asked for if the problem allows it, or for `auto` the best there is."""
    objection = None if asked == "auto" else _objection(pde, asked)
    if asked != "auto" and objection is None:
        return asked
    possible = [kind for kind in _BEST_FIRST if is_possible(pde, kind)]
    if asked == "auto":
        return possible[0]
    raise InputError(
        f"reference.kind: {asked} {objection}. Use one of: auto, {', '.join(possible)}."
    )


def is_possible(pde: Pde, kind: str) -> bool:
    return _objection(pde, kind) is None


def _objection(pde: Pde, kind: str) -> str | None:
    """Why the problem cannot have this kind of reference, or None if it can."""
    if kind == "none":
        return None
    if kind == "exact":
        return None if pde.exact else "needs the problem to give `exact`"
    if pde.steady or pde.region:
        return f"cannot take account of `{'time: steady' if pde.steady else 'region'}`"
    if pde.events and kind != "finite_difference":
        return "cannot take account of `events`"
    if pde.fluxes and (kind != "finite_difference" or pde.nonlocals or pde.walls):
        return "cannot keep a flux continuous where its coefficient jumps"
    if kind == "finite_difference":
        if pde.dimension <= GRID_DIMENSIONS:
            return None
        return f"works in up to {GRID_DIMENSIONS} dimensions, and the problem has {pde.dimension}"
    if kind not in _BEST_FIRST:
        return "is not a kind of reference"
    if pde.complication:
        return f"cannot take account of {pde.complication}"
    if pde.smoothing_error:
        return "follows paths that would miss a delta"
    if not pde.linear or len(pde.fields) > 1:
        return "needs one linear equation of first order in time"
    order = max((len(axes) for _, axes in pde.partials), default=0)
    if kind == "characteristics":
        if order > 1:
            return "needs an equation of first order in space"
        sides = [side for ends in pde.sides[pde.fields[0]] for side in ends]
        if any(len(condition.weights) > 1 for side in sides for condition in side):
            return "needs every side to be periodic, open or given a value"
        return None
    if order != 2:
        return "needs an equation of second order in space"
    return None if _diffuses(pde) else "needs a diffusivity that is nowhere negative"


def _diffuses(pde: Pde, count: int = _PROBES) -> bool:
    """Whether the second-order coefficients are positive semidefinite, at a few points."""
    x, t = list(scatter(pde.axes, count)), moments(pde, count)
    matrix = np.zeros((count, pde.dimension, pde.dimension))
    for (_, (_, axes)), coefficient in pde.rate.jacobian({}, x, t, np).items():
        if len(axes) == 2:
            matrix[:, axes[0], axes[1]] = np.nan_to_num(coefficient)
    values = np.linalg.eigvalsh(matrix + matrix.transpose(0, 2, 1))
    return bool(values.min() >= -1e-9 * np.abs(values).max())
