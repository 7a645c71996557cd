"""What the solver needs from an ansatz u(x; θ)."""

import math
from abc import ABC, abstractmethod
from functools import partial

import jax
import numpy as np

from nivp.ansatz.measures.base import Measures, Reader
from nivp.ansatz.measures.gridded import GriddedMeasures
from nivp.ansatz.measures.sampled import SampledMeasures
from nivp.ansatz.oversight import overlooked
from nivp.ansatz.reading import CHUNK, Frozen, Pointwise, read_pointwise
from nivp.galerkin.derivatives import Axes
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.sampling.quadrature import GRID_DIMENSIONS, gauss_grid, grid_points
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics
from nivp.stepping.integrator import Integrator
from nivp.stepping.stepper import Fitted, Stepper, Weights

# The cost model of `Ansatz.reading_cost`.
CALL_SECONDS = 2e-3  # for a call, whatever its size
POINT_SECONDS, PARAMETER_SECONDS = 5e-7, 3e-10  # for one value, and more for each parameter
DERIVATIVE_FACTOR = 3  # by which each order of differentiation multiplies the cost of a value
VALUES_PER_AXIS = 12  # the cost of the first and second derivative along an axis, in values


class Ansatz(ABC):
    """How one form of solution is fitted, advanced and read. It holds no state itself.

    A `memory` is the ansatz's own tree, from a fit, a refit or a stepper. The solver stores it and
    hands it back. `resume` is the last progress that a fit gave its monitor, if it was stopped.
    """

    @abstractmethod
    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        """Fit the initial condition."""

    @abstractmethod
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
        """Fit the prediction of `old`. Attempt 1 is the more careful retry of attempt 0.

        The estimate in the result's memory includes the error that this adds.
        """

    @abstractmethod
    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        """A stepper that goes on from here. It may write to the log with `monitor.note`."""

    @abstractmethod
    def error_estimate(self, memory: Tree) -> float:
        """The estimated relative L2 error so far."""

    def refit_allowance(self, memory: Tree) -> float:
        """The error so far, of which a refit may add the share `refit.share`."""
        return self.error_estimate(memory)

    def unresolved_data(self, pde: Pde, settings: Settings, fitted: Fitted) -> float:
        """The relative error from fine detail of the data, which `error_estimate` may miss."""
        return 0.0

    def parameter_count(self, weights: Weights) -> int:
        return sum(np.size(leaf) for leaf in jax.tree.leaves(weights.params))

    def remarks(self, settings: Settings, weights: Weights, memory: Tree) -> Tree:
        """Further entries for a snapshot, such as a `warning` for the results."""
        return {}

    def freeze(self, pde: Pde, settings: Settings, weights: Weights) -> Weights:
        """The weights that a snapshot stores, and the methods below take."""
        return weights

    def pointwise(self, frozen: Frozen) -> Pointwise:
        """The fields at one point, for any parameters of this layout. Only `read` uses it."""
        raise NotImplementedError(f"{type(self).__name__} must define `pointwise` or `read`")

    def read(
        self, frozen: Frozen, points: np.ndarray, orders: tuple[Axes, ...]
    ) -> dict[Axes, np.ndarray]:
        """Derivatives (n, fields) at points (n, d): () is the value, and (0, 0, 1) ∂³/∂x²∂y."""
        return read_pointwise(self.pointwise, frozen, points, orders)

    def reading_cost(self, frozen: Frozen, orders: tuple[Axes, ...]) -> tuple[float, float]:
        """Estimate the seconds that `read` takes for a call, and for each point.

        The estimate comes from operation counts, and sets the size of the check along paths. This
        default is for derivatives by automatic differentiation.
        """
        value = POINT_SECONDS + PARAMETER_SECONDS * self.parameter_count(frozen)
        # A call is padded to a whole chunk. In few dimensions it reads second derivatives too.
        dimension = len(frozen.axes)
        padded = (
            CHUNK * value * (1 + VALUES_PER_AXIS * dimension if dimension <= GRID_DIMENSIONS else 1)
        )
        return CALL_SECONDS + padded, value * sum(DERIVATIVE_FACTOR ** len(axes) for axes in orders)

    def on_grid(self, frozen: Frozen, nodes: list[np.ndarray]) -> list[np.ndarray]:
        """Each field on the grid that has these nodes along its axes."""
        values = self.read(frozen, grid_points(nodes), ((),))[()]
        return [field.reshape([len(line) for line in nodes]) for field in values.T]

    def quadrature(self, frozen: Frozen, count: int, seed: int) -> tuple[np.ndarray, np.ndarray]:
        """About `count` points (n, d), and weights with Σ weights g(points) ≈ ∫ g over the box.

        Beyond the reach of a grid, the points follow the size of the first field.
        """
        if len(frozen.axes) <= GRID_DIMENSIONS:
            points, weights = gauss_grid(frozen.axes, count)
        else:
            rng = stream(seed, "quadrature")
            proposal = self.proposal(frozen).located(
                lambda x: np.log(np.abs(self.read(frozen, x, ((),))[()][:, 0])) / 2, rng
            )
            points, weights = proposal.sample(count, rng)
        return points, math.prod(axis.high - axis.low for axis in frozen.axes) * weights

    def measures(self, reader: Reader, rough: bool) -> Measures:
        """Integrals, marginals and samples of a snapshot. If `rough`, a few digits will do."""
        if len(reader.axes) <= GRID_DIMENSIONS:
            return GriddedMeasures.pointwise(reader, self.proposal(reader.frozen))
        return SampledMeasures(reader, self.proposal(reader.frozen), rough)

    def proposal(self, frozen: Frozen) -> Proposal:
        """Where `quadrature` starts to look for the solution."""
        return Proposal.uniform(frozen.axes)


class IntegratedAnsatz(Ansatz):
    """An ansatz whose flat parameters follow an ODE. Its memory is that of its `integrator`, so
    its fit ends with `integrator.started` and its refit with `integrator.restarted`."""

    integrator: type[Integrator] = Integrator

    @abstractmethod
    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        """The ODE, going on from the memory that a fit or earlier dynamics left for it."""

    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        dynamics_of = partial(self.dynamics, pde, settings)
        return self.integrator(dynamics_of, settings.evolve, weights, memory, monitor)

    def error_estimate(self, memory: Tree) -> float:
        return self.integrator.budget_type(**memory["budget"]).estimate

    def unresolved_data(self, pde: Pde, settings: Settings, fitted: Fitted) -> float:
        """The error from features of the data that `evolve.samples` random points would miss."""
        weights = self.freeze(pde, settings, fitted.weights)
        frozen = Frozen(weights.layout, weights.params, weights.time, pde.axes, lambda: pde)
        return overlooked(pde, settings.evolve.samples, lambda x: self.read(frozen, x, ((),))[()])

    def refit_allowance(self, memory: Tree) -> float:
        return self.integrator.budget_type(**memory["budget"]).total
