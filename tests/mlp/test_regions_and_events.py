"""The network that samples the box, in a curved region and across events."""

import jax
import numpy as np
import pytest
from scipy.special import erf, j0, j1, jn_zeros
from small_runs import HEAT, error, problem, small, to_the_end

import nivp
from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.fields import Fields
from nivp.ansatz.mlp.scaling import bare_layout
from nivp.config.presets import settings_for
from nivp.config.run import make_run
from nivp.errors import InputError
from nivp.progress import Monitor
from nivp.solver import chain


def ball(size, **more):
    keys = {"domain": {"x": {"size": size, "range": [-1, 1]}}, "time": 0.1}
    keys |= {"region": "norm(x) < 1", "equations": "u_t = laplace(u)", "boundary": {"value": 0}}
    return keys | {"initial": {"u": "1 - x @ x"}} | more


def test_samples_of_a_ball_in_ten_dimensions_integrate_over_it():
    proposal = samples.region(problem(**ball(10)), walls=False)
    points, weights = samples.draw(proposal, "solution", 20_000, np.random.default_rng(0))
    squares = np.sum(points**2, axis=1)
    assert squares.max() < 1
    assert weights @ squares == pytest.approx(10 / 12, rel=0.01)
    assert np.mean(squares < 0.5) > 5 * 0.5**5


def test_any_network_has_the_values_on_the_edge_and_on_a_face_that_cuts_the_region():
    half = {"domain": {"x": [0, 1], "y": [-1, 1]}, "region": "x^2 + y^2 < 1", "initial": {"u": 0}}
    sides = {"region": {"value": "t*x"}, "x-": {"value": "t*(1 - y^2)"}}
    pde = problem(**ball(2, **half, boundary=sides))
    settings = settings_for(pde, "quick", None, {})
    fields = Fields.of(bare_layout(pde, settings, samples.region(pde, False)), lambda: pde)
    params, angles = fields.mlp.initial(np.random.default_rng(0)), np.linspace(-1.5, 1.5, 9)
    values = jax.jit(jax.vmap(lambda point: fields(params, point, 2.0)[0]))
    cosines, sines = np.cos(angles), np.sin(angles)
    np.testing.assert_allclose(values(np.c_[cosines, sines]), 2 * cosines, atol=1e-8)
    np.testing.assert_allclose(values(np.c_[0 * sines, sines]), 2 * cosines**2, atol=1e-8)


def test_a_derivative_on_a_face_that_cuts_the_region_is_refused():
    half = {"domain": {"x": [0, 1], "y": [-1, 1]}, "region": "x^2 + y^2 < 1", "initial": {"u": 0}}
    pde = problem(**ball(2, **half, boundary={"region": {"value": 0}, "x-": {"derivative": 0}}))
    with pytest.raises(InputError, match="Give that side a value"):
        make_run("run", {"problem": {}}, pde, {})


@pytest.mark.slow
def test_heat_in_a_disc_meets_its_bessel_series():
    solution = nivp.solve(ball(2), preset="quick")
    radii, zeros = np.linspace(0, 0.99, 50), jn_zeros(0, 30)[:, None]
    truth = np.sum(8 * j0(zeros * radii) * np.exp(-0.1 * zeros**2) / (zeros**3 * j1(zeros)), axis=0)
    found = solution(np.outer(radii, [0.6, 0.8]), 0.1)["u"]
    misfit = np.linalg.norm(found - truth) / np.linalg.norm(truth)
    assert misfit < min(1e-3, 3 * solution.error_estimate[-1])


@pytest.mark.slow
def test_a_barrier_on_a_sum_of_correlated_returns_meets_its_mirror_image():
    """A payoff that is odd about the barrier stays so, and spreads as the sum does."""
    correlation = np.array([[1, 0.5, 0.2], [0.5, 1, 0.3], [0.2, 0.3, 1]])
    description = {
        "domain": {"x": {"size": 3, "range": [-0.3, 0.3]}},
        "region": "sum(x) > -0.4",
        "time": 0.5,
        "constants": {"C": correlation.tolist()},
        "equations": "V_t + generator(V, 0, 0.15*cholesky(C)) = 0.04*V",
        "terminal": {"V": "erf((sum(x) + 0.4)/0.4)"},
        "boundary": {"region": {"value": 0}, "all": "open"},
    }
    solution = nivp.solve(description, preset="quick")
    points = np.random.default_rng(0).uniform(-0.3, 0.3, (500, 3))
    points = points[points.sum(axis=1) > -0.4]
    width = np.sqrt(0.4**2 + 0.15**2 * correlation.sum())
    truth = np.exp(-0.02) * erf((points.sum(axis=1) + 0.4) / width)
    misfit = np.linalg.norm(solution(points)["V"] - truth) / np.linalg.norm(truth)
    assert misfit < min(3e-3, 3 * solution.error_estimate[0])


@pytest.mark.slow
def test_an_event_is_a_refit_to_the_values_that_it_sets():
    pde = problem(
        domain={"x": [-1, 1]},
        time=HEAT.end,
        equations="u_t = 0.1*u_xx",
        initial={"u": "sin(pi*x)"},
        boundary={"value": 0},
        events=[{"time": 0.2, "set": {"u": "2*at(u, -x) + cos(pi*x/2)"}}],
        exact={"u": "cos(pi*x/2)*exp(-0.025*pi^2*(t - 0.2)) - 2*sin(pi*x)*exp(-0.1*pi^2*t)"},
    )
    settings = small(fit={"finish": 8})
    outcome = to_the_end(pde, settings, chain.fit(pde, settings, Monitor()).state)
    assert error(pde, outcome) < min(3e-3, 3 * outcome.snapshots[-1]["error_estimate"])
