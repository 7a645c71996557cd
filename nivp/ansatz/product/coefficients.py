"""All the coefficients of a product network: the moving parameters, and the boundary data."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np

from nivp.ansatz.product.layout import Layout, mesh
from nivp.basis import modes
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.model import Pde, Values

CHUNK = 512  # points read at once, which bounds the memory

# Nodes along each axis -> each field on that grid.
OnGrid = Callable[[list[np.ndarray]], list[np.ndarray]]


def coefficient_tensors(
    pde: Pde,
    layout: Layout,
    params: Values,
    t: Values,
    xp: ModuleType,
    quadrature: tuple[list[Values], list[list[Values]]] | None = None,
) -> list[Values]:
    """For each field, the coefficients of all its modes.

    Those of the free modes are the parameters. That of a boundary mode is the projection of its
    condition's value on the modes of the other axes.

    Args:
        pde: The problem on the covered box.
        layout: The bases and their modes.
        params: The flat parameters θ.
        t: The time of the boundary data.
        xp: numpy or jax.numpy.
        quadrature: The layout's nodes and analyses, which compiled code passes as arguments.

    Returns:
        For each field, an array of the shape `layout.counts`.
    """
    nodes, analyses = quadrature or (layout.nodes, layout.analyses)
    return [
        _with_boundary_data(pde, layout, field, free, t, xp, nodes, analyses[field])
        for field, free in enumerate(layout.split(params))
    ]


def read_grid(
    bases: Sequence[modes.LocalBasis],
    mixes: Sequence[Sequence[np.ndarray]],
    weights: Sequence[np.ndarray],
    offsets: np.ndarray,
    nodes: list[np.ndarray],
) -> list[np.ndarray]:
    """Each field on the grid of `nodes`: u = offset + (Φ₁ ⊗ ⋯ ⊗ Φ_d) c, of shape (n₁, …, n_d).

    Here c is the field's entry of `weights`, and Φₖ = basis(nodes) @ mix holds the modes of axis k
    on its nodes. Φₖ is formed first, because converting c to coefficients of the Gaussians would
    lose five digits for each axis.
    """
    tables = [basis(x) for basis, x in zip(bases, nodes, strict=True)]
    return [
        apply_kronecker([at @ mix for at, mix in zip(tables, own, strict=True)], tensor, np)
        + offset
        for own, tensor, offset in zip(mixes, weights, offsets, strict=True)
    ]


def at_points(
    bases: Sequence[modes.LocalBasis],
    mixes: Sequence[np.ndarray],
    tensor: np.ndarray,
    points: np.ndarray,
    axes: tuple[int, ...],
) -> np.ndarray:
    """(n,): a field's derivative along `axes` at points (n, d), less its offset."""
    parts = [np.empty(0)]
    for first in range(0, len(points), CHUNK):
        columns = enumerate(zip(bases, mixes, points[first : first + CHUNK].T, strict=True))
        lead, *others = (basis(x, axes.count(k)) @ mix for k, (basis, mix, x) in columns)
        values = np.tensordot(lead, tensor, 1)
        for at in others:
            values = np.einsum("ni,ni...->n...", at, values)
        parts.append(values)
    return np.concatenate(parts)


def on_grid(pde: Pde, layout: Layout, params: np.ndarray, t: float) -> OnGrid:
    weights = coefficient_tensors(pde, layout, params, t, np)
    return lambda nodes: read_grid(layout.bases, layout.mixes, weights, layout.offsets, nodes)


def _with_boundary_data(
    pde: Pde,
    layout: Layout,
    field: int,
    free: Values,
    t: Values,
    xp: ModuleType,
    all_nodes: list[Values],
    all_analyses: list[Values],
) -> Values:
    """Extend one field's coefficients of free modes by those of its boundary modes.

    The boundary modes of an axis follow its free ones, one for each condition. The slice of the
    result at such a mode is the condition's value, less the offset's part in it, projected on the
    modes of the other axes.
    """
    tensor = xp.pad(free, [(0, n - m) for n, m in zip(layout.counts, free.shape, strict=True)])
    faces = [
        (axis, free.shape[axis] + k, side, condition)
        for axis, sides in enumerate(pde.sides[pde.fields[field]])
        for k, (side, condition) in enumerate(modes.conditions(sides))
    ]
    offset = layout.offsets[field]
    if offset == 0 and all(condition.homogeneous for *_, condition in faces):
        return tensor
    indices = mesh([np.arange(count) for count in layout.counts])
    # Where faces disagree at a corner, the one written last wins: values, not derivatives.
    for axis, mode, side, condition in sorted(faces, key=lambda face: -len(face[3].weights)):
        nodes = list(all_nodes)
        nodes[axis] = np.array([(layout.bases[axis].low, layout.bases[axis].high)[side]])
        analyses = [np.ones((1, 1)) if k == axis else a for k, a in enumerate(all_analyses)]
        data = condition.value(mesh([xp.asarray(x) for x in nodes]), t, xp)
        data = xp.broadcast_to(data - condition.weights[0] * offset, [len(x) for x in nodes])
        tensor = xp.where(indices[axis] == mode, apply_kronecker(analyses, data, xp), tensor)
    return tensor
