"""Integrals and potentials on the quadrature of a product network, in its own bases."""

from functools import partial

import numpy as np

from nivp.ansatz.product.layout import Layout
from nivp.basis import modes
from nivp.basis.laplacian import eigenmodes, partial_weights
from nivp.basis.nonlocals import GridAxis, GridNonlocals
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.stepping.stepper import Weights


def nonlocals_on(pde: Pde, layout: Layout, held_out: bool = False) -> GridNonlocals:
    axes = []
    for basis in layout.bases:
        on = modes.rule(basis, held_out)
        rule = basis, on.nodes, on.weights / modes.density(basis, on.nodes)
        axes.append(GridAxis(on.nodes, partial(partial_weights, *rule), partial(eigenmodes, *rule)))
    return GridNonlocals(pde, axes)


def with_potentials(pde: Pde, layout: Layout, kept: Tree, tensors: np.ndarray, t: float) -> Weights:
    """A snapshot's layout and coefficients, with each potential in the first field's modes."""
    nodes, local = [modes.rule(basis).nodes for basis in layout.bases], {}
    for name, axes in (each for each in pde.partials if each[0] in pde.fields):
        field = pde.fields.index(name)
        lines = enumerate(zip(layout.bases, nodes, layout.mixes[field], strict=True))
        tables = [basis(x, axes.count(k)) @ mix for k, (basis, x, mix) in lines]
        local[name, axes] = apply_kronecker(tables, tensors[field], np) + (
            0 if axes else layout.offsets[field]
        )
    found, shape = nonlocals_on(pde, layout)(local, pde.partials, t, np), [len(x) for x in nodes]
    more = [
        apply_kronecker(layout.analyses[0], np.broadcast_to(found[name, ()], shape), np)
        for name in pde.potentials
    ]
    mixes = [*kept["mixes"], *[kept["mixes"][0]] * len(more)]
    offsets = np.pad(kept["offsets"], (0, len(more)))
    return Weights(kept | {"mixes": mixes, "offsets": offsets}, np.stack([*tensors, *more]), t)
