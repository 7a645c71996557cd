"""The velocity of a product network, and its diagnostics, as pure JAX functions."""

from collections.abc import Sequence
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.product.coefficients import coefficient_tensors
from nivp.ansatz.product.faces import sources_on_faces
from nivp.ansatz.product.layout import SIZING, Layout, mean, mesh
from nivp.ansatz.product.nonlocals import nonlocals_on
from nivp.ansatz.product.sources import SourceRule, source_rule
from nivp.ansatz.product.viscosity import viscosities
from nivp.basis import modes
from nivp.basis.spline import SplineBasis
from nivp.linalg.kronecker import apply_along, apply_kronecker
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.language.program import Program
from nivp.problem.model import Partial, Pde, Values
from nivp.problem.parts import whole_norms

# A field's distance from bases of these resolutions shows how fast it converges.
COARSER = (SIZING.kept, 2 * SIZING.kept - 1)
LEAST_DEVIATION = 1e-3  # the share of a field's mean that is added in quadrature to its deviation


class NodeGrid(NamedTuple):
    """A tensor-product quadrature, with the modes and their derivatives on its nodes."""

    nodes: list[Values]
    weights: list[Values]  # of the mean over the box
    modes: list[list[dict[int, Values]]]  # field -> axis -> order of derivative -> (nodes, modes)


class Tables(NamedTuple):
    """The arrays of one layout that the compiled functions read.

    They are passed as arguments, since as constants they would slow compilation down.
    """

    solve: NodeGrid  # on which the rate is projected
    held_out: NodeGrid  # other nodes, on which the residual is measured
    analyses: list[list[Values]]  # field -> axis -> (modes, nodes)
    norms: list[list[Values]]  # field -> axis -> the factor R of the modes' Gram matrix RᵀR
    box_norms: list[list[Values]]  # the same over the box alone
    box_means: list[list[Values]]  # field -> axis -> (1, modes)
    tails: list[list[Values]]  # field -> axis -> (levels, modes, modes), likewise for remainders
    divergences: list[dict[int, Values]]  # field -> axis with a flux -> (modes, nodes)
    sources: SourceRule | None
    viscous: dict[int, list[Values]]  # axis with kinks -> field -> (free modes, modes)


def tabulate(pde: Pde, layout: Layout) -> Tables:
    solve = _grid(pde, layout, held_out=False)
    norms, box_norms, box_means, tails = [], [], [], []
    rules = [modes.rule(basis) for basis in layout.bases]
    for tables in solve.modes:
        axes = list(zip(layout.bases, rules, [table[0] for table in tables], strict=True))
        norms.append([_qr_factor(np.sqrt(on.weights)[:, None] * at) for _, on, at in axes])
        box_norms.append([_qr_factor(np.sqrt(on.box_weights)[:, None] * at) for _, on, at in axes])
        box_means.append([(on.box_weights @ at)[None] for _, on, at in axes])
        tails.append(
            [
                np.stack(
                    [_qr_factor(modes.remainder(modes.coarser(basis, s), on, at)) for s in COARSER]
                )
                for basis, on, at in axes
            ]
        )
    weak = weak_form(pde)
    divergences = [
        {
            k: modes.weak_derivative(basis, mixes[k])
            for k, basis in enumerate(layout.bases)
            if weak and k in weak.axes and isinstance(basis, SplineBasis)
        }
        for mixes in layout.mixes
    ]
    held_out, sources = _grid(pde, layout, True), source_rule(pde, layout)
    sizes = norms, box_norms, box_means, tails
    viscous = viscosities(pde, layout)
    return jax.device_put(
        Tables(solve, held_out, layout.analyses, *sizes, divergences, sources, viscous)
    )


def _needed_partials(pde: Pde) -> list[Partial]:
    weak = weak_form(pde)
    return sorted({*pde.partials, *(weak.partials if weak else ())})


def _shape(grid: NodeGrid) -> list[int]:
    return [len(nodes) for nodes in grid.nodes]


def _qr_factor(matrix: np.ndarray) -> np.ndarray:
    return np.asarray(np.linalg.qr(matrix, mode="r"))


def _grid(pde: Pde, layout: Layout, held_out: bool) -> NodeGrid:
    rules = [modes.rule(basis, held_out) for basis in layout.bases]
    tables = [
        [
            {
                order: basis(on.nodes, order) @ mix
                for order in {0}
                | {axes.count(k) for field, axes in _needed_partials(pde) if field == name}
            }
            for k, (basis, on, mix) in enumerate(zip(layout.bases, rules, mixes, strict=True))
        ]
        for name, mixes in zip(pde.fields, layout.mixes, strict=True)
    ]
    return NodeGrid([on.nodes for on in rules], [on.box_weights for on in rules], tables)


