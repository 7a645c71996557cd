"""Events: the fields just after one are projected on bases that are chosen for them."""

from collections.abc import Sequence

import numpy as np

from nivp.ansatz.product import coefficients, fitting
from nivp.ansatz.product.layout import FIRST_CELL, SIZING, Layout, mesh
from nivp.ansatz.product.transfer import lost_detail
from nivp.ansatz.sizing import by_dimension
from nivp.basis import modes
from nivp.basis.refinement import evened, filled, with_edges
from nivp.basis.spline import SplineBasis
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.analysis.features import Features
from nivp.problem.analysis.shocks import carries
from nivp.problem.model import Event, Partial, Pde, Values
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted, Weights

UNDERCUT = 3  # the new bases aim at the fit's tolerance over this factor
FEATURE_SUBDIVISION = 4  # cells may get so many times narrower than the event's finest feature


def after_event(
    pde: Pde,
    settings: Settings,
    layout: Layout,
    params: np.ndarray,
    error: np.ndarray | None,
    event: Event,
    t: float,
) -> Fitted:
    """The network just after an event.

    Args:
        pde: The problem on the box that the network covers.
        settings: Those of the run.
        layout, params: The network just before the event.
        error: The transported error in `params`, if it is followed.
        event: What happens.
        t: When.

    Returns:
        The new network. Its memory holds the transported error, which has passed through the event
        and gained that of the fit. Where that is not followed, its `error` is what the fit adds.
    """
    target = _outcome(pde, layout, params, event, t)
    features = Features(list(event.trees.values()), pde.axes, pde.start, pde.end).axes
    sizes, bases, known = fitting.field_sizes(layout, target), list(layout.bases), []
    tolerance, units = settings.fit.tolerance / UNDERCUT, layout.most(settings.network.units)
    for k, old in enumerate(layout.bases):
        known.append(tuple(np.union1d(getattr(old, "edges", ()), features[k].edges).tolist()))
        if not isinstance(old, SplineBasis):
            continue
        least, most, box = layout.limits[k].least, max(units, old.count), old.beyond or old
        assert isinstance(least, SplineBasis)
        start = with_edges(old if carries(pde, k) else least, features[k].breaks, most)
        first = min(
            by_dimension(FIRST_CELL, pde) * (box.high - box.low),
            features[k].finest / FEATURE_SUBDIVISION,
        )
        profiles = fitting.along_axis(layout, target, k, sizes, known[k])
        basis = fitting.cells_for(profiles, start, tolerance, most, first)
        # Keep the old size if it suffices, so that nothing is compiled again.
        count = (
            old.count
            if basis.count <= old.count
            else max(basis.count, int(SIZING.growth * old.count))
        )
        bases[k] = (evened if carries(pde, k) else filled)(basis, min(count, most))
    bases = fitting.enough_gaussians(bases, units, target, layout.offsets, layout.floors, tolerance)
    new = layout.with_bases(pde, bases)
    fitted = fitting.projected(new, target, known)
    misfit = fitting.misfit(new, coefficients.on_grid(pde, new, fitted, t), target, layout.floors)
    quadrature_error = fitted - fitting.projected(new, target, known, held_out=True)
    weights, memory = Weights(new.tree(), fitted, t), lost_detail(pde, new, fitted, t, misfit)
    if error is None or not memory:
        return Fitted(weights, fitting.smooth_part(new, quadrature_error, sizes), {})
    carried = fitting.projected(new, _outcome(pde, layout, params + error, event, t), known)
    return Fitted(weights, 0.0, {"drift": memory["drift"] + quadrature_error + carried - fitted})


def _outcome(
    pde: Pde, layout: Layout, params: np.ndarray, event: Event, t: float
) -> coefficients.OnGrid:
    """All the fields just after the event."""
    tensors = coefficients.coefficient_tensors(pde, layout, params, t, np)

    def read(partial: Partial, x: Sequence[Values]) -> np.ndarray:
        field = pde.fields.index(partial[0])
        values = _read(layout.bases, layout.mixes[field], tensors[field], x, partial[1])
        return values + (0.0 if partial[1] else layout.offsets[field])

    def values(nodes: list[np.ndarray]) -> list[np.ndarray]:
        x, shape = mesh(nodes), [len(each) for each in nodes]
        new = event.apply(read, x, t, np)
        found = (new[name] if name in new else read((name, ()), x) for name in pde.fields)
        return [np.broadcast_to(np.asarray(each, float), shape) for each in found]

    return values


def _read(
    bases: Sequence[modes.LocalBasis],
    mixes: Sequence[np.ndarray],
    weights: np.ndarray,
    x: Sequence[Values],
    axes: tuple[int, ...],
) -> np.ndarray:
    """One field's derivative along `axes`, less its offset, at the points x.

    x holds one array for each axis, and they broadcast together. A point beyond the bases is moved
    to their nearest end.
    """
    x = [np.clip(own, basis.low, basis.high) for own, basis in zip(x, bases, strict=True)]
    if all(own.size == (own.shape[k] if own.ndim else 1) for k, own in enumerate(x)):  # a grid
        lines = enumerate(zip(bases, mixes, x, strict=True))
        tables = [basis(np.ravel(own), axes.count(k)) @ mix for k, (basis, mix, own) in lines]
        return np.asarray(apply_kronecker(tables, weights, np))
    points = np.stack(np.broadcast_arrays(*x), axis=-1)
    found = coefficients.at_points(bases, mixes, weights, points.reshape(-1, len(x)), axes)
    return found.reshape(points.shape[:-1])
