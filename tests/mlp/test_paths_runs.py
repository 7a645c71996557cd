"""Whole runs of the MLP along paths."""

import numpy as np
import pytest
from scipy.special import ndtr
from small_runs import Keeping, problem

import nivp
from nivp.config.presets import settings_for
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot
from nivp.store.trees import join, split

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore:The tolerance is NOT MET")]

RATE, VOLATILITY, CORRELATION = 0.05, 0.3, 0.4


def geometric_put(size, **more):
    """A put on the geometric mean of correlated assets, which is itself one lognormal asset."""
    correlations = CORRELATION + (1 - CORRELATION) * np.eye(size)
    return {
        "domain": {"S": {"size": size, "range": [85, 115]}},
        "time": 1,
        "constants": {"r": RATE, "sigma": VOLATILITY, "C": correlations.tolist()},
        "definitions": {"payoff": "max(100 - exp(mean(log(S))), 0)"},
        "equations": "V_t + generator(V, r*S, diag(sigma*S) @ cholesky(C)) = r*V",
        "terminal": {"V": "payoff"},
        "boundary": "open",
    } | more


def by_convolution(points, dates, exercise):
    """Its value at time 0, if `exercise(log G, V)` acts at the end of all periods but the last."""
    size, h = points.shape[1], 1 / dates
    spread = VOLATILITY * np.sqrt(h * (CORRELATION + (1 - CORRELATION) / size))
    y = np.linspace(-3, 3, 6001)
    edges = (y[2000:-1999] - 5e-4 - h * (RATE - VOLATILITY**2 / 2)) / spread
    values = np.maximum(100 - 100 * np.exp(y), 0)
    for _ in range(dates):
        held = np.exp(-RATE * h) * np.correlate(values, np.diff(ndtr(edges)), "same")
        values = exercise(y, held)
    return np.interp(np.log(points / 100).mean(axis=1), y, held)


def early(y, held):
    return np.maximum(held, 100 - 100 * np.exp(y))


def points_in_box(size):
    return np.random.default_rng(0).uniform(85, 115, (400, size))


def distance(found, truth):
    return np.linalg.norm(found - truth) / np.linalg.norm(truth)


def test_a_hundred_assets_with_default_risk_meet_the_published_price():
    """57.300 is from Han, Jentzen and E (2018)."""
    solution = nivp.solve(
        {
            "domain": {"S": {"size": 100, "range": [90, 110]}},
            "time": 1,
            "definitions": {"hazard": "clip(0.02 + (0.2 - 0.02)/(50 - 70)*(V - 70), 0.02, 0.2)"},
            "equations": "V_t + generator(V, 0.02*S, 0.2*S) = (hazard/3 + 0.02)*V",
            "terminal": {"V": "min(S)"},
            "boundary": "open",
        }
    )
    assert solution(np.full((1, 100), 100.0), 0)["V"] == pytest.approx(57.300, rel=1e-3)
    assert solution.error_estimate[0] < 2e-3


@pytest.mark.parametrize(
    ("more", "dates", "exercise", "limit"),
    [
        ({"bounds": {"V": {"min": "payoff"}}}, 1000, early, 1e-2),
        (
            {"events": [{"time": 0.5, "set": {"V": "at(V, 0.9*S)"}}]},
            2,
            lambda y, held: np.interp(y + np.log(0.9), y, held),
            2e-3,
        ),
    ],
    ids=["american", "dividend"],
)
def test_a_put_meets_its_reduction_to_one_asset(more, dates, exercise, limit):
    solution = nivp.solve(geometric_put(5, **more), network={"kind": "mlp"}, preset="quick")
    points = points_in_box(5)
    error = distance(solution(points, 0)["V"], by_convolution(points, dates, exercise))
    assert error < limit
    assert error / 3 < solution.error_estimate[0] < 30 * error


def test_a_bermudan_put_resumes_to_the_same_bits_and_survives_a_refit():
    pde = problem(**geometric_put(4, events=[{"every": 0.25, "set": {"V": "max(V, payoff)"}}]))
    settings, monitor = settings_for(pde, "quick", None, {}), Keeping()
    start, points = chain.fit(pde, settings, Monitor()).state, points_in_box(4)
    whole = chain.evolve(pde, settings, start, -0.5, [-0.5], monitor)
    for progress in monitor.kept[:3]:
        stored = join(*split(progress))
        resumed = chain.evolve(pde, settings, start, -0.5, [-0.5], Monitor(), stored)
        np.testing.assert_equal(split(resumed.state), split(whole.state))

    low = 0.8 * points  # where the put is exercised
    payoff = 100 - np.exp(np.log(low).mean(axis=1))
    exercised = Snapshot(whole.snapshots[-1], lambda: pde).values(low)["V"]
    assert np.min(exercised - payoff) == pytest.approx(0, abs=1e-9)

    refitted = chain.refit(
        pde, settings_for(pde, "quick", None, {"refit": {"share": None}}), whole.state, Monitor()
    )
    assert not np.array_equal(refitted.state["params"]["network"], whole.state["params"]["network"])
    end = chain.evolve(pde, settings, refitted.state, 0, [0], Monitor()).snapshots[-1]
    found = Snapshot(end, lambda: pde).values(points)["V"]
    assert distance(found, by_convolution(points, 4, early)) < 3e-3


def test_the_estimate_sees_the_error_of_steps_that_are_too_long():
    """A wave of Burgers' type, whose drift and diffusion are large and nearly cancel."""
    wave = {
        "domain": {"x": {"size": 4, "range": [-1, 1]}},
        "time": 2,
        "equations": "u_t = 8*laplace(u) + (4*u - 3)*sum(grad(u))",
        "initial": {"u": "1/(1 + exp(-mean(x)))"},
        "boundary": "open",
    }
    points, errors = np.random.default_rng(0).uniform(-1, 1, (400, 4)), []
    for step_tolerance in (0.5, 1e-3):
        keys = {"network": {"kind": "mlp"}, "evolve": {"step_tolerance": step_tolerance}}
        solution = nivp.solve(wave, preset="quick", output={"every": 2}, **keys)
        errors.append(distance(solution(points, 2)["u"], 1 / (1 + np.exp(2 - points.mean(1)))))
        assert errors[-1] / 3 < solution.error_estimate[-1] < 30 * errors[-1]
    assert errors[1] < errors[0] / 3
