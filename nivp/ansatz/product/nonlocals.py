"""Integrals and potentials on the quadrature of a product network, in its own layers."""

from functools import partial

import numpy as np

from nivp.ansatz.product.layout import Layout
from nivp.basis import modes
from nivp.basis.laplacian import eigenmodes, partial_weights
from nivp.basis.nonlocals import GridAxis, GridNonlocals
from nivp.linalg.kronecker import across
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.stepping.stepper import Weights


def nonlocals_on(pde: Pde, layout: Layout, held_out: bool = False) -> GridNonlocals:
    axes = []
    for layer in layout.layers:
        on = modes.rule(layer, held_out)
        rule = layer, on.nodes, on.weights / modes.density(layer, on.nodes)
        axes.append(GridAxis(on.nodes, partial(partial_weights, *rule), partial(eigenmodes, *rule)))
    return GridNonlocals(pde, axes)


def with_potentials(pde: Pde, layout: Layout, kept: Tree, heads: np.ndarray, t: float) -> Weights:
    """A snapshot's layout and heads, with each potential as a field in the first one's modes."""
    nodes, local = [modes.rule(layer).nodes for layer in layout.layers], {}
    for name, axes in (each for each in pde.partials if each[0] in pde.fields):
        field = pde.fields.index(name)
        lines = enumerate(zip(layout.layers, nodes, layout.mixes[field], strict=True))
        tables = [layer(x, axes.count(k)) @ mix for k, (layer, x, mix) in lines]
        local[name, axes] = across(tables, heads[field], np) + (
            0 if axes else layout.offsets[field]
        )
    found, shape = nonlocals_on(pde, layout)(local, pde.partials, t, np), [len(x) for x in nodes]
    more = [
        across(layout.analyses[0], np.broadcast_to(found[name, ()], shape), np)
        for name in pde.potentials
    ]
    mixes = [*kept["mixes"], *[kept["mixes"][0]] * len(more)]
    offsets = np.pad(kept["offsets"], (0, len(more)))
    return Weights(kept | {"mixes": mixes, "offsets": offsets}, np.stack([*heads, *more]), t)
