"""What the time loop and the restarts need from a kind of network."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from jax import Array

from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.proposal import Proposal
from nivp.settings import Settings
from nivp.stepping.dynamics import Dynamics, Fitted, Weights


class Ansatz(ABC):
    """One kind of network: how it is fitted, moved and read."""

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
        draw: int,
        attempt: int,
        monitor: Monitor,
        resume: Tree | None,
    ) -> Fitted:
        """Fit the prediction of `old`. Attempt 1 is the more careful retry of attempt 0."""

    @abstractmethod
    def dynamics(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> Dynamics:
        """The dynamics, going on from the `memory` of a fit or of an earlier dynamics."""

    @abstractmethod
    def reader(
        self, layout: Tree, pde: Callable[[], Pde]
    ) -> Callable[[Array, Array, Array], Array]:
        """(params, one point (d,), t) -> fields (fields,), traceable, in the user's units.

        `pde` is called only if the layout alone does not define the network.
        """

    def frozen(self, pde: Pde, settings: Settings, weights: Weights) -> Weights:
        """The weights as `reader` takes them."""
        return weights

    def on_grid(
        self, layout: Tree, params: np.ndarray, nodes: list[np.ndarray]
    ) -> list[np.ndarray] | None:
        """Each field on a grid, if the network has a faster way than point by point."""
        return None

    def whereabouts(self, layout: Tree, params: np.ndarray) -> Proposal | None:
        """Roughly where the solution lies, if the network knows."""
        return None
