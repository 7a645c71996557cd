"""The product network: a basis for each axis, joined by a multilinear head.

    u(x) = offset + Σ head[i, j, …] modeᵢ(x₀) modeⱼ(x₁) ⋯

A mode is a fixed sum of an axis's radial basis functions, and only the head moves. On a grid the
Jacobian is a Kronecker product, so it is applied one axis at a time.
"""

import math
from functools import lru_cache

import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.interface import IntegratedAnsatz
from nivp.ansatz.product import fitting, head
from nivp.ansatz.product.dynamics import ProductDynamics
from nivp.ansatz.product.estimate import ProductIntegrator
from nivp.ansatz.product.layout import Layout, layers_of, mesh
from nivp.ansatz.product.transfer import kept_error, lost_detail
from nivp.ansatz.reading import Frozen, Pointwise
from nivp.ansatz.scales import FLOOR, field_scales
from nivp.problem.enclosure import enclose
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.stepper import Fitted, Weights

_closed = lru_cache(maxsize=1)(enclose)


class ProductAnsatz(IntegratedAnsatz):
    """Its fits are single linear solves, so they save no progress."""

    integrator = ProductIntegrator

    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        pde = _closed(pde)
        rules = fitting.survey(pde, settings)
        shares = np.asarray(math.prod(mesh([on.weights for on in rules])))
        offsets, sizes = field_scales(pde, mesh([on.nodes for on in rules]), shares)
        target = fitting.initial_on_grid(pde)
        layout, params = fitting.fit_layout(
            pde, settings, target, offsets, FLOOR * sizes, settings.fit.tolerance
        )
        error = fitting.misfit(layout, head.on_grid(pde, layout, params, pde.start), target, sizes)
        memory = lost_detail(pde, layout, params, pde.start, error)
        # The quadrature misplaces a jump or a kink a little, and that outlasts the lost detail.
        slip = params - fitting.projected(layout, target, held_out=True)
        if memory:
            memory["drift"] += slip
        weights = Weights(layout.tree(), params, pde.start)
        smooth = fitting.smooth_part(layout, slip, sizes)
        return self.integrator.started(Fitted(weights, error, memory), smooth_fit=smooth)

    def refit(
        self,
        pde: Pde,
        settings: Settings,
        old: Weights,
        memory: Tree,
        attempt: int,
        monitor: Monitor,
        resume: Tree | None,
    ) -> Fitted:
        """Choose the layers anew, which sheds the functions that the solution no longer needs."""
        pde, before = _closed(pde), Layout.from_tree(old.layout)
        target = head.on_grid(pde, before, old.params, old.time)
        tolerance = settings.fit.tolerance / 30**attempt
        layout, params = fitting.fit_layout(
            pde, settings, target, before.offsets, before.floors, tolerance
        )
        fitted = head.on_grid(pde, layout, params, old.time)
        refitted = Fitted(
            Weights(layout.tree(), params, old.time),
            fitting.misfit(layout, fitted, target, before.floors),
            kept_error(pde, before, layout, memory["dynamics"], old.time),
        )
        return self.integrator.restarted(refitted, memory)

    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        return ProductDynamics(_closed(pde), settings, Layout.from_tree(layout), memory)

    def freeze(self, pde: Pde, settings: Settings, weights: Weights) -> Weights:
        layout = Layout.from_tree(weights.layout)
        params = np.stack(head.heads(_closed(pde), layout, weights.params, weights.time, np))
        kept = {key: weights.layout[key] for key in ("layers", "mixes", "offsets")}
        return Weights(kept, params, weights.time)

    def pointwise(self, frozen: Frozen) -> Pointwise:
        layout, layers = frozen.layout, layers_of(frozen.layout)

        def read(params: Array, point: Array, t: Array) -> Array:
            pairs = zip(layout["mixes"], params, strict=True)
            return layout["offsets"] + jnp.stack([head.at_point(layers, *p, point) for p in pairs])

        return read

    def on_grid(self, frozen: Frozen, nodes: list[np.ndarray]) -> list[np.ndarray]:
        layout, heads = frozen.layout, list(frozen.params)
        return head.read_grid(layers_of(layout), layout["mixes"], heads, layout["offsets"], nodes)
