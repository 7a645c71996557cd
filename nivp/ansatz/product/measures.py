"""The quadrature of a stored product network."""

from collections.abc import Sequence

import numpy as np

from nivp.ansatz.measures.base import Reader
from nivp.ansatz.measures.gridded import GriddedMeasures
from nivp.ansatz.product.layout import layers_of
from nivp.basis.modes import Layer
from nivp.basis.spline import SplineLayer
from nivp.linalg.kronecker import across
from nivp.problem.model import Axis, Partial
from nivp.sampling.cells import Cells

MOST_NODES = 16_000_000  # in a refined grid
DENSITY = 1.5  # Gauss nodes for each Gaussian, as in the solver's own rule


def product_measures(reader: Reader) -> GriddedMeasures:
    layout, heads = reader.frozen.layout, reader.frozen.params
    layers = layers_of(layout)

    def read(nodes: list[np.ndarray], wanted: Sequence[Partial]) -> dict[Partial, np.ndarray]:
        found = {}
        for name, axes in wanted:
            field = reader.fields.index(name)
            columns = enumerate(zip(layers, layout["mixes"][field], nodes, strict=True))
            modes = [layer(x, axes.count(k)) @ mix for k, (layer, mix, x) in columns]
            offset = 0.0 if axes else layout["offsets"][field]
            found[name, axes] = across(modes, heads[field], np) + offset
        return found

    cells = [_cells(*pair) for pair in zip(reader.axes, layers, strict=True)]
    return GriddedMeasures(reader, cells, read, MOST_NODES)


def _cells(axis: Axis, layer: Layer) -> Cells:
    """Within the box: a layer may reach into a margin."""
    box = axis.low, axis.high
    if isinstance(layer, SplineLayer):
        edges = np.unique(np.clip(layer.edges, *box))
        return Cells(edges, np.full(len(edges) - 1, layer.degree + 1.0))
    return Cells.window(box, layer.low, layer.high, DENSITY * layer.count)
