"""`time: steady`: the march, its estimate, and the problems that have no steady state."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal
from solver_runs import Recorder, problem

import nivp
from nivp.config.run import make_run
from nivp.errors import InputError, SolverError
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.convergence import WINDOW_RATIO, Window, distance
from nivp.store import trees

X = np.linspace(0, 1, 41)
ROD = {"domain": {"x": [0, 1]}, "time": "steady", "boundary": {"value": 0}}
MODE = ROD | {"equations": "u_t = u_xx", "initial": "x*(1 - x)*exp(x)", "normalize": "u^2"}


def error(solution, truth, points=X[:, None], name="u"):
    return np.linalg.norm(solution(points)[name] - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize("left", [lambda t: np.exp(-t), lambda t: t**-0.5, lambda t: t**-2.0])
def test_the_distance_covers_what_is_left_of_an_approach(left):
    times = WINDOW_RATIO ** np.arange(3, 7)
    windows = [Window(0, change, 1, 1, 1) for change in -np.diff(left(times))]
    assert 0.999 * left(times[-1]) <= distance(windows, 1e-12) < left(times[-3])


def test_a_slow_drift_is_no_rest():
    windows = [Window(0, 1e-9 * WINDOW_RATIO**k, 1, 1, 1) for k in range(3)]
    assert distance(windows, 1e-3) == np.inf


@pytest.mark.slow
def test_the_slowest_mode_and_its_rate_are_found_and_the_march_resumes_bit_for_bit():
    pde, log = problem(**MODE), Recorder()
    run = make_run("a", {}, pde, {})
    start = chain.fit(pde, run.settings, Monitor()).state
    whole = chain.evolve(pde, run.settings, start, *run.segment(0), log)
    [snapshot] = whole.snapshots
    assert run.times == [0] and snapshot["time"] == 0
    assert snapshot["steady"]["growth"] == pytest.approx(-(np.pi**2), rel=1e-4)
    solution = nivp.Solution(whole.snapshots, lambda: pde)
    found = error(solution, np.sqrt(2) * np.sin(np.pi * X))
    assert found < 3 * snapshot["error_estimate"] < 3e-5
    for saved in (log.saves[4], log.saves[-3], log.saves[-1]):
        saved = trees.join(*trees.split(saved))
        resumed = chain.evolve(pde, run.settings, start, *run.segment(0), Monitor(), saved)
        np.testing.assert_equal(vars(resumed), vars(whole))


@pytest.mark.slow
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e5])
def test_a_heated_rod_settles_whatever_its_time_scale(scale):
    solution = nivp.solve(ROD | {"equations": f"u_t = {scale}*(u_xx + 1)", "initial": 0})
    assert error(solution, X * (1 - X) / 2) < max(3 * solution.error_estimate[0], 1e-9) < 3e-5


@pytest.mark.slow
def test_a_slow_mode_behind_a_fast_one_is_waited_for():
    equation = {"equations": "u_t = u_xx + 1e-5*(2 - u)", "initial": "1 + cos(pi*x)"}
    solution = nivp.solve(ROD | equation | {"boundary": {"derivative": 0}}, tolerance=1e-3)
    assert error(solution, 2 + 0 * X) < 1e-3


@pytest.mark.slow
def test_a_value_over_an_infinite_horizon_solves_riccatis_equation():
    control = {
        "domain": {"x": [-1, 1]},
        "time": "steady",
        "equations": "V_t + V_xx/8 + x^2 - V_x^2/4 = V/2",
        "terminal": {"V": "x^2/2"},
        "boundary": "open",
    }
    p, x = (np.sqrt(17) - 1) / 4, 2 * X - 1
    assert error(nivp.solve(control), p * x**2 + p / 2, x[:, None], "V") < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("dimension", "kind"), [(2, "product"), (5, "tensor_train")])
def test_the_neutron_flux_of_a_graded_core_matches_a_dense_eigensolver(dimension, kind):
    core = {
        "domain": {"x": {"size": dimension, "range": [0, 1]}},
        "time": "steady",
        "equations": "u_t = 0.1*laplace(u) + sum(3*exp(-20*(x - 0.3)^2) - x)*u",
        "initial": "prod(x*(1 - x))",
        "normalize": "u",
        "boundary": {"value": 0},
    }
    pde = problem(**core)
    run = make_run("a", {"network": {"kind": kind}, "tolerance": 1e-4}, pde, {})
    start = chain.fit(pde, run.settings, Monitor()).state
    [snapshot] = chain.evolve(pde, run.settings, start, *run.segment(0), Monitor()).snapshots
    x, h = np.linspace(0, 1, 4001)[1:-1], 1 / 4000
    diagonal = 3 * np.exp(-20 * (x - 0.3) ** 2) - x - 0.2 / h**2
    top = {"select": "i", "select_range": (len(x) - 1,) * 2}
    [rate], mode = eigh_tridiagonal(diagonal, np.full(len(x) - 1, 0.1 / h**2), **top)
    rows = np.random.default_rng(0).integers(len(x), size=(2000, dimension))
    truth = (mode[:, 0] / (h * mode.sum()))[rows].prod(axis=1)
    found = error(nivp.Solution([snapshot], lambda: pde), truth, x[rows])
    assert found < 1e-4 and found < 3 * snapshot["error_estimate"] + 1e-6
    assert snapshot["steady"]["growth"] == pytest.approx(dimension * rate, rel=1e-3)


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("u_t = u_xx + u", "grows without bound, lately at the rate 1\\."),
        pytest.param("u_t = u_xx + 1", "drifts at a constant rate", marks=pytest.mark.slow),
        pytest.param("u_t = -u_x", "oscillates", marks=pytest.mark.slow),
        pytest.param("u_t = u_xx - u", "decays to zero", marks=pytest.mark.slow),
    ],
)
def test_the_lack_of_a_steady_state_is_named(equation, words):
    ring = {"equations": equation, "initial": "2 + sin(2*pi*x)", "boundary": "periodic"}
    with pytest.raises(SolverError, match=f"no steady state: .*{words}"):
        nivp.solve(ROD | ring, preset="quick")


@pytest.mark.slow
def test_a_guess_that_dies_out_is_not_taken_for_the_only_solution():
    bistable = {"equations": "u_t = u_xx + u*(1 - u)*(u - 0.4)", "boundary": "periodic"}
    with pytest.raises(SolverError, match="Another guess may lead to one that is not zero"):
        nivp.solve(ROD | bistable | {"initial": "0.2 + sin(2*pi*x)/10"}, preset="quick")


@pytest.mark.slow
def test_a_train_on_an_obstacle_meets_its_tolerance_and_knows_its_error():
    """A membrane that sags on to a floor, where it rests for 1/4 < x0 < 3/4."""
    sagging = {
        "domain": {"x": {"size": 4, "range": [0, 1]}},
        "equations": "u_t = laplace(u) - 8",
        "initial": 0.25,
        "bounds": {"u": {"min": 0}},
        "boundary": {"x0": {"value": 0.25}, "all": {"derivative": 0}},
    }
    solution, points = nivp.solve(ROD | sagging), np.outer(X, np.ones(4))
    found = error(solution, 4 * np.maximum(abs(X - 0.5) - 0.25, 0) ** 2, points)
    assert found < solution.error_estimate[0] < 1e-2


def test_a_steady_state_has_no_times_to_save():
    with pytest.raises(InputError, match=r"output\.every: a steady state"):
        make_run("a", {"output": {"every": 0.1}}, problem(**MODE), {})
