"""The frame network against closed forms."""

import os
import pickle
import subprocess
import sys
from functools import cache
from pathlib import Path

import jax
import numpy as np
import pytest
from solver_runs import Recorder, error, estimate, problem, solve

from nivp.config.presets import settings_for
from nivp.progress import Monitor
from nivp.solver import chain

SMALL = {
    "network": {"kind": "frame", "interactions": 32, "width": 8},
    "fit": {"samples": 1024, "steps": 0},
    "evolve": {"samples": 512},
}
# A narrow bump that spreads while it crosses forty of its widths.
TRAVELLER = problem(
    "exp(-norm(x - t*[2, -1, 1, 0])^2/(0.005 + 0.004*t))/(0.005 + 0.004*t)^2",
    domain={"x": {"size": 4, "range": [-3, 3]}},
    time=1,
    equations="u_t + dot([2, -1, 1, 0], grad(u)) = 0.001*laplace(u)",
    boundary={"value": 0},
)
PLANE = {"x": [-3, 3], "y": [-3, 3]}


def test_a_narrow_bump_crosses_a_large_box_in_few_steps():
    outcome = solve(TRAVELLER, "quick", **SMALL)
    assert error(TRAVELLER, outcome) < 1e-3 and outcome.summary["steps"] < 20


@pytest.mark.slow
def test_interaction_units_hold_a_bend_that_no_frame_can():
    pde = problem(
        "exp(-2*(x - 0.3*t*y^2)^2 - 2*y^2)",
        domain=PLANE,
        time=1,
        equations="u_t + 0.3*y^2*u_x = 0",
        boundary={"value": 0},
        positive=True,
    )
    without = solve(pde, "quick", **SMALL | {"network": {"kind": "frame", "interactions": 0}})
    outcome = solve(pde, "quick", **SMALL)
    assert error(pde, outcome) < 5e-3 and error(pde, without) > 2e-2
    for each in (outcome, without):
        assert 1 / 3 < estimate(each) / error(pde, each) < 30


def test_a_bump_is_sheared_and_spreads_in_five_dimensions():
    pde = problem(
        "exp(-5*((x[0] - t*x[1])^2 + x[1]^2 + (x[2] - t)^2 + x[3]^2 + x[4]^2/(1 + t)))/sqrt(1 + t)",
        domain={"x": {"size": 5, "range": [-4, 4]}},
        time=1,
        equations="u_t + x[1]*u_x0 + u_x2 = u_x4x4/20",
        boundary={"value": 0},
    )
    outcome = solve(pde, "quick", **SMALL | {"network": {"kind": "frame", "interactions": 0}})
    assert error(pde, outcome) < 1e-3


@pytest.mark.slow
def test_a_bump_that_bends_travels_and_spreads_in_six_dimensions():
    """No affine frame makes a product of it: x0 is sheared by x1², while the rest diffuse."""
    rest = " + ".join(f"(x[{k}] - {k - 3}*t/2)^2" for k in range(2, 6))
    pde = problem(
        f"exp(-2*(x[0] - 0.3*t*x[1]^2)^2 - 2*x[1]^2 - ({rest})/(0.2 + 0.2*t))/(1 + t)^2",
        domain={"x": {"size": 6, "range": [-3, 3]}},
        time=1,
        equations="u_t + 0.3*x[1]^2*u_x0 + dot([0, 0, -0.5, 0, 0.5, 1], grad(u))"
        " = 0.05*(u_x2x2 + u_x3x3 + u_x4x4 + u_x5x5)",
        boundary={"value": 0},
        positive=True,
    )
    outcome = solve(pde, "quick", **SMALL)
    assert error(pde, outcome) < 1e-2
    assert 1 / 3 < estimate(outcome) / error(pde, outcome) < 30


@pytest.mark.slow
def test_coupled_fields_start_from_zero_and_pass_through_it():
    pde = problem(
        domain={"x": [-3, 3]},
        time=1,
        definitions={"g": "exp(-4*(x - t)^2)"},
        equations=["u_t = -u_x - 2*v", "v_t = -v_x + 2*u"],
        initial={"u": "g", "v": 0},
        exact={"u": "g*cos(2*t)", "v": "g*sin(2*t)"},
        boundary={"value": 0},
    )
    outcome = solve(pde, "quick", **SMALL)
    assert max(error(pde, outcome, name) for name in "uv") < 1e-2


def fit_error(start, **sections):
    pde = problem(start, domain=PLANE, time=1, equations="u_t = 0", boundary={"value": 0})
    outcome = chain.fit(pde, settings_for(pde, "quick", None, SMALL | sections), Monitor())
    assert outcome.summary["error"] == pytest.approx(error(pde, outcome), rel=0.7)
    return outcome.summary["error"]


def test_the_frame_turns_to_a_row_of_bumps():
    """They lie at ±(0.6, 0.4). Written as a sum, each would get a frame of its own."""
    bumps = "2*exp(-8*(x^2 + y^2 + 0.52))*cosh(9.6*x + 6.4*y)"
    assert fit_error(bumps, network={"kind": "frame", "interactions": 0}) < 3e-3


@pytest.mark.slow
def test_the_mlp_fits_what_the_factors_cannot():
    ring, network = "exp(-2*(x^2 + y^2 - 1)^2)", {"kind": "frame", "interactions": 0, "width": 20}
    trained = fit_error(ring, network=network, fit={"samples": 1024, "steps": 4000, "finish": 8})
    assert trained < 0.05 < fit_error(ring, network=network) / 3


@cache
def halfway():
    settings, log = settings_for(TRAVELLER, "quick", None, SMALL), Recorder()
    start = chain.fit(TRAVELLER, settings, Monitor()).state
    return settings, start, chain.evolve(TRAVELLER, settings, start, 0.5, [], log).state, log.saves


def test_a_segment_resumes_bit_for_bit():
    settings, start, whole, saves = halfway()
    resumed = chain.evolve(TRAVELLER, settings, start, 0.5, [], Monitor(), saves[1]).state
    assert np.array_equal(resumed["params"], whole["params"])


@pytest.mark.slow
def test_three_devices_match_one(tmp_path):
    (settings, start, whole, _), path = halfway(), tmp_path / "state"
    path.write_bytes(pickle.dumps((settings, start)))
    three = os.environ | {"JAX_PLATFORMS": "cpu", "JAX_NUM_CPU_DEVICES": "3"}
    subprocess.run([sys.executable, __file__, path], env=three, check=True)
    assert np.allclose(pickle.loads(path.read_bytes()), whole["params"], rtol=0, atol=1e-6)


if __name__ == "__main__":
    jax.config.update("jax_disable_most_optimizations", True)
    assert jax.device_count() == 3
    given = Path(sys.argv[1])
    end = chain.evolve(TRAVELLER, *pickle.loads(given.read_bytes()), 0.5, [], Monitor())
    given.write_bytes(pickle.dumps(end.state["params"]))
