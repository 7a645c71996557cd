"""The product network: a basis for each axis, joined by a multilinear head.

    u(x) = offset + Σ head[i, j, …] modeᵢ(x₀) modeⱼ(x₁) ⋯

A mode is a fixed sum of an axis's Gaussians or B-splines, and only the head moves. On a grid the
Jacobian is a Kronecker product, so it is applied one axis at a time.
"""

import math
from functools import partial

import numpy as np
from scipy.special import roots_legendre

from nivp.ansatz.interface import IntegratedAnsatz
from nivp.ansatz.measures.base import Measures, Reader
from nivp.ansatz.product import fitting, head
from nivp.ansatz.product.closure import closed
from nivp.ansatz.product.dynamics import ProductDynamics
from nivp.ansatz.product.estimate import ProductIntegrator
from nivp.ansatz.product.layout import GROWTH, Layout, affordable, layers_of, mesh
from nivp.ansatz.product.measures import product_measures
from nivp.ansatz.product.nonlocals import with_potentials
from nivp.ansatz.product.obstacle import ObstacleDynamics, ObstacleIntegrator
from nivp.ansatz.product.planning import FEWEST, Plan, plans
from nivp.ansatz.product.transfer import kept_error, lost_detail
from nivp.ansatz.reading import Frozen
from nivp.ansatz.scales import ARRIVING, FLOOR, field_scales
from nivp.ansatz.sizing import by_dimension
from nivp.basis.refinement import filled
from nivp.basis.spline import SplineLayer
from nivp.galerkin.derivatives import Axes
from nivp.problem.model import Pde
from nivp.problem.shocks import carries
from nivp.progress import Monitor, Tree
from nivp.sampling.quadrature import GRID_DIMENSIONS, grid_points
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.stepper import Fitted, Stepper, Weights


def _plans(pde: Pde, settings: Settings) -> list[Plan]:
    return plans(pde, settings.network.units, settings.fit.tolerance)


