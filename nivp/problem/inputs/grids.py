"""An initial condition read from a netCDF or .npy grid, as a smooth formula."""

import itertools
from collections.abc import Mapping, Sequence
from types import ModuleType
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from nivp.errors import InputError
from nivp.problem.inputs.data_files import read_grid
from nivp.problem.model import Axis, Formula, Pde, Values

DEGREE = 5  # the least odd degree with a continuous fourth derivative


def read_initial(source: Mapping[str, Any], name: str, pde: Pde) -> tuple[Formula, list[str]]:
    """The tensor-product spline Σ c[i, j, ...] Bᵢ(x) Bⱼ(y) ... through the data, and any notes.

    Beyond the box it repeats or keeps its last value. See de Boor, A Practical Guide to Splines.
    """
    nodes, values, notes = read_grid(source["file"], source.get("variable"), name, pde)
    bases, values = [], source.get("sign", 1) * values
    for k, (axis, own) in enumerate(zip(pde.axes, nodes, strict=True)):
        own, along = _ordered(axis, own, np.moveaxis(values, k, 0))
        if len(nodes[k]) > 8 and np.sum((own >= axis.low) & (own <= axis.high)) < 4:
            notes.append(
                f"The file covers {axis.name} from {nodes[k].min():g} to {nodes[k].max():g}, and "
                "hardly any of its nodes lie in the box. Check the units."
            )
        degree = min(DEGREE, len(own) - 1)
        ends = "periodic" if axis.periodic else None
        spline = make_interp_spline(own, along, degree, bc_type=ends)
        bases.append(_Basis(spline.t, degree, axis))
        values = np.moveaxis(spline.c, 0, k)
    coefficients = np.ascontiguousarray(values)

    def spline_at(x: Sequence[Values], t: Values, xp: ModuleType) -> Values:
        table = xp.asarray(coefficients)
        *others, last = (basis(position, xp) for basis, position in zip(bases, x, strict=True))
        columns, weights = (xp.stack(part, axis=-1) for part in zip(*last, strict=True))
        total = 0.0
        for terms in itertools.product(*others):
            rows = table[(*(index[..., None] for index, _ in terms), columns)]
            part = xp.sum(rows * weights[(None,) * (rows.ndim - weights.ndim)], axis=-1)
            for _, weight in terms:
                part = part * weight
            total = total + part
        return total

    return Formula(spline_at), notes


def _ordered(axis: Axis, nodes: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rising nodes that cover the axis; on a periodic one, exactly one period of them."""
    if nodes[0] > nodes[-1]:
        nodes, values = nodes[::-1], values[::-1]
    gaps = np.diff(nodes)
    if not (gaps > 0).all():
        raise InputError(f"the values of {axis.name} in the file must rise or fall throughout.")
    slack = (1.001 if axis.periodic else 0.501) * gaps.max()  # for data at the centres of cells
    period = axis.high - axis.low
    covered = nodes[0] <= axis.low + slack and nodes[-1] >= axis.high - slack
    if axis.periodic and not covered and np.ptp(nodes) >= period - slack:
        # A whole period that begins elsewhere, as longitudes from 0° do in a box from -180°.
        kept = nodes < nodes[0] + period - 1e-2 * gaps.min()
        nodes = axis.low + (nodes[kept] - axis.low) % period
        return _ordered(axis, np.sort(nodes), values[kept][np.argsort(nodes)])
    if not covered:
        raise InputError(
            f"the file covers {axis.name} from {nodes[0]:g} to {nodes[-1]:g}, but the box runs "
            f"from {axis.low:g} to {axis.high:g}. Check the units, or shrink the box."
        )
    if not axis.periodic:
        return nodes, values
    close = 1e-2 * gaps.min()
    first = nodes[nodes > axis.low - close][0]
    kept = (nodes >= first) & (nodes < first + period - close)
    nodes, values = nodes[kept], values[kept]
    return np.append(nodes, first + period), np.concatenate([values, values[:1]])


class _Basis:
    """The B-splines of one axis. SciPy's cannot be traced by JAX."""

    def __init__(self, knots: np.ndarray, degree: int, axis: Axis) -> None:
        self.knots, self.degree, self.axis = knots, degree, axis

    def __call__(self, x: Values, xp: ModuleType) -> list[tuple[Values, Values]]:
        """The index and value of each spline that is not zero at x (Cox and de Boor)."""
        degree, axis, knots = self.degree, self.axis, xp.asarray(self.knots)
        low, high = self.knots[degree], self.knots[-degree - 1]
        x = xp.asarray(x)
        if axis.periodic:
            x = low + (x - low) % (high - low)
        else:  # not `clip`, whose derivative is halved on the sides
            low, high = min(low, axis.low), max(high, axis.high)
            x = xp.where(x < low, low, xp.where(x > high, high, x))
        cell = xp.clip(xp.searchsorted(knots, x, side="right") - 1, degree, len(knots) - degree - 2)
        values = [xp.ones_like(x)]
        for level in range(1, degree + 1):
            raised = [0.0]
            for offset, value in enumerate(values, 1):
                left, right = knots[cell + offset - level], knots[cell + offset]
                share = (x - left) / (right - left)
                raised[-1:] = [raised[-1] + (1 - share) * value, share * value]
            values = raised
        return [(cell - degree + offset, value) for offset, value in enumerate(values)]
