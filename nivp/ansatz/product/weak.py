"""The velocity of a product network from the weak form of the equations.

For c u_t = s + Σ ∂ₖFₖ and each free mode φ,

    ∫ φ c u_t = ∫ φ s + Σ ([φ Fₖ] - ∫ ∂ₖφ Fₖ)

so the flux is continuous where a coefficient jumps, and nothing is differentiated twice.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jax.scipy.sparse.linalg import cg

from nivp.ansatz.product.galerkin import Galerkin, Tables
from nivp.ansatz.product.layout import Layout, mean, mesh
from nivp.linalg.kronecker import apply_kronecker
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.language.program import Program
from nivp.problem.model import Partial, Pde, Values

MASS_TOLERANCE = 1e-12  # the relative residual of CG, in a solve with a weighted mass matrix
MASS_ITERATIONS = 200  # the most that it may take


class WeakGalerkin(Galerkin):
    restarts = 15  # a coefficient that jumps is far from diagonal in the modes

    def __init__(self, pde: Pde, layout: Layout) -> None:
        super().__init__(pde, layout)
        weak = weak_form(pde)
        assert weak is not None
        self.weak = weak

    def velocity(self, tables: Tables, params: Array, t: Array) -> Array:
        """θ′ = M(c)⁻¹ (∫ φ (s − c g_t) + Σₖ ([φ Fₖ] − ∫ ∂ₖφ Fₖ) + the sources on faces).

        Here g is the part of u in the boundary modes, and M(c) = ∫ c φᵢ φⱼ. Without a capacity c,
        M is the identity and the term in g vanishes. The arguments are those of the base class.
        """
        tensors, moving = jax.jvp(
            lambda s: self.coefficient_tensors(tables, params, s), (t,), (jnp.ones_like(t),)
        )
        partials = self.partials(tables.solve, tensors, t)
        sources, fluxes, capacities = (
            self._on_grid(program, tables, partials, t)
            for program in (self.weak.sources, self.weak.fluxes, self.weak.capacities)
        )
        parts = []
        for field, name in enumerate(self.pde.fields):
            source = sources[name]
            if name in capacities:  # under which the boundary modes are not orthogonal to the rest
                at = [table[0] for table in tables.solve.modes[field]]
                source -= capacities[name] * apply_kronecker(at, moving[field])
            total = apply_kronecker(self._tests(tables, field), source)
            total += self._source_correction(self.weak.sources, tables, field, t)
            for (own, axis), flux in fluxes.items():
                total += (
                    apply_kronecker(self._tests(tables, field, axis), flux) if own == name else 0
                )
            total = sum((face(tensors, partials, t) for face in self.faces[field]), total)
            if name in capacities:
                total = self._solve_mass(tables, field, capacities[name], total)
            parts.append(total.ravel())
        return jnp.concatenate(parts)

    def diagonal(self, tables: Tables, params: Array, t: Array) -> Array:
        """The diagonal of ∂θ′/∂θ, as if each capacity divided the source and the fluxes."""
        partials = self.partials(tables.solve, self.coefficient_tensors(tables, params, t), t)
        capacities = self._on_grid(self.weak.capacities, tables, partials, t)
        terms: list[tuple] = [(self.weak.sources, name, name, None) for name in self.pde.fields]
        terms += [(self.weak.fluxes, key, *key) for key in self.weak.fluxes.trees]
        totals = [jnp.zeros(free) for free in self.layout.free]
        for program, key, name, axis in terms:
            field = self.pde.fields.index(name)
            slopes = jax.grad(lambda p, f=program, k=key: self._on_grid(f, tables, p, t)[k].sum())
            for (other, axes), slope in slopes(partials).items():
                if other == name:
                    pairs = zip(
                        self._tests(tables, field, axis), tables.solve.modes[field], strict=True
                    )
                    maps = [a * at[axes.count(k)].T[: len(a)] for k, (a, at) in enumerate(pairs)]
                    totals[field] += apply_kronecker(maps, slope / capacities.get(name, 1.0))
        return jnp.concatenate([total.ravel() for total in totals])

    def vanishing(self, tables: Tables, params: Array, t: Array) -> Array:
        """The largest ‖min(D, 0)‖ / ‖D‖ of any diffusivity D that may vanish."""
        partials = self.partials(tables.solve, self.coefficient_tensors(tables, params, t), t)
        weights, shares = tables.solve.weights, [jnp.zeros(())]
        for c in self._on_grid(self.weak.diffusivities, tables, partials, t).values():
            below, whole = (mean(part**2, weights, jnp) for part in (jnp.minimum(c, 0), c))
            shares.append(jnp.sqrt(below / jnp.maximum(whole, 1e-300)))
        return jnp.max(jnp.stack(shares))

    def _on_grid(
        self, program: Program, tables: Tables, partials: dict[Partial, Array], t: Array
    ) -> dict:
        values = program(partials, mesh(tables.solve.nodes), t, jnp)
        shape = [len(nodes) for nodes in tables.solve.nodes]
        return {key: jnp.broadcast_to(jnp.asarray(v, float), shape) for key, v in values.items()}

    def _tests(self, tables: Tables, field: int, axis: int | None = None) -> list[Values]:
        """For each axis, the map from values to free modes; along `axis`, from a flux."""
        return [
            (tables.divergences[field][k] if k == axis else tables.analyses[field][k])[:count]
            for k, count in enumerate(self.layout.free[field])
        ]

    def _solve_mass(self, tables: Tables, field: int, capacity: Array, right: Array) -> Array:
        """M(c)⁻¹ right, for the mass matrix M(c) of the modes under a capacity c.

        M(1/c) is its inverse but for a few directions at each jump, and preconditions CG (Chan,
        Hewett and Warburton 2017).
        """
        tests = self._tests(tables, field)
        at = [own[0][:, : len(a)] for own, a in zip(tables.solve.modes[field], tests, strict=True)]
        return cg(
            lambda v: apply_kronecker(tests, capacity * apply_kronecker(at, v)),
            right,
            M=lambda v: apply_kronecker(tests, apply_kronecker(at, v) / capacity),
            tol=MASS_TOLERANCE,
            maxiter=MASS_ITERATIONS,
        )[0]
