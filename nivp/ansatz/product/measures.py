"""The quadrature of a stored product network."""

from collections.abc import Sequence

import numpy as np

from nivp.ansatz.measures.base import Reader
from nivp.ansatz.measures.gridded import GriddedMeasures
from nivp.ansatz.product.layout import bases_of
from nivp.basis.modes import LocalBasis
from nivp.basis.spline import SplineBasis
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.model import Axis, Partial
from nivp.sampling.cells import Cells

MOST_NODES = 16_000_000  # in a refined grid
DENSITY = 1.5  # Gauss nodes for each Gaussian, as in the solver's own rule


def product_measures(reader: Reader) -> GriddedMeasures:
    layout, tensors = reader.frozen.layout, reader.frozen.params
    bases = bases_of(layout)

    def read(nodes: list[np.ndarray], wanted: Sequence[Partial]) -> dict[Partial, np.ndarray]:
        found = {}
        for name, axes in wanted:
            field = reader.fields.index(name)
            columns = enumerate(zip(bases, layout["mixes"][field], nodes, strict=True))
            modes = [basis(x, axes.count(k)) @ mix for k, (basis, mix, x) in columns]
            offset = 0.0 if axes else layout["offsets"][field]
            found[name, axes] = apply_kronecker(modes, tensors[field], np) + offset
        return found

    cells = [_cells(*pair) for pair in zip(reader.axes, bases, strict=True)]
    return GriddedMeasures(reader, cells, read, MOST_NODES)


def _cells(axis: Axis, basis: LocalBasis) -> Cells:
    """The cells of a quadrature along one axis, without any margin that the basis covers."""
    box = axis.low, axis.high
    if isinstance(basis, SplineBasis):
        edges = np.unique(np.clip(basis.edges, *box))
        return Cells(edges, np.full(len(edges) - 1, basis.degree + 1.0))
    return Cells.window(box, basis.low, basis.high, DENSITY * basis.count)
