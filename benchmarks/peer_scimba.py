"""Solve one problem with ScimBa 1.4's DiscretePINN: `peer_scimba.py NAME POINTS.npy VALUES.npy`.

Each RK4 stage is fitted by four natural-gradient steps. This file imports nothing of nivp.
"""

import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scimba_jax.domains.meshless_domains.domains_1d import Segment1D
from scimba_jax.domains.meshless_domains.domains_2d import Square2D
from scimba_jax.nonlinear_approximation.approximation_spaces.approximation_spaces import (
    ApproximationSpace,
)
from scimba_jax.nonlinear_approximation.integration.monte_carlo import (
    DomainSampler,
    TensorizedSampler,
)
from scimba_jax.nonlinear_approximation.networks.mlp import MLP
from scimba_jax.nonlinear_approximation.numerical_solvers.discrete_pinns import DiscretePINN
from scimba_jax.physical_models.abstract_physical_model import AbstractPhysicalModel
from scimba_jax.physical_models.abstract_residuals import InteriorResidual
from scimba_jax.time_discrete.butcher_tableau import build_rk4_tableau

FIT_STEPS, STAGE_STEPS, WIDTH = 1000, 4, 16


class Case(NamedTuple):
    domain: Any
    dimension: int
    end: float
    start: Callable[[jax.Array], jax.Array]
    operator: Callable[[Any], Any]  # u_t + operator(u) = 0
    steps: int
    points: int
    layers: int
    damping: float
    embedding: dict[str, Any]
    sides: Callable[[jax.Array, jax.Array], jax.Array]  # (the network's value, x) -> u


def _wells(x: jax.Array) -> jax.Array:
    bumps = [(-1, 23.5, np.pi / 2), (1, 27, 4.2), (1, 38, 5.4)]
    return jnp.tanh(2 * jnp.sin(x)) / 3 + sum(s * jnp.exp(-k * (x - c) ** 2) for s, k, c in bumps)


CASES = {
    "advection2d": Case(
        domain=Square2D([(-1.0, 1.0), (-1.0, 1.0)], is_main_domain=True),
        dimension=2,
        end=0.25,
        start=lambda x: jnp.exp(-jnp.sum(x**2, axis=-1, keepdims=True) / (2 * 0.05**2)),
        operator=lambda u: u.advection("x", lambda x: -jnp.ones(2)),
        steps=40,
        points=5000,
        layers=2,
        damping=1e-6,
        embedding={},
        sides=lambda value, x: value * jnp.prod(1 - x**2),
    ),
    "allen_cahn1d": Case(
        domain=Segment1D((0.0, 2 * np.pi), is_main_domain=True),
        dimension=1,
        end=4.0,
        start=_wells,
        operator=lambda u: u**3 - u - 0.005 * u.laplacian("x"),
        steps=100,
        points=1500,
        layers=3,
        damping=1e-7,
        embedding={"embedding": "periodic", "periods": (2 * np.pi,)},
        sides=lambda value, x: value,
    ),
}


def solve(case: Case, points: np.ndarray) -> np.ndarray:
    class Residual(InteriorResidual):
        def construct_residual(self, *fields: Any) -> Any:
            return case.operator(fields[0])

    class Equation(AbstractPhysicalModel):
        def __init__(self) -> None:
            super().__init__(main_domain=case.domain)
            self.physical_residuals = {case.domain.get_label(): Residual(case.domain, 1, "x", None)}

    key = jax.random.PRNGKey(0)
    network = MLP(case.dimension, 1, [WIDTH] * case.layers, key=key, **case.embedding)
    space = ApproximationSpace(
        {"x": case.dimension}, [(network, "scalar", None)], "x", post_processing=case.sides
    )
    sampler = TensorizedSampler([DomainSampler(case.domain)], "x", bc=False, ic=False)
    solver = DiscretePINN(
        case.domain, (0.0, case.end), sampler, 1, case.steps, build_rk4_tableau(), Equation()
    )
    damping = {"matrix_regularization": case.damping}
    key, solver = solver.initialize(key, space, case.start, FIT_STEPS, case.points, **damping)
    key, solver = solver.solve(key, solver.space, STAGE_STEPS, case.points, **damping)
    [field] = solver.space.create_variables()
    return np.ravel(field.vmap_on_physical_variables()(solver.space, jnp.asarray(points)))


if __name__ == "__main__":
    name, given, taken = sys.argv[1:]
    np.save(taken, solve(CASES[name], np.load(given)))
