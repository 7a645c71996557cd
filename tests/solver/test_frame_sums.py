"""Linear problems that start from several bumps, each of which gets a frame of its own."""

import copy

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.stats import multivariate_normal
from solver_runs import Recorder, error, estimate, problem, solve

import nivp
from nivp.ansatz.frame.ansatz import _region
from nivp.ansatz.frame.gaussian import frame_advantage
from nivp.ansatz.frame.summands import homogeneous, summands
from nivp.config.presets import settings_for
from nivp.problem.analysis.probes import at_points, scatter
from nivp.progress import Monitor
from nivp.solver import chain

SMALL = {
    "network": {"kind": "frame", "interactions": 0},
    "fit": {"samples": 1024, "steps": 0},
    "evolve": {"samples": 512},
}
PLANE = {"domain": {"x": [-3, 3], "y": [-3, 3]}, "time": 0.5}
LEFT, RIGHT = "exp(-8*((x + 1)^2 + y^2))", "exp(-8*((x - 1)^2 + (y - 1)^2))"
DRIFT = np.array([[-0.5, 1, 0, 0.4], [-0.3, -0.6, 0.8, 0], [0.5, 0, -0.4, 0.9], [0, -0.7, 0, -0.2]])
NOISE, CENTRES = np.array([0, 0.4, 0, 0.3]), np.array([[1, 1, -1, 0], [-1.5, -1, 1, 1]])
CLOUD = {
    "domain": {"x": {"size": 4, "range": [-6, 6]}},
    "time": 1,
    "constants": {"A": DRIFT.tolist(), "noise": NOISE.tolist()}
    | dict(zip("ab", CENTRES.tolist(), strict=True)),
    "equations": "p_t = fokker_planck(p, A @ x, noise)",
    "initial": "(exp(-norm(x - a)^2/0.2) + 3*exp(-norm(x - b)^2/0.2))/(0.2*pi)^2/4",
    "boundary": "open",
    "positive": True,
}


@pytest.mark.parametrize(
    ("changes", "count"),
    [
        ({}, 2),
        ({"initial": f"3*({LEFT} - 2*{RIGHT}) + 1 + cos(x)"}, 3),
        ({"equations": "u_t = laplace(u) + x"}, 3),
        ({"boundary": {"value": "t"}}, 3),
        ({"equations": "u_t = laplace(u) + u^2"}, 1),
        ({"initial": f"{LEFT} + x^2 + y^2"}, 1),
        # Neither a bump nor its mirror image meets the wall's condition alone.
        ({"initial": f"{LEFT} + exp(-8*((x - 2.5)^2 + y^2)) - exp(-8*((x - 3.5)^2 + y^2))"}, 1),
    ],
)
def test_the_summands_add_up_to_the_problem(changes, count):
    keys = {"equations": "u_t = laplace(u)", "initial": f"{LEFT} + {RIGHT}"}
    pde = problem(**PLANE | keys | {"boundary": {"value": 0}} | changes)
    parts, x = summands(pde), list(scatter(pde.axes, 50))
    assert len(parts) == count
    zeros = dict.fromkeys(pde.partials, 0.0)
    for datum in (
        lambda own: at_points(own.initial["u"], x, 0),
        lambda own: own.rate(zeros, x, 0.3, np)["u"],
        lambda own: at_points(own.sides["u"][0][1][0].value, x, 0.3),
    ):
        np.testing.assert_allclose(sum(map(datum, parts)), datum(pde), atol=1e-14)
    assert count == 1 or homogeneous(parts[0]) is parts[0]


def test_tilted_gaussians_are_the_frames_and_upright_ones_are_not():
    assert "sum of Gaussians" in frame_advantage(problem(**CLOUD))
    assert not frame_advantage(problem(**CLOUD | {"equations": "p_t = laplace(p)"}))
    assert not frame_advantage(problem(**CLOUD | {"initial": f"{CLOUD['initial']} + x0^2"}))


def test_gaussians_that_are_correlated_in_pairs_are_left_to_the_train():
    pairs = np.kron([[0, 1], [0, -1]], np.eye(2))  # positions, and their damped velocities
    constants = CLOUD["constants"] | {"A": pairs.tolist(), "noise": [0, 0, 1, 1]}
    assert not frame_advantage(problem(**CLOUD | {"constants": constants}))


def test_the_region_ends_where_a_diffusion_vanishes():
    pde = problem(
        domain={"S": [50, 150], "v": [0.05, 0.5]},
        time=1,
        equations="V_t + v*S^2*V_SS/2 + v*V_vv/8 + (0.04 - v)*V_v = 0",
        terminal="max(S - 100, 0)",
        boundary="open",
    )
    price, variance = _region(pde).extended
    assert 0 < price.low < 10 and variance.low == pytest.approx(0, abs=1e-12)


@pytest.mark.slow
def test_a_fit_of_several_bumps_resumes_bit_for_bit():
    pde = problem(**PLANE, equations="u_t = x*u_y", initial=f"{LEFT} + {RIGHT}", boundary="open")
    settings, recorder = settings_for(pde, "quick", None, SMALL), Recorder()
    whole = chain.fit(pde, settings, recorder).state
    resumed = chain.fit(pde, settings, Monitor(), copy.deepcopy(recorder.saves[-1]))
    assert len(recorder.saves[-1]["summands"]) == 1
    np.testing.assert_equal(resumed.state, whole)


@pytest.mark.slow
def test_bumps_that_cancel_beside_a_source_have_an_honest_estimate():
    def bump(centre):
        return f"exp(-((x - {centre} - t)^2 + y^2)/(0.1 + 0.2*t))/(1 + 2*t)"

    pde = problem(
        f"{bump(-0.55)} - {bump(-0.5)} + t/10",
        **PLANE,
        equations="u_t + u_x = 0.05*laplace(u) + 0.1",
        boundary="open",
    )
    outcome = solve(pde, "quick", **SMALL)
    assert error(pde, outcome) < min(1e-3, 3 * estimate(outcome))


@pytest.mark.slow
def test_a_density_from_two_places_under_a_dense_drift():
    solution = nivp.solve(CLOUD, tolerance=1e-3, **SMALL)
    # Van Loan's block exponential gives the flow and the covariance that the noise adds.
    block = expm(np.block([[-DRIFT, np.diag(NOISE**2)], [0 * DRIFT, DRIFT.T]]))
    flow = block[4:, 4:].T
    covariance, means = 0.1 * flow @ flow.T + flow @ block[:4, 4:], CENTRES @ flow.T
    laws = [multivariate_normal(mean, covariance) for mean in means]
    points = np.vstack([law.rvs(200, 0) for law in laws])
    truth = (laws[0].pdf(points) + 3 * laws[1].pdf(points)) / 4
    np.testing.assert_allclose(solution(points, 1)["p"], truth, rtol=1e-3)

    mean = (means[0] + 3 * means[1]) / 4
    assert solution.integrate("p", 1) == pytest.approx(1, abs=2e-3)
    assert solution.integrate("x0*p", 1) == pytest.approx(mean[0], abs=5e-3)
    np.testing.assert_allclose(solution.sample(2000, 1, seed=0).mean(axis=0), mean, atol=0.1)
    along = [multivariate_normal(each[0], covariance[0, 0]).pdf(means[:, 0]) for each in means]
    found = solution.marginal(["x0"], means[:, :1], 1)["p"]
    np.testing.assert_allclose(found, (along[0] + 3 * along[1]) / 4, rtol=1e-2)
