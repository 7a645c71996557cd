"""The examples from quantum mechanics, control and finance, against independent solutions."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import ndtr

import nivp
from nivp.problem.inputs.reading import read_yaml

CONFIGS = Path(__file__).parents[2] / "workflow" / "configs"
UNIT = np.random.default_rng(0).uniform(-1, 1, (500, 4))


def solved(name):
    [keys] = read_yaml(CONFIGS / f"{name}.yaml")["runs"].values()
    return nivp.solve(keys.pop("problem"), **keys)


def error(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def test_quantum_oscillators_stay_gaussian():
    """exp(-x A x/2 + b x + c) has A' = -i(A² - K), b' = -i A b and c' = i(b b - tr A)/2."""
    links = np.diff(np.eye(4), axis=0)
    stiffness = np.eye(4) + links.T @ links / 4

    def rate(_, y):
        a, b = y[:16].reshape(4, 4), y[16:20]
        return -1j * np.r_[(a @ a - stiffness).ravel(), a @ b, (np.trace(a) - b @ b) / 2]

    y = solve_ivp(rate, (0, 2), np.r_[np.eye(4).ravel(), 1j, [0] * 4], rtol=1e-9).y[:, -1]
    x = 2 * UNIT
    truth = np.exp(-np.sum(x @ y[:16].reshape(4, 4) * x, 1) / 2 + x @ y[16:20] + y[20]) / np.pi
    assert error(solved("quantum")(x, 2)["psi"], truth) < 1e-3


def test_the_regulator_follows_riccatis_equation():
    a = np.eye(4, k=1) - np.eye(4)

    def rate(_, y):
        p = y[:16].reshape(4, 4)
        return np.r_[(a.T @ p + p @ a + np.eye(4) - p @ p).ravel(), np.trace(p) / 4]

    y = solve_ivp(rate, (0, 0.5), np.r_[np.eye(4).ravel() / 2, 0], rtol=1e-9).y[:, -1]
    p, solution = y[:16].reshape(4, 4), solved("control")
    assert error(solution(UNIT, 0)["V"], np.sum(UNIT @ p * UNIT, 1) + y[16]) < 1e-4
    assert error(solution.gradient(UNIT, 0)["V"], 2 * UNIT @ p) < 1e-3


def test_the_best_of_four_is_an_integral_of_their_distributions():
    """E (max S - K)⁺ = ∫ from K of 1 - Π P(Sᵢ < s) ds."""
    spots, (nodes, weights) = 100 + 20 * UNIT, np.polynomial.legendre.leggauss(200)
    below = ndtr((np.log((350 + 250 * nodes) / spots[..., None]) - 0.03) / 0.2)
    truth = np.exp(-0.05) * 250 * (1 - below.prod(axis=1)) @ weights
    solution = solved("finance")
    assert error(solution(spots, solution.times[0])["V"], truth) < 1e-3


def test_a_point_mass_spreads_as_its_process_does():
    drift, noise = np.array([[-1, 0.5], [0, -0.5]]), np.array([[1, 0], [0.3, 0.8]])
    problem = {
        "domain": {"x": {"size": 2, "range": [-5, 5]}},
        "time": 1,
        "constants": {"B": drift, "S": noise},
        "equations": "p_t = fokker_planck(p, B @ x, S)",
        "initial": "delta(x - [1, 0.5])",
        "boundary": "open",
    }
    blocks = expm(np.block([[-drift, noise @ noise.T], [0 * drift, drift.T]]))  # Van Loan 1978
    covariance, x = blocks[2:, 2:].T @ blocks[:2, 2:], 2 * UNIT[:, :2]
    gaps = x - expm(drift) @ [1, 0.5]
    truth = np.exp(-np.sum(gaps @ np.linalg.inv(covariance) * gaps, 1) / 2)
    found = nivp.solve(problem, network={"kind": "tensor_train"})(x, 1)["p"]
    assert found * np.sqrt(np.linalg.det(2 * np.pi * covariance)) == pytest.approx(truth, abs=1e-3)