class ProductAnsatz(IntegratedAnsatz):
    """Its fits are single linear solves, so they save no progress."""

    integrator = ProductIntegrator

    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        planned = _plans(pde, settings)
        units = affordable(settings.network.units, [plan.limits.singular for plan in planned])
        layers = [plan.layer for plan in planned]
        pde, rules = closed(pde, layers), fitting.survey(layers, units)
        shares = np.asarray(math.prod(mesh([on.box_weights for on in rules])))
        offsets, sizes = field_scales(pde, mesh([on.nodes for on in rules]), shares)
        target = fitting.initial_on_grid(pde)
        arriving = fitting.arriving_sizes(layers, target)
        floors = np.where(sizes < ARRIVING * arriving, ARRIVING * arriving, FLOOR * sizes)
        sizes = np.maximum(sizes, floors)
        layers = fitting.enough_gaussians(
            layers, units, target, offsets, floors, settings.fit.tolerance
        )
        layout = Layout.build(pde, layers, offsets, floors, [plan.limits for plan in planned])
        edges = [plan.edges for plan in planned]
        params = fitting.projected(layout, target, edges)
        error = fitting.misfit(layout, head.on_grid(pde, layout, params, pde.start), target, sizes)
        memory = lost_detail(pde, layout, params, pde.start, error)
        # The quadrature misplaces an oblique jump a little, and that outlasts the lost detail.
        slip = params - fitting.projected(layout, target, edges, held_out=True)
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
        before = Layout.from_tree(old.layout)
        pde = closed(pde, before.layers)
        target = head.on_grid(pde, before, old.params, old.time)
        tolerance = settings.fit.tolerance / 30**attempt
        layers, sizes = [own.least for own in before.limits], fitting.field_sizes(before, target)
        for k, own in enumerate(before.layers):
            if isinstance(own, SplineLayer) and carries(pde, k):
                layers[k] = own  # the detail will soon be elsewhere
            elif isinstance(own, SplineLayer):
                layer, _ = fitting.remeshed(before, target, k, sizes, tolerance / 10, own.count)
                fewest = max(by_dimension(FEWEST, pde), int(GROWTH * layer.count))
                layers[k] = filled(layer, min(fewest, own.count))
        units = before.most(settings.network.units)
        layers = fitting.enough_gaussians(
            layers, units, target, before.offsets, before.floors, tolerance
        )
        layout = before.with_layers(pde, layers)
        edges = [getattr(layer, "edges", ()) for layer in before.layers]
        params = fitting.projected(layout, target, edges)
        fitted = head.on_grid(pde, layout, params, old.time)
        refitted = Fitted(
            Weights(layout.tree(), params, old.time),
            fitting.misfit(layout, fitted, target, before.floors),
            kept_error(pde, before, layout, memory["dynamics"], old.time),
        )
        return self.integrator.restarted(refitted, memory)

    def unresolved_data(self, pde: Pde, settings: Settings, fitted: Fitted) -> float:
        return math.hypot(*(plan.unresolved for plan in _plans(pde, settings)))

    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        kind = ObstacleDynamics if pde.bounds else ProductDynamics
        return kind(closed(pde, layers_of(layout)), settings, Layout.from_tree(layout), memory)

    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        kind = ObstacleIntegrator if pde.bounds else ProductIntegrator
        dynamics_of = partial(self.dynamics, pde, settings)
        return kind(pde, dynamics_of, settings.evolve, weights, memory, monitor)

    def freeze(self, pde: Pde, settings: Settings, weights: Weights) -> Weights:
        layout = Layout.from_tree(weights.layout)
        pde = closed(pde, layout.layers)
        params = np.stack(head.heads(pde, layout, weights.params, weights.time, np))
        kept = {key: weights.layout[key] for key in ("layers", "mixes", "offsets")}
        if pde.potentials:
            return with_potentials(pde, layout, kept, params, weights.time)
        return Weights(kept, params, weights.time)

    def read(
        self, frozen: Frozen, points: np.ndarray, orders: tuple[Axes, ...]
    ) -> dict[Axes, np.ndarray]:
        layout, found = frozen.layout, {}
        layers, fields = layers_of(layout), list(zip(layout["mixes"], frozen.params, strict=True))
        for axes in orders:
            values = [head.at_points(layers, *field, points, axes) for field in fields]
            found[axes] = np.stack(values, axis=1) + (0 if axes else layout["offsets"])
        return found

    def reading_cost(self, frozen: Frozen, orders: tuple[Axes, ...]) -> tuple[float, float]:
        counts = np.array([layer.count for layer in layers_of(frozen.layout)])
        each = np.sum(3e-8 * counts + 1e-10 * counts**2) + 2e-10 * self.parameter_count(frozen)
        return 3e-4 * len(orders) * len(counts), len(orders) * float(each)

    def quadrature(self, frozen: Frozen, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss rule in each cell of a spline layer, since one over the box would miss detail."""
        layers = layers_of(frozen.layout)
        if len(layers) > GRID_DIMENSIONS or not any(isinstance(a, SplineLayer) for a in layers):
            return super().quadrature(frozen, count, seed)
        nodes, weights, share = [], [], count ** (1 / len(layers))
        for axis, layer in zip(frozen.axes, layers, strict=True):
            inner = [x for x in getattr(layer, "edges", ()) if axis.low < x < axis.high]
            edges = np.array([axis.low, *inner, axis.high])
            least = getattr(layer, "degree", 0) // 2 + 1  # which integrates a field exactly
            roots, own = roots_legendre(max(round(share / (len(inner) + 1)), least))
            halves = np.diff(edges)[:, None] / 2
            nodes.append((edges[:-1, None] + halves * (roots + 1)).ravel())
            weights.append((halves * own).ravel())
        return grid_points(nodes), grid_points(weights).prod(axis=1)

    def on_grid(self, frozen: Frozen, nodes: list[np.ndarray]) -> list[np.ndarray]:
        layout, heads = frozen.layout, list(frozen.params)
        return head.read_grid(layers_of(layout), layout["mixes"], heads, layout["offsets"], nodes)

    def measures(self, reader: Reader, rough: bool) -> Measures:
        return product_measures(reader)
