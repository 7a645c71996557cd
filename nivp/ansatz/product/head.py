"""The whole head of a product network: the moving parameters, and the boundary data."""

from collections.abc import Callable, Sequence
from types import ModuleType

import jax.numpy as jnp
import numpy as np

from nivp.ansatz.product.layout import Layout, mesh
from nivp.basis import modes
from nivp.basis.gaussian import GaussianLayer
from nivp.linalg.kronecker import across
from nivp.problem.model import Pde, Values

# Nodes along each axis -> each field on that grid.
OnGrid = Callable[[list[np.ndarray]], list[np.ndarray]]


def heads(pde: Pde, layout: Layout, params: Values, t: Values, xp: ModuleType) -> list[Values]:
    """For each field, the weights of all its modes."""
    return [
        _with_boundary_data(pde, layout, field, free, t, xp)
        for field, free in enumerate(layout.split(params))
    ]


def read_grid(
    layers: Sequence[GaussianLayer],
    mixes: Sequence[Sequence[np.ndarray]],
    weights: Sequence[np.ndarray],
    offsets: np.ndarray,
    nodes: list[np.ndarray],
) -> list[np.ndarray]:
    """Each field on a grid.

    The basis becomes modes first: a head for the Gaussians would lose five digits an axis.
    """
    bases = [layer(x) for layer, x in zip(layers, nodes, strict=True)]
    return [
        across([at @ mix for at, mix in zip(bases, own, strict=True)], head, np) + offset
        for own, head, offset in zip(mixes, weights, offsets, strict=True)
    ]


def at_point(
    layers: Sequence[GaussianLayer], mixes: Sequence[Values], head: Values, point: Values
) -> Values:
    """The network, less its offset, at one point. `mixes` turn each layer into modes."""
    for layer, mix, x in zip(layers, mixes, point, strict=True):
        head = jnp.tensordot(layer(x, xp=jnp) @ mix, head, 1)
    return head


def on_grid(pde: Pde, layout: Layout, params: np.ndarray, t: float) -> OnGrid:
    weights = heads(pde, layout, params, t, np)
    return lambda nodes: read_grid(layout.layers, layout.mixes, weights, layout.offsets, nodes)


def _with_boundary_data(
    pde: Pde, layout: Layout, field: int, free: Values, t: Values, xp: ModuleType
) -> Values:
    head = xp.pad(free, [(0, n - m) for n, m in zip(layout.counts, free.shape, strict=True)])
    faces = [
        (axis, free.shape[axis] + k, side, condition)
        for axis, sides in enumerate(pde.sides[pde.fields[field]])
        for k, (side, condition) in enumerate(modes.conditions(sides))
    ]
    offset = layout.offsets[field]
    if offset == 0 and all(condition.homogeneous for *_, condition in faces):
        return head
    indices = mesh([np.arange(count) for count in layout.counts])
    # Where faces disagree at a corner, the one written last wins: values, not derivatives.
    for axis, mode, side, condition in sorted(faces, key=lambda face: -len(face[3].weights)):
        nodes = [modes.rule(layer).nodes for layer in layout.layers]
        nodes[axis] = np.array([(layout.layers[axis].low, layout.layers[axis].high)[side]])
        analyses = [
            np.ones((1, 1)) if k == axis else layout.analyses[field][k] for k in range(len(nodes))
        ]
        data = condition.value(mesh([xp.asarray(x) for x in nodes]), t, xp)
        data = xp.broadcast_to(data - condition.weights[0] * offset, [len(x) for x in nodes])
        head = xp.where(indices[axis] == mode, across(analyses, data, xp), head)
    return head
