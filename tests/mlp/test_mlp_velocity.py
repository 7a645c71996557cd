from functools import cache

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from small_runs import HEAT, TUNED, heat_fit, small

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.dynamics import MlpDynamics, stored_jacobians
from nivp.galerkin import algorithm, implicit, velocity
from nivp.problem.model import Axis
from nivp.sampling.proposal import Proposal


def begun(memory_gb=2.0, **evolve):
    state = heat_fit().state
    dynamics = MlpDynamics(
        HEAT,
        small(evolve=evolve, memory_gb=memory_gb),
        state["layout"],
        state["memory"]["dynamics"],
    )
    params = jnp.asarray(state["params"])
    dynamics.begin(params, 0.0, 1)
    return dynamics, params


@cache
def truth():
    """J, f and the velocity by plain autodiff and NumPy, on the samples of `begun`."""
    dynamics, params = begun()
    points, scale = dynamics.batch.points.reshape(-1, 1), dynamics.fields.scales[0]

    def row(x):
        slope = jax.grad(lambda own: dynamics.fields(own, x, 0.0)[0])(params)
        return slope, 0.1 * jax.hessian(lambda y: dynamics.fields(params, y, 0.0)[0])(x)[0, 0]

    j, f = (np.asarray(a / scale) / len(points) ** 0.5 for a in jax.jit(jax.vmap(row))(points))
    shift = 1e-6 * np.linalg.norm(j, 2) ** 2
    return j, f, np.linalg.solve(j.T @ j + shift * np.eye(j.shape[1]), j.T @ f)


@pytest.mark.parametrize(
    "evolve",
    [
        {"solver": "dense"},
        {"preconditioner": "sketch"},
        {"preconditioner": "none", "cg_tolerance": 1e-11},
        {"preconditioner": "reused", "cg_tolerance": 1e-6, "memory_gb": 1.5e-4},
    ],
    ids=["dense", "sketch", "none", "reused-in-little-memory"],
)
def test_each_solver_finds_the_least_squares_velocity(evolve):
    dynamics, params = begun(**evolve)
    j, _, expected = truth()
    found = dynamics.velocity(params, 0.0)
    if "memory_gb" in evolve:  # M's largest eigenvalue, and so μ, then come from a subsample
        assert len(dynamics.batch.points) > 5
        assert not dynamics.roomy
        assert dynamics.figures()["eigenvalue"] == pytest.approx(np.linalg.norm(j, 2) ** 2, rel=0.5)
        shifted = j.T @ j + 1e-6 * dynamics.figures()["eigenvalue"] * np.eye(j.shape[1])
        expected = np.linalg.solve(shifted, j.T @ truth()[1])
    else:
        assert dynamics.figures()["eigenvalue"] == pytest.approx(
            np.linalg.norm(j, 2) ** 2, rel=1e-4
        )
    assert np.linalg.norm(found - expected) < 1e-4 * np.linalg.norm(expected)


def test_the_tuned_solve_is_near_the_best_and_starts_warm():
    dynamics, params = begun(**TUNED | {"sampler": "uniform"})
    j, f, best = truth()
    found = dynamics.velocity(params, 0.0)
    assert np.linalg.norm(j @ (found - best)) < 0.1 * np.linalg.norm(j @ best - f)
    kept = dynamics.solvers[0].landmarks
    dynamics.velocity(params, 0.0)
    cold, warm = (int(solved.iterations) for solved in dynamics.solved)
    assert warm == 0 < cold <= 5
    assert dynamics.solvers[0].landmarks is kept


def test_a_preconditioner_shortens_cg():
    counts = {}
    for kind in ("sketch", "none"):
        dynamics, params = begun(preconditioner=kind)
        dynamics.velocity(params, 0.0)
        counts[kind] = dynamics.figures()["cg_iterations"]
    assert 3 * counts["sketch"] < counts["none"]


def test_cg_never_returns_to_the_host():
    dynamics, params = begun(**TUNED)
    dynamics.velocity(params, 0.0)
    solver = dynamics.solvers[0]
    system = dynamics.jacobians(params)[0], dynamics.wanted(params, 0.0)[0], solver.limits
    for traced in (
        algorithm.dynamics.trace(*system, 0, 32),
        velocity.warm.trace(*system, solver.inverse, solver.guess, True),
    ):
        # Tracing fails on any read of a value, so a callback is the only other way out.
        program = traced.lower(lowering_platforms=("cuda",)).as_text()
        assert "stablehlo.while" in program
        assert not any(word in program for word in ("callback", "infeed", "outfeed", "lapack"))


def test_the_spectrum_is_that_of_m():
    dynamics, params = begun()
    dynamics.begin(params, 0.0, 0)
    jacobian = dynamics.jacobians(params)[0]
    j = jax.jit(jax.jacrev(jacobian.outputs))(params).reshape(-1, len(params))
    found = stored_jacobians(HEAT, small(), heat_fit().state)[0].spectrum(200)
    np.testing.assert_allclose(found, np.linalg.svd(j, compute_uv=False) ** 2, atol=1e-12)


@pytest.mark.slow
def test_the_krylov_resolvent_matches_the_dense_one(monkeypatch):
    dynamics, params = begun()
    residual = dynamics.velocity(params, 0.0)
    expected = dynamics.resolvent(params, 0.0, 0.1)(residual)
    monkeypatch.setattr(implicit, "MOST_DENSE", 0)
    found = dynamics.resolvent(params, 0.0, 0.1)(residual)
    assert np.linalg.norm(found - expected) < 0.02 * np.linalg.norm(expected - residual)


@pytest.mark.parametrize(("sampler", "near"), [("uniform", (0, 0.03)), ("solution", (0.4, 0.8))])
def test_samplers_estimate_the_mean_over_the_box(sampler, near):
    rng, centre = np.random.default_rng(0), np.array([0.4, -0.2])

    def log_bump(points):
        return -((points - centre) ** 2).sum(axis=1) / (2 * 0.05**2)

    proposal = Proposal.uniform([Axis("x", -1, 1), Axis("y", -1, 1)]).located(log_bump, rng)
    points, weights = samples.draw(proposal, sampler, 50_000, rng)
    assert weights.sum() == pytest.approx(1, rel=0.03)
    assert weights @ np.exp(log_bump(points)) == pytest.approx(2 * np.pi * 0.05**2 / 4, rel=0.12)
    assert near[0] < np.mean(log_bump(points) > -4.5) < near[1]


def test_a_preconditioner_from_a_step_that_blew_up_is_not_kept():
    dynamics, params = begun(preconditioner="reused", cg_tolerance=0.05, rank=10)
    j, f, best = truth()
    dynamics.velocity(1e3 * params, 0.0)
    found = np.asarray(dynamics.velocity(params, 0.0))
    assert np.linalg.norm(j @ found - f) < 1.5 * np.linalg.norm(j @ best - f)
