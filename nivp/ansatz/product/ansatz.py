"""The product network: a Galerkin method in a tensor product of one basis for each axis.

    u(x) = offset + Σ c[i, j, …] modeᵢ(x₀) modeⱼ(x₁) ⋯

A mode is a fixed sum of an axis's Gaussians or B-splines, and only the coefficients c move. On a
grid the Jacobian is a Kronecker product, so it is applied one axis at a time.
"""

import math
from functools import partial

import numpy as np

from nivp.ansatz.interface import IntegratedAnsatz
from nivp.ansatz.measures.base import Measures, Reader
from nivp.ansatz.product import coefficients, fitting
from nivp.ansatz.product.axis_planning import FEWEST, AxisPlan
from nivp.ansatz.product.closure import closed
from nivp.ansatz.product.dynamics import ProductDynamics
from nivp.ansatz.product.estimate import ProductIntegrator
from nivp.ansatz.product.growth import MARGIN
from nivp.ansatz.product.layout import SIZING, Layout, affordable, bases_of, mesh
from nivp.ansatz.product.measures import product_measures
from nivp.ansatz.product.nonlocals import with_potentials
from nivp.ansatz.product.obstacle import ObstacleDynamics, ObstacleIntegrator
from nivp.ansatz.product.planning import plans
from nivp.ansatz.product.transfer import kept_error, lost_detail
from nivp.ansatz.reading import Frozen
from nivp.ansatz.scales import ARRIVING, FLOOR, field_scales
from nivp.ansatz.sizing import by_dimension
from nivp.basis.quadrature import composite_gauss
from nivp.basis.refinement import filled
from nivp.basis.spline import SplineBasis
from nivp.galerkin.derivatives import Axes
from nivp.problem.analysis.shocks import carries
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.quadrature import GRID_DIMENSIONS, grid_points
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.stepper import Fitted, Stepper, Weights

RETRY_TIGHTENING = 30  # each further attempt at a refit divides its tolerance by this

# Nominal seconds of reading one derivative. A call takes CALL_SECONDS for each axis. Each point
# takes the others: for a basis function, an entry of the matrix that makes modes, and a parameter.
CALL_SECONDS, FUNCTION_SECONDS, MIXING_SECONDS, PARAMETER_SECONDS = 3e-4, 3e-8, 1e-10, 2e-10


def _plans(pde: Pde, settings: Settings) -> list[AxisPlan]:
    return plans(pde, settings.network.units, settings.fit.tolerance)


