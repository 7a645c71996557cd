"""solution.evaluate, and `t` left out, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm
from stage_jobs import RING

import nivp

X = np.linspace(0.3, 6, 7)


@pytest.fixture(scope="module")
def heat(ring):
    return nivp.load(ring.folder)


def test_without_t_it_is_where_the_solver_ends(heat):
    assert np.array_equal(heat(X)["u"], heat(X, 0.4)["u"])
    assert np.array_equal(heat.gradient(X)["u"], heat.gradient(X, 0.4)["u"])
    assert np.array_equal(heat.marginal("x", X)["u"], heat.marginal("x", X, 0.4)["u"])
    assert np.array_equal(heat.sample(5, seed=1), heat.sample(5, 0.4, seed=1))
    assert heat.integrate("u^2") == heat.integrate("u^2", 0.4)
    assert heat.evaluate("t", X) == pytest.approx(0.4)


@pytest.mark.parametrize(
    ("text", "truth"),
    [
        ("u*u_x + t", lambda s, c: (1 + s) * c + 0.2),
        ("u_t", lambda s, c: -s),
        ("u_xt + diff(u, t, 2)", lambda s, c: s - c),
        ("u/integral(u)", lambda s, c: (1 + s) / (2 * np.pi)),
        ("u > 1", lambda s, c: 1.0 * (s > 0)),
        ("[u_x, 2]", lambda s, c: np.stack([c, 2 + 0 * c], axis=1)),
        ("hessian(u)", lambda s, c: -s[:, None, None]),
    ],
)
def test_expressions(heat, text, truth):
    expected = truth(np.exp(-0.2) * np.sin(X), np.exp(-0.2) * np.cos(X))
    found = heat.evaluate(text, X, 0.2)
    assert found.shape == expected.shape and found == pytest.approx(expected, abs=3e-3)


def test_the_result_has_the_shape_of_the_points(heat):
    assert heat.evaluate("u", 1.0).shape == ()
    assert heat.evaluate("[u, u_x, 1]", np.ones((4, 5, 1))).shape == (4, 5, 3)
    assert heat.evaluate("grad(u)", np.empty((0, 1))).shape == (0, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("w_x", "expression: undefined name"),
        ("u_xxxxx", "limit of order 4"),
        ("delta(x - 1)", "no value at a point"),
        (lambda u: u, "as text"),
        ("__import__('os')", "unexpected character"),
    ],
)
def test_bad_expressions(heat, text, message):
    with pytest.raises(nivp.InputError, match=message):
        heat.evaluate(text, X)


def test_values_that_are_not_finite_get_a_warning(heat):
    with pytest.warns(UserWarning, match="not finite at 4 of the 7 points"):
        heat.evaluate("log(u - 1)", X)


def test_the_greeks_of_a_call():
    problem = {
        "domain": {"S": [70, 130]},
        "time": 1,
        "constants": {"r": 0.05, "sigma": 0.25},
        "equations": "V_t + generator(V, r*S, sigma*S) = r*V",
        "terminal": "max(S - 100, 0)",
        "boundary": "open",
    }
    spots = np.linspace(70, 130, 31)
    d = (np.log(spots / 100) + 0.05 + 0.25**2 / 2) / 0.25
    theta = -spots * norm.pdf(d) * 0.125 - 5 * np.exp(-0.05) * norm.cdf(d - 0.25)
    truth = np.stack([norm.cdf(d), norm.pdf(d) / (0.25 * spots), theta], axis=1)
    assert nivp.solve(problem).evaluate("[V_S, V_SS, V_t]", spots) == pytest.approx(truth, rel=1e-3)


def test_a_complex_field_and_its_sensitivity_to_a_parameter():
    problem = RING | {
        "domain": {"x": [0, "2*pi"], "a": [0.5, 1.5]},
        "equations": "i*psi_t = -a*psi_xx",
        "initial": "exp(i*x)",
        "boundary": {"x": "periodic"},
        "complex": True,
    }
    solution = nivp.solve(problem, network={"kind": "tensor_train"})
    points = np.stack([X, np.linspace(0.6, 1.4, 7)], axis=1)
    psi = np.exp(1j * (X - 0.4 * points[:, 1]))
    truth = np.stack([-0.4j * psi, -1j * points[:, 1] * psi], axis=1)
    assert solution.evaluate("[psi_a, psi_t]", points) == pytest.approx(truth, abs=1e-3)
    current = solution.evaluate("imag(conj(psi)*psi_x)", points)
    assert current.dtype == float and current == pytest.approx(1, abs=1e-3)


def test_a_wave_from_its_end_has_the_users_time_derivatives():
    wave = {key: RING[key] for key in ("domain", "time", "boundary")}
    wave |= {"equations": "u_tt = u_xx", "terminal": {"u": "sin(x - t)", "u_t": "-cos(x - t)"}}
    found = nivp.solve(wave, preset="quick").evaluate("[u_t, u_tt, u_ttt, t]", X)
    truth = np.stack([-np.cos(X), -np.sin(X), np.cos(X), 0 * X], axis=1)
    assert found == pytest.approx(truth, abs=1e-2)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["mlp", "frame"])
def test_networks_that_are_read_point_by_point(kind):
    bump = {"domain": {"x": [-3, 3]}, "time": 0.2, "equations": "u_t = 0.25*u_xx"}
    bump |= {"initial": "exp(-x^2)", "boundary": "open"}
    x = np.linspace(-2, 2, 9)
    u = np.exp(-(x**2) / 1.2) / np.sqrt(1.2)
    truth = np.stack([-x / 0.6 * u, (x**2 / 0.36 - 1 / 0.6) * u / 4], axis=1)
    solution = nivp.solve(bump, preset="quick", network={"kind": kind})
    assert solution.evaluate("[u_x, u_t]", x) == pytest.approx(truth, abs=2e-2)
