"""Open faces, instants and kinks in a product network, against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy import integrate, stats
from solver_runs import Recorder, error, estimate, problem, solve

from nivp.ansatz.product.ansatz import ProductAnsatz
from nivp.ansatz.product.banded import BandedSystem
from nivp.config.presets import settings_for
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot

slow = pytest.mark.slow
PRODUCT = {"network": {"kind": "product"}}
BLACK_SCHOLES = "V_t + generator(V, 0.03*S, 0.4*S) = 0.03*V"
PRICES = np.linspace(80, 120, 41)


def call(spot, strike, span):
    width = 0.4 * np.sqrt(span)
    d = (np.log(spot / strike) + 0.03 * span) / width + width / 2
    return spot * stats.norm.cdf(d) - strike * np.exp(-0.03 * span) * stats.norm.cdf(d - width)


def discounted_mean(payoff, span, low=0.0):
    """At PRICES, of a payoff that is zero below `low` and smooth above."""
    width, drift = 0.4 * np.sqrt(span), (0.03 - 0.08) * span

    def mean(spot):
        first = (np.log(max(low, 1e-3) / spot) - drift) / width
        return integrate.quad(
            lambda z: payoff(spot * np.exp(drift + width * z)) * stats.norm.pdf(z),
            max(first, -9),
            9,
        )[0]

    return np.exp(-0.03 * span) * np.array([mean(spot) for spot in PRICES])


def option(time=1, **keys):
    known = {"equations": BLACK_SCHOLES, "terminal": {"V": "max(S - 100, 0)"}, "boundary": "open"}
    return problem(domain={"S": [80, 120]}, time=time, **known | keys)


def distance(pde, outcome, points, truth):
    [values] = Snapshot(outcome.snapshots[-1], lambda: pde).values(points).values()
    return np.linalg.norm(values - truth) / np.linalg.norm(truth)


def test_a_long_call_is_solved_over_the_prices_that_its_paths_reach():
    pde = option(time=10)
    outcome = solve(pde, "quick")
    found = distance(pde, outcome, PRICES[:, None], call(PRICES, 100, 10))
    assert found < 1e-4 and found < 3 * estimate(outcome) < 3e-3


OPEN = {
    "Merton's pole": (
        "-exp(-0.1*t)/x^2",
        {"domain": {"x": [2, 50]}, "equations": "u_t = 0.02*x*u_x - 0.09*u_x^2/u_xx", "time": 20},
    ),
    "a square root that reaches zero": (
        "exp(-tanh(t/2)*x - 0.2*log(cosh(t/2)))",
        {"domain": {"x": [0.1, 1]}, "equations": "u_t = x*u_xx/2 + 0.1*u_x - x*u/2", "time": 3},
    ),
    "a density that is held at a natural end": pytest.param(
        "x^4*exp(-x/(0.2 - 0.1*exp(-t)))/(0.2 - 0.1*exp(-t))^5",
        {
            "domain": {"x": [0, 3]},
            "equations": "u_t = fokker_planck(u, 1 - x, sqrt(0.4*x))",
            "time": 1,
        },
        marks=slow,
    ),
    "an integral beside a price": pytest.param(
        "exp(0.4*t)*x^2 + 7/3*(exp(t) - exp(0.4*t))/0.6",
        {"domain": {"x": [1, 2]}, "equations": "u_t = 0.2*x^2*u_xx + integral(u)", "time": 1},
        marks=slow,
    ),
    "a control that steers towards a steep cost": pytest.param(
        "tanh(t + 0.1)*(x^2 + y^2) + 0.4*log(cosh(t + 0.1))",
        {
            "domain": {"x": [-1, 1], "y": [-1, 1]},
            "equations": "u_t = 0.1*laplace(u) + x^2 + y^2 - norm(grad(u))^2/4",
            "time": 2,
        },
        marks=slow,
    ),
    "a wave that drifts in": pytest.param(
        "exp(-1.2*t)*sin(2*(x - 1.5*t))",
        {"domain": {"x": [0, 6]}, "equations": "u_t + 1.5*u_x = 0.3*u_xx", "time": 1},
        marks=slow,
    ),
}


@pytest.mark.parametrize(("solution", "keys"), OPEN.values(), ids=OPEN)
def test_open_faces_need_no_condition(solution, keys):
    pde = problem(solution, boundary="open", **keys)
    outcome = solve(pde, **PRODUCT)
    assert error(pde, outcome) < 1e-5
    assert error(pde, outcome) < 3 * estimate(outcome) + 1e-7 < 3e-4


@slow
def test_hestons_model_agrees_with_its_characteristic_function():
    kappa, theta, xi, rho = 1.0, 0.04, 0.7, -0.6  # the variance reaches zero
    pde = problem(
        domain={"S": [70, 130], "v": [0, 0.3]},
        time=1,
        constants={"kappa": kappa, "theta": theta, "xi": xi, "rho": rho},
        equations="V_t + generator(V, [0, kappa*(theta - v)], "
        "diag([S, xi]*sqrt(v)) @ cholesky([[1, rho], [rho, 1]])) = 0",
        terminal={"V": "max(S - 100, 0)"},
        boundary="open",
    )
    points = np.random.default_rng(0).uniform([70, 0], [130, 0.3], (100, 2))
    spot, variance = points.T

    def integrand(u):  # Lewis (2001)
        z = u - 0.5j
        b = kappa - 1j * rho * xi * z
        d = np.sqrt(b**2 + xi**2 * (z**2 + 1j * z))
        g, decay = (b - d) / (b + d), np.exp(-d)
        exponent = kappa * theta * (b - d - 2 * np.log((1 - g * decay) / (1 - g)))
        exponent = (exponent + variance * (b - d) * (1 - decay) / (1 - g * decay)) / xi**2
        return np.exp(1j * u * np.log(spot / 100) + exponent).real / (u**2 + 0.25)

    truth = spot - np.sqrt(100 * spot) / np.pi * integrate.quad_vec(integrand, 0, 2000)[0]
    assert distance(pde, solve(pde), points, truth) < 2e-5


INSTANTS = {
    "a dividend": (
        {"events": [{"time": 0.6, "set": {"V": "at(V, max(S - 8, 1e-9))"}}]},
        lambda: discounted_mean(lambda spot: call(spot - 8, 100, 0.4), 0.6, 8.0 + 1e-9),
    ),
    "a barrier on one date": pytest.param(
        {"events": [{"time": 0.6, "set": {"V": "where(S > 95, V, 0)"}}]},
        lambda: discounted_mean(lambda spot: call(spot, 100, 0.4), 0.6, 95.0),
        marks=slow,
    ),
    "a cap that holds for a moment": pytest.param(
        {"bounds": {"V": {"max": "where(0.6 - 1e-7 < t < 0.6, 20, 1e9)"}}},
        lambda: discounted_mean(lambda spot: min(call(spot, 100, 0.4), 20), 0.6),
        marks=slow,
    ),
}


@pytest.mark.parametrize(("keys", "truth"), INSTANTS.values(), ids=INSTANTS)
def test_an_instant_is_applied_once_and_in_full(keys, truth):
    pde = option(**keys)
    assert distance(pde, solve(pde, tolerance=1e-4), PRICES[:, None], truth()) < 1e-4


@slow
def test_a_run_with_events_goes_on_from_any_step_to_the_same_bits():
    pde, log = option(events=[{"every": 0.4, "set": {"V": "max(V, S - 95)"}}]), Recorder()
    settings = settings_for(pde, "quick", None, {})
    state = chain.fit(pde, settings, Monitor()).state
    whole = chain.evolve(pde, settings, state, pde.end, [pde.end], log)
    for saved in log.saves[:: len(log.saves) // 4]:
        again = chain.evolve(pde, settings, state, pde.end, [pde.end], Monitor(), saved)
        np.testing.assert_array_equal(again.state["params"], whole.state["params"])


@slow
@pytest.mark.parametrize(
    ("solution", "boundary"),
    [
        ("max(abs(x) - t, 0) + 0.2", "open"),  # |x| − t also solves it almost everywhere
        ("cos(pi*min(abs(x) + t, 2)/2)", "periodic"),
    ],
)
def test_a_kinked_hamiltonian_gives_its_viscosity_solution(solution, boundary):
    keys = {"domain": {"x": [-2, 2]}, "time": 0.5, "boundary": boundary}
    pde = problem(solution, equations="u_t + abs(u_x) = 0", **keys)
    outcome = solve(pde, tolerance=1e-3)
    assert error(pde, outcome) < min(5e-3, 3 * estimate(outcome))


def test_the_banded_resolvent_is_that_of_the_dense_jacobian():
    pde = problem(
        "x*y*(3 - y)",
        domain={"x": [1, 2], "y": [0, 3]},
        time=0.1,
        equations="u_t = x^2*u_xx + x*u_xy + u_yy + y*u_x - u^2",
        boundary={"x": "open", "y": {"value": 0}},
    )
    settings, ansatz = settings_for(pde, "quick", None, {"network": {"units": 20}}), ProductAnsatz()
    weights = ansatz.fit(pde, settings, Monitor(), None).weights
    dynamics, params = ansatz.dynamics(pde, settings, weights.layout, {}), weights.params
    given = dynamics.tables, jnp.asarray(params), 0.0
    jacobian = np.asarray(dynamics.compiled.jacobian(*given))
    system = BandedSystem(dynamics.pde, dynamics.layout, 0, dynamics.compiled.slopes(*given))
    right = np.random.default_rng(0).standard_normal(len(params))
    wanted = np.linalg.solve(np.eye(len(params)) - 0.01 * jacobian, right)
    np.testing.assert_allclose(system.resolvent(0.01)(right), wanted, atol=1e-7)