class ProductAnsatz(IntegratedAnsatz):
    """Its fits are single linear solves, so they save no progress."""

    integrator = ProductIntegrator

    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        """Project the initial condition on bases that resolve it and the problem's data.

        The fit's error also starts the transported error of estimate.py.
        """
        planned = _plans(pde, settings)
        units = affordable(settings.network.units, [plan.limits.singular for plan in planned])
        bases = [plan.basis for plan in planned]
        pde, rules = closed(pde, bases), fitting.survey(bases, units)
        shares = np.asarray(math.prod(mesh([on.box_weights for on in rules])))
        offsets, sizes = field_scales(pde, mesh([on.nodes for on in rules]), shares)
        target = fitting.initial_on_grid(pde)
        arriving = fitting.arriving_sizes(bases, target)
        floors = np.where(sizes < ARRIVING * arriving, ARRIVING * arriving, FLOOR * sizes)
        sizes = np.maximum(sizes, floors)
        bases = fitting.enough_gaussians(
            bases, units, target, offsets, floors, settings.fit.tolerance
        )
        layout = Layout.build(pde, bases, offsets, floors, [plan.limits for plan in planned])
        edges = [plan.edges for plan in planned]
        params = fitting.projected(layout, target, edges)
        error = fitting.misfit(
            layout, coefficients.on_grid(pde, layout, params, pde.start), target, sizes
        )
        memory = lost_detail(pde, layout, params, pde.start, error)
        # The quadrature misplaces an oblique jump a little. That error is smooth, so diffusion does
        # not remove it. The difference between the projections on two rules measures it.
        quadrature_error = params - fitting.projected(layout, target, edges, held_out=True)
        if memory:
            memory["drift"] += quadrature_error
        weights = Weights(layout.tree(), params, pde.start)
        smooth = fitting.smooth_part(layout, quadrature_error, sizes)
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
        """Choose the bases anew, which sheds the functions that the solution no longer needs."""
        before = Layout.from_tree(old.layout)
        pde = closed(pde, before.bases)
        target = coefficients.on_grid(pde, before, old.params, old.time)
        tolerance = settings.fit.tolerance / RETRY_TIGHTENING**attempt
        bases, sizes = [own.least for own in before.limits], fitting.field_sizes(before, target)
        for k, own in enumerate(before.bases):
            if isinstance(own, SplineBasis) and carries(pde, k):
                bases[k] = own  # the detail will soon be elsewhere
            elif isinstance(own, SplineBasis):
                basis, _ = fitting.remeshed(before, target, k, sizes, tolerance / MARGIN, own.count)
                fewest = max(by_dimension(FEWEST, pde), int(SIZING.growth * basis.count))
                bases[k] = filled(basis, min(fewest, own.count))
        units = before.most(settings.network.units)
        bases = fitting.enough_gaussians(
            bases, units, target, before.offsets, before.floors, tolerance
        )
        layout = before.with_bases(pde, bases)
        edges = [getattr(basis, "edges", ()) for basis in before.bases]
        params = fitting.projected(layout, target, edges)
        fitted = coefficients.on_grid(pde, layout, params, old.time)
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
        return kind(closed(pde, bases_of(layout)), settings, Layout.from_tree(layout), memory)

    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        kind = ObstacleIntegrator if pde.bounds else ProductIntegrator
        dynamics_of = partial(self.dynamics, pde, settings)
        return kind(pde, dynamics_of, settings.evolve, weights, memory, monitor)

    def freeze(self, pde: Pde, settings: Settings, weights: Weights) -> Weights:
        layout = Layout.from_tree(weights.layout)
        pde = closed(pde, layout.bases)
        params = np.stack(
            coefficients.coefficient_tensors(pde, layout, weights.params, weights.time, np)
        )
        kept = {key: weights.layout[key] for key in ("layers", "mixes", "offsets")}
        if pde.potentials:
            return with_potentials(pde, layout, kept, params, weights.time)
        return Weights(kept, params, weights.time)

    def read(
        self, frozen: Frozen, points: np.ndarray, orders: tuple[Axes, ...]
    ) -> dict[Axes, np.ndarray]:
        layout, found = frozen.layout, {}
        bases, fields = bases_of(layout), list(zip(layout["mixes"], frozen.params, strict=True))
        for axes in orders:
            values = [coefficients.at_points(bases, *field, points, axes) for field in fields]
            found[axes] = np.stack(values, axis=1) + (0 if axes else layout["offsets"])
        return found

    def reading_cost(self, frozen: Frozen, orders: tuple[Axes, ...]) -> tuple[float, float]:
        counts = np.array([basis.count for basis in bases_of(frozen.layout)])
        each = np.sum(
            FUNCTION_SECONDS * counts + MIXING_SECONDS * counts**2
        ) + PARAMETER_SECONDS * self.parameter_count(frozen)
        return CALL_SECONDS * len(orders) * len(counts), len(orders) * float(each)

    def quadrature(self, frozen: Frozen, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """A Gauss rule in each cell of a spline basis, since one over the box would miss detail."""
        bases = bases_of(frozen.layout)
        if len(bases) > GRID_DIMENSIONS or not any(isinstance(a, SplineBasis) for a in bases):
            return super().quadrature(frozen, count, seed)
        nodes, weights, share = [], [], count ** (1 / len(bases))
        for axis, basis in zip(frozen.axes, bases, strict=True):
            inner = [x for x in getattr(basis, "edges", ()) if axis.low < x < axis.high]
            edges = np.array([axis.low, *inner, axis.high])
            least = getattr(basis, "degree", 0) // 2 + 1  # which integrates a field exactly
            points, lengths = composite_gauss(edges, max(round(share / (len(inner) + 1)), least))
            nodes.append(points.ravel())
            weights.append(lengths.ravel())
        return grid_points(nodes), grid_points(weights).prod(axis=1)

    def on_grid(self, frozen: Frozen, nodes: list[np.ndarray]) -> list[np.ndarray]:
        layout, tensors = frozen.layout, list(frozen.params)
        return coefficients.read_grid(
            bases_of(layout), layout["mixes"], tensors, layout["offsets"], nodes
        )

    def measures(self, reader: Reader, rough: bool) -> Measures:
        return product_measures(reader)
