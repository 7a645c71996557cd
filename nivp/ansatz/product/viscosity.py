"""Artificial viscosity that leads a Hamilton-Jacobi equation to its viscosity solution.

Without diffusion u_t = H(∇u) forms kinks, and many functions satisfy it between those. The right
one is the limit of vanishing viscosity (Crandall and Lions 1983). So along each such axis the rate
gains ∂(ν ∂u), in weak form, with a viscosity that is constant in each cell:

    ν = STRENGTH · α h / degree · min(1, SENSITIVITY · d / g)

Here h is the cell's width, α the greatest speed |∂H/∂u_x| in it, d the size of the two highest
polynomial modes of u_x in it, and g that of u_x (after Persson and Peraire 2006). At a kink that is
the viscosity of the Lax-Friedrichs scheme. Where u is smooth it vanishes as fast as the error does.
"""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.polynomial.legendre import legvander

from nivp.ansatz.product.layout import Layout
from nivp.basis import modes
from nivp.basis.spline import SplineLayer
from nivp.problem.model import Pde, Values
from nivp.problem.shocks import kinking_axes

STRENGTH = 0.5
SENSITIVITY = 10.0  # a kink leaves about a tenth of the jump in u_x in the highest modes
# The least g, as a share of the size of u_x over the box. Where u is flat, its ripples set the sign
# of the speed at random, and they would grow if they were not judged against their own size.
FLAT = 1e-4


class ViscousAxis(NamedTuple):
    """The tables of one axis, with `n` nodes in each cell."""

    highest: Values  # (cells, 2, n): from values to the weights of the two highest modes
    spacing: Values  # (cells,): h / degree
    decay: Values  # (cells,): the fastest rate of decay under the full viscosity, at unit speed
    tests: list[Values]  # field -> (modes, nodes): from a flux F to −∫ φ′ F


def viscous_axes(pde: Pde, layout: Layout) -> dict[int, ViscousAxis]:
    found = {}
    for k in kinking_axes(pde):
        layer = layout.layers[k]
        if not isinstance(layer, SplineLayer):  # in a run that an earlier version began
            continue
        on, edges = modes.rule(layer), np.array(layer.edges)
        nodes, weights = (each.reshape(len(edges) - 1, -1) for each in (on.nodes, on.weights))
        roots = np.sqrt(weights / weights.sum(axis=1, keepdims=True))[..., None]
        unit = 2 * (nodes - edges[:-1, None]) / np.diff(edges)[:, None] - 1
        orthonormal = np.linalg.qr(roots * legvander(unit, layer.degree - 1))[0]
        tests = [-(layer(on.nodes, 1) @ mixes[k]).T * on.weights for mixes in layout.mixes]
        highest = np.swapaxes(roots * orthonormal[..., -2:], 1, 2)
        spacing, free = np.diff(edges) / layer.degree, tests[0][: layout.free[0][k]]
        operator = (free * np.repeat(spacing, nodes.shape[1]) / on.weights) @ free.T
        decay = STRENGTH * np.linalg.eigvalsh(operator)[-1] * spacing.min() / spacing
        found[k] = ViscousAxis(highest, spacing, decay, tests)
    return found


def viscous_flux(
    tables: ViscousAxis, axis: int, slope: Array, speed: Array, weights: Sequence[Array]
) -> Array:
    """ν u_x on the grid.

    Args:
        tables: Those of the axis.
        axis: Its index.
        slope: u_x on the grid.
        speed: ∂H/∂u_x on the grid.
        weights: Along each axis, those of the mean over the box.
    """
    square = slope**2
    for own in weights:
        square = jnp.tensordot(own, square, (0, 0))
    moved = jnp.moveaxis(slope, axis, -1)
    cells = moved.reshape(*moved.shape[:-1], len(tables.spacing), -1)
    detail = jnp.sum(jnp.einsum("cmn,...cn->...cm", tables.highest, cells) ** 2, axis=-1)
    roughness = jnp.sqrt(detail / (FLAT**2 * square + jnp.mean(cells**2, axis=-1) + 1e-300))
    fastest = jnp.abs(jnp.moveaxis(speed, axis, -1)).reshape(cells.shape).max(axis=-1)
    viscosity = STRENGTH * fastest * tables.spacing * jnp.minimum(SENSITIVITY * roughness, 1)
    flux = jax.lax.stop_gradient(viscosity)[..., None] * cells
    return jnp.moveaxis(flux.reshape(moved.shape), -1, axis)


def fastest_decay(tables: ViscousAxis, axis: int, speed: Array) -> Array:
    """The spectral radius of ∂(ν ∂u) if every cell had a kink, which limits explicit steps."""
    cells = jnp.abs(jnp.moveaxis(speed, axis, 0)).reshape(len(tables.decay), -1)
    return jnp.max(cells.max(axis=1) * tables.decay)
