"""Algorithm 1 on a network that is no MLP, against dense linear algebra."""

from dataclasses import dataclass, replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nivp.galerkin.algorithm import Limits, dynamics, solve_head, train
from nivp.galerkin.jacobian import Jacobian, Network
from nivp.galerkin.levenberg_marquardt import levenberg_marquardt


@dataclass(frozen=True)
class Bumps(Network):
    """Three Gaussians: their centres, then their heights."""

    shapes = ((1, 3), (3, 1))

    def __call__(self, params, features):
        return jnp.exp(-4 * (features - params[:3]) ** 2) @ params[3:]


X = np.linspace(-2, 2, 120)[:, None]
TRUE, GUESS = np.array([-1, 0.1, 0.9, 1, -2, 0.5]), np.array([-0.8, 0, 1.1, 0.5, -1, 1])
VALUES = np.asarray(Bumps()(TRUE, X))
ROWS = np.asarray(jax.jacfwd(Bumps())(GUESS, X))
JACOBIAN = Jacobian(jnp.array(GUESS), X.reshape(2, 60, 1), np.ones((2, 60)), Bumps(), roomy=True)


def test_adam_finds_the_bumps():
    starts, zero = np.zeros(600, int), np.zeros(6)
    pool, schedule = (X, np.ones(120), VALUES), (starts, np.full(600, 0.02))
    (params, *_), _ = train(Bumps(), 120, pool, [GUESS, zero, zero], np.int32(0), schedule)
    assert np.allclose(params, TRUE, atol=1e-3)


def test_the_head_solve_is_linear_least_squares():
    head = np.linalg.lstsq(ROWS[:, 3:], VALUES)[0]
    assert np.allclose(solve_head(JACOBIAN, VALUES.reshape(2, 60)), [*GUESS[:3], *head])


def test_levenberg_marquardt_converges_to_rounding():
    params, damping = JACOBIAN.params, np.float64(1e-3)
    for _ in range(10):
        here = replace(JACOBIAN, params=params)
        params, damping = levenberg_marquardt(here, VALUES.reshape(2, 60), damping, None, 0)
    assert np.allclose(params, TRUE, rtol=0, atol=1e-10)


@pytest.mark.parametrize("rank", [0, 4])
def test_the_velocity_solves_the_regularised_normal_equations(rank):
    rate, matrix = np.sin(3 * X[:, 0]), ROWS.T @ ROWS
    solved = dynamics(JACOBIAN, rate.reshape(2, 60), Limits(1e-3, 1e-12, 50), 0, rank)
    assert solved.eigenvalue == pytest.approx(np.linalg.norm(matrix, 2), rel=0.3)
    expected = np.linalg.solve(matrix + 1e-3 * solved.eigenvalue * np.eye(6), ROWS.T @ rate)
    assert np.allclose(solved.velocity, expected, rtol=1e-9)
