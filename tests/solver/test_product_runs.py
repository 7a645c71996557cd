"""The product network against closed forms."""

import itertools
from pathlib import Path

import numpy as np
import pytest
import yaml
from solver_runs import Recorder, error, estimate, problem, solve

from nivp.ansatz.product import transfer
from nivp.config.presets import settings_for
from nivp.errors import SolverError
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot

SIDES = yaml.safe_load((Path(__file__).parents[2] / "workflow/configs/boundaries.yaml").read_text())
# Burgers' equation by Cole and Hopf's transformation.
FRONT = problem(
    "0.2*sin(x)*exp(-0.1*t)/(1.02 + cos(x)*exp(-0.1*t))",
    domain={"x": [0, "2*pi"]},
    time=1,
    equations="u_t + u*u_x = 0.1*u_xx",
    boundary="periodic",
)
# A flow squeezes this bump, so the network has to grow.
NARROWING = problem(
    "exp(2*cos(2*atan(exp(2*t)*tan(x/2))))",
    domain={"x": ["-pi", "pi"]},
    time=1,
    equations="u_t = 2*sin(x)*u_x",
    boundary="periodic",
)


@pytest.mark.parametrize("name", SIDES["runs"])
def test_each_kind_of_side(name):
    pde = problem(**SIDES["runs"][name]["problem"])
    assert error(pde, solve(pde, "quick")) < 1e-3


def test_the_error_follows_the_tolerance_and_the_estimate_follows_the_error():
    errors = {}
    for pde, tolerance in itertools.product((FRONT, NARROWING), (1e-3, 1e-6)):
        outcome = solve(pde, tolerance=tolerance)
        true = errors[pde, tolerance] = error(pde, outcome)
        assert true < 10 * tolerance and true / 3 < estimate(outcome) < 30 * true
    assert errors[FRONT, 1e-6] < 1e-6 and errors[FRONT, 1e-3] < 1e-3
    assert 30 * errors[NARROWING, 1e-6] < errors[NARROWING, 1e-3]


def test_the_estimate_follows_errors_that_the_equation_amplifies_or_damps():
    def logistic(start):
        pde = problem(
            f"1/(1 + {start}*(2 + sin(x))*exp(-t))",
            domain={"x": [0, "2*pi"]},
            time=12,
            equations="u_t = u*(1 - u)",
            boundary="periodic",
        )
        outcome = solve(pde, "quick")
        return estimate(outcome) / error(pde, outcome)

    assert 1 / 3 < logistic(1) < 30 and 1 / 3 < logistic(1e4) < 30


@pytest.mark.parametrize("followed", [30_000, 0])
def test_the_estimate_keeps_the_error_of_a_jump_once_it_has_diffused(followed, monkeypatch):
    monkeypatch.setattr(transfer, "FOLLOWED_PARAMETERS", followed)
    modes = " + ".join(f"sin({k}*0.9)/{k}*cos({k}*(x - 2))*exp(-{k * k}*t)" for k in range(1, 8))
    pde = problem(
        domain={"x": [0, "2*pi"]},
        time=1,
        equations="u_t = u_xx",
        initial={"u": "(1 + sign(0.9 - abs(x - 2)))/2"},
        exact={"u": f"(0.9 + 2*({modes}))/pi"},
        boundary="periodic",
    )
    outcome = solve(pde, "quick")
    assert 1 / 3 < estimate(outcome) / error(pde, outcome) < 30


def test_the_network_grows_with_the_solution():
    log = Recorder()
    outcome = solve(NARROWING, "quick", 1e-4, monitor=log)
    assert sum("remade" in note for note in log.notes) >= 2
    assert error(NARROWING, outcome) < 1e-3


def test_stiff_dispersion_takes_few_steps():
    pde = problem(
        "sin(x - t)",
        domain={"x": [0, "2*pi"]},
        time=2,
        equations="u_t = u_xxx - 100*(u_xxxx - u) - 100*(u - s)",
        boundary="periodic",
    )
    outcome = solve(pde)
    assert outcome.summary["method"] == "implicit" and outcome.summary["steps"] < 100
    assert error(pde, outcome) < 1e-4


def test_real_units_are_as_accurate_as_none():
    def rod(length, time, offset, scale):
        decay = f"exp(-pi^2*t/{time})*sin(pi*x/{length})"
        pde = problem(
            f"{offset} + {scale}*{decay}",
            domain={"x": [0, length]},
            time=0.1 * time,
            equations=f"u_t = {length**2 / time}*u_xx",
            boundary={"value": offset},
        )
        points = np.linspace(0, length, 50)[:, None]
        found = Snapshot(solve(pde).snapshots[-1], lambda: pde).values(points)["u"]
        return np.abs(found - pde.exact["u"](list(points.T), pde.end, np)).max() / scale

    assert rod(1, 1, 0, 1) < 1e-6 and rod(0.002, 3600, 293.15, 0.01) < 1e-6


def test_four_dimensions_lose_no_digits_to_the_units():
    pde = problem(
        "exp(sum(x)/4)", domain={"x": {"size": 4, "range": [0, 1]}}, time=1,
        equations="u_t = 0", boundary={"value": "s"},
    )  # fmt: skip
    settings = settings_for(pde, "quick", None, {"network": {"kind": "product", "units": 20}})
    points = np.random.default_rng(0).random((100, 4))
    fitted = Snapshot(chain.fit(pde, settings, Monitor()).snapshots[0], lambda: pde)
    assert np.allclose(fitted.values(points)["u"], np.exp(points.sum(axis=1) / 4), rtol=1e-5)


@pytest.mark.parametrize("method", ["rk45", "implicit"])
def test_a_segment_resumes_bit_for_bit(method):
    settings = settings_for(FRONT, "quick", None, {"evolve": {"method": method}})
    start, log = chain.fit(FRONT, settings, Monitor()).state, Recorder()
    whole = chain.evolve(FRONT, settings, start, 1, [0.5, 1], log)
    resumed = chain.evolve(FRONT, settings, start, 1, [0.5, 1], Monitor(), log.saves[2])
    assert np.array_equal(resumed.state["params"], whole.state["params"])
    assert resumed.state["memory"]["budget"] == whole.state["memory"]["budget"]


def test_a_refit_that_adds_too_much_is_retried_and_then_dropped():
    settings = settings_for(FRONT, "standard", None, {})
    state, log = chain.fit(FRONT, settings, Monitor()).state, Recorder()
    cramped = settings_for(FRONT, "standard", None, {"network": {"units": 20}})
    outcome = chain.refit(FRONT, cramped, state, log)
    assert [note.split()[-1] for note in log.notes] == ["retrying", "dropped"]
    assert not outcome.summary["kept"] and np.array_equal(outcome.state["params"], state["params"])


def test_a_blow_up_stops_with_its_time():
    pde = problem(
        domain={"x": [0, 1]}, time=2, equations="u_t = u^2", initial={"u": 1}, boundary="periodic"
    )
    with pytest.raises(SolverError, match=r"collapsed .* t = (0\.99|1\b).*blows up"):
        solve(pde, "quick", evolve={"restarts": 0})
