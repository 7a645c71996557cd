"""Gives a density back the mass that a step's roundings took from it.

Rounding is in the L2 norm, in which a wide and faint tail weighs nothing. In many dimensions such
tails hold much of the mass, and are dropped at every step.
"""

import numpy as np

from nivp.ansatz.tensor_train.grid import TrainGrid
from nivp.ansatz.tensor_train.integrator import Request
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Train, integral, with_added_integral
from nivp.linalg.train.terms import integral_of_terms, kronecker_sum

LEAST_LOSS = 1e-3  # of the rounding's tolerance: a relative loss that is left as it is
MOST_LOSS = 30.0  # of that tolerance: a larger change is the equation's own


def _masses(grid: TrainGrid, trains: list[Train]) -> np.ndarray:
    """The integral of each unknown over all that the bases cover."""
    return np.array([integral(u, _rules(grid)).real for u in trains])


def restored(
    system: System, before: list[Train], after: list[Train], request: Request
) -> list[Train]:
    """The trains after a step, with the masses that they had before it, less any true flow.

    The equation changes the mass at the rate ∫ f(u). If that is small at both ends of the step
    beside what the mass did change by, the rest is the roundings' doing. No train is changed by
    more than a rounding may change it.
    """
    equation, grid, t, h = system.equation, system.grid, request.t, request.h
    density = equation.pde.linear and equation.unforced and equation.dissipative
    real = all(len(names) == 1 for names in equation.fields)
    if not (density and real) or any(grid_axis.reach.paths for grid_axis in grid.axes):
        return after
    old, new = _masses(grid, before), _masses(grid, after)
    shares = np.abs(old - new) / (request.rounding * np.abs(old) + np.finfo(float).tiny)
    if not np.any((shares > LEAST_LOSS) & (shares < MOST_LOSS)):
        return after
    flows = h * np.abs([_rates(system, before, t), _rates(system, after, t + h)]).mean(axis=0)
    losses = np.sign(old - new) * np.maximum(np.abs(old - new) - flows, 0) * (shares < MOST_LOSS)
    return [
        with_added_integral(u, _rules(grid), grid.measure, loss, request.rounding * size)
        if loss
        else u
        for u, loss, size in zip(after, losses, request.sizes, strict=True)
    ]


def _rates(system: System, trains: list[Train], t: float) -> list[float]:
    """∫ P f(u) for each unknown, where P projects on the boundary conditions."""
    found = []
    for field, terms in enumerate(system.coupled(trains, t)):
        pairs = zip(_rules(system.grid), system.spaces[field].projectors, strict=True)
        rules = [rule if projector is None else rule @ projector for rule, projector in pairs]
        own = kronecker_sum(system.one_site_operator(field, t), trains[field])
        found.append(integral_of_terms([*terms, own], rules).real)
    return found


def _rules(grid: TrainGrid) -> list[np.ndarray]:
    return [basis.weights for basis in grid.bases]