class Galerkin:
    """θ' = Jᵀf by quadrature. The modes are orthonormal, so there is nothing to solve.

    It reads only the shape of the layout, so its compiled code serves others of that shape.
    """

    restarts = 4  # the most cycles of restarted GMRES

    def __init__(self, pde: Pde, layout: Layout) -> None:
        self.pde, self.layout = pde, layout
        self.faces = sources_on_faces(pde, layout)
        self._nonlocals = [nonlocals_on(pde, layout, held_out) for held_out in (False, True)]

    def velocity(self, tables: Tables, params: Array, t: Array) -> Array:
        """θ′ = (A₁ ⊗ ⋯ ⊗ A_d) f(u) for each field, with the terms of faces and of viscosity.

        Args:
            tables: The modes on the nodes, and the maps Aₖ (free modes, nodes) back to them.
            params: θ, (layout.size,).
            t: The time.

        Returns:
            θ′, of the shape of θ, at a cost of O(nodes × functions of an axis) for each partial.
        """
        weights, parts = self.coefficient_tensors(tables, params, t), []
        partials = self.partials(tables.solve, weights, t)
        for field, rate in enumerate(self._rates(tables.solve, partials, t)):
            pairs = zip(tables.analyses[field], self.layout.free[field], strict=True)
            total = apply_kronecker([analysis[:count] for analysis, count in pairs], rate)
            total += self._source_correction(self.pde.rate, tables, field, t)
            parts.append(sum((f(weights, partials, t) for f in self.faces[field]), total).ravel())
        velocity = jnp.concatenate(parts)
        return velocity + self.dissipation(tables, params, t) if tables.viscous else velocity

    def dissipation(self, tables: Tables, params: Array, t: Array) -> Array:
        """The velocity that spectral viscosity adds; see viscosity.py."""
        speeds, parts = self.slopes(tables, params, t), []
        fields = zip(
            self.pde.fields,
            self.coefficient_tensors(tables, params, t),
            self.layout.free,
            strict=True,
        )
        for field, (name, tensor, free) in enumerate(fields):
            total = jnp.zeros(free)
            for axis, matrices in tables.viscous.items():
                speed = jnp.abs(speeds.get((name, (name, (axis,))), 0.0)).max()
                change = apply_along(matrices[field], tensor, axis)[tuple(map(slice, free))]
                total += jax.lax.stop_gradient(speed) * change
            parts.append(total.ravel())
        return jnp.concatenate(parts)

    def coefficient_tensors(self, tables: Tables, params: Array, t: Array) -> list[Array]:
        """The weights of all modes of each field: the parameters, and the boundary data."""
        return coefficient_tensors(
            self.pde, self.layout, params, t, jnp, (tables.solve.nodes, tables.analyses)
        )

    def sizes(self, tables: Tables, params: Array, t: Array) -> tuple[Array, Array]:
        """Each field's standard deviation and root mean square over the box, both (fields,).

        The deviation is no less than the layout's floor for it.
        """
        deviations, norms = [], []
        for field, tensor in enumerate(self.coefficient_tensors(tables, params, t)):
            average = apply_kronecker(tables.box_means[field], tensor).reshape(())
            square = jnp.sum(apply_kronecker(tables.box_norms[field], tensor) ** 2)
            variance = jnp.maximum(square - average**2, 0)
            deviations.append(jnp.sqrt(variance + (LEAST_DEVIATION * average) ** 2))
            norms.append(jnp.sqrt(variance + (average + self.layout.offsets[field]) ** 2))
        spread, size = (whole_norms(self.pde.fields, jnp.stack(s)) for s in (deviations, norms))
        return jnp.maximum(spread, self.layout.floors), size

    def distance(self, tables: Tables, params: Array, change: Array, t: Array) -> Array:
        """The worst field's relative change, in the norm in which the modes are orthonormal."""
        lengths = jnp.stack([jnp.linalg.norm(part.ravel()) for part in self.layout.split(change)])
        return jnp.max(whole_norms(self.pde.fields, lengths) / self.sizes(tables, params, t)[0])

    def box_distance(self, tables: Tables, params: Array, change: Array, t: Array) -> Array:
        """The worst field's relative change in the box, without the margins of open axes."""
        lengths = []
        for norms, part in zip(tables.box_norms, self.layout.split(change), strict=True):
            factors = [norm[:, :count] for norm, count in zip(norms, part.shape, strict=True)]
            lengths.append(jnp.linalg.norm(apply_kronecker(factors, part).ravel()))
        whole = whole_norms(self.pde.fields, jnp.stack(lengths))
        return jnp.max(whole / self.sizes(tables, params, t)[0])

    def tails(self, tables: Tables, params: Array, t: Array) -> Array:
        """‖u − Pₖu‖², where Pₖ projects on a coarser basis along axis k alone.

        Returns:
            An array (levels, fields, axes), with one level for each resolution in COARSER.
        """
        distances = []
        for field, tensor in enumerate(self.coefficient_tensors(tables, params, t)):
            row = []
            for axis, levels in enumerate(tables.tails[field]):
                norms = list(tables.norms[field])
                del norms[axis]
                others = apply_kronecker(norms, jnp.moveaxis(tensor, axis, -1))
                row.append([jnp.sum(apply_along(level, others, 0) ** 2) for level in levels])
            distances.append(row)
        return jnp.moveaxis(jnp.array(distances), 2, 0)

    def residuals(self, tables: Tables, params: Array, velocity: Array, t: Array) -> Array:
        """(2, fields): the root mean squares of J v - f and of f on the held-out grid."""
        grid = tables.held_out
        weights, moving = jax.jvp(
            lambda p, time: self.coefficient_tensors(tables, p, time),
            (params, t),
            (velocity, jnp.ones_like(t)),
        )
        rates = self._rates(grid, self.partials(grid, weights, t, held_out=True), t)
        squares = [
            [(apply_kronecker([table[0] for table in axes], change) - rate) ** 2, rate**2]
            for axes, change, rate in zip(grid.modes, moving, rates, strict=True)
        ]
        return jnp.sqrt(jnp.array([[mean(s, grid.weights, jnp) for s in p] for p in squares])).T

    def diagonal(self, tables: Tables, params: Array, t: Array) -> Array:
        """The diagonal of ∂θ′/∂θ, (layout.size,), without the term of spectral viscosity.

        The entry of a mode φ is Σₚ ∫ φ (∂f/∂p) φ⁽ᵖ⁾, over the partials p of its own field, plus the
        terms of the faces.
        """
        grid, weights, parts = tables.solve, self.coefficient_tensors(tables, params, t), []
        partials = self.partials(grid, weights, t)
        for field, (name, free) in enumerate(zip(self.pde.fields, self.layout.free, strict=True)):
            slopes = jax.grad(lambda p, k=field: self._rates(grid, p, t)[k].sum())(partials)
            total = sum(
                (f.diagonal(weights, partials, t) for f in self.faces[field]), jnp.zeros(free)
            )
            for (other, axes), slope in slopes.items():
                if other == name:
                    pairs = zip(tables.analyses[field], grid.modes[field], free, strict=True)
                    total += apply_kronecker(
                        [(a * at[axes.count(k)].T)[:n] for k, (a, at, n) in enumerate(pairs)], slope
                    )
            parts.append(total.ravel())
        return jnp.concatenate(parts)

    def slopes(self, tables: Tables, params: Array, t: Array) -> dict[tuple[str, Partial], Array]:
        """∂ rate / ∂ partial on the nodes. It is zero where undefined, as for |∇u| at ∇u = 0."""
        grid = tables.solve
        partials = self.partials(grid, self.coefficient_tensors(tables, params, t), t)
        found, shape = self.pde.rate.jacobian(partials, mesh(grid.nodes), t, jnp), _shape(grid)
        return {key: jnp.broadcast_to(jnp.nan_to_num(1.0 * v), shape) for key, v in found.items()}

    def vanishing(self, tables: Tables, params: Array, t: Array) -> Array:
        """The relative norm of a diffusivity's negative part. Only a weak form has one."""
        return jnp.zeros(())

    def partials(
        self, grid: NodeGrid, weights: Sequence[Array], t: Array, held_out: bool = False
    ) -> dict[Partial, Array]:
        """Each derivative, integral and potential that the equations read, on the grid.

        `weights` holds the coefficients of all the modes of each field.
        """
        partials, needed = {}, _needed_partials(self.pde)
        for name, axes in (each for each in needed if each[0] in self.pde.fields):
            field = self.pde.fields.index(name)
            tables = [table[axes.count(k)] for k, table in enumerate(grid.modes[field])]
            offset = 0.0 if axes else self.layout.offsets[field]
            partials[name, axes] = apply_kronecker(tables, weights[field]) + offset
        return self._nonlocals[held_out](partials, needed, t, jnp)

    def _source_correction(
        self, rate: Program[str], tables: Tables, field: int, t: Array
    ) -> Array | float:
        """(A_fine − A) s: what the solve's rule misses of a field's source s; see sources.py."""
        if tables.sources is None:
            return 0.0
        levels = dict(zip(self.pde.fields, self.layout.offsets, strict=True))
        uniform = {
            p: jnp.asarray(0.0 if p[1] else levels.get(p[0], 0.0))
            for p in _needed_partials(self.pde)
        }

        def projected(nodes: list[Values], analyses: list[list[Values]]) -> Array:
            source = jnp.asarray(rate(uniform, mesh(nodes), t, jnp)[self.pde.fields[field]], float)
            pairs = zip(analyses[field], self.layout.free[field], strict=True)
            values = jnp.broadcast_to(source, [len(each) for each in nodes])
            return apply_kronecker([analysis[:count] for analysis, count in pairs], values)

        missed = projected(*tables.sources) - projected(tables.solve.nodes, tables.analyses)
        return jnp.where(jnp.isfinite(missed).all(), missed, 0.0)  # as for the logarithm of zero

    def _rates(self, grid: NodeGrid, partials: dict[Partial, Array], t: Array) -> list[Array]:
        rates = self.pde.rate(partials, mesh(grid.nodes), t, jnp)
        fields, shape = self.pde.fields, _shape(grid)
        return [jnp.broadcast_to(jnp.asarray(rates[name], float), shape) for name in fields]
