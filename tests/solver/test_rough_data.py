"""Jumps, kinks, pulses and narrow features, against closed forms."""

from pathlib import Path

import numpy as np
import pytest
from solver_runs import Recorder, estimate, problem, solve

from nivp.ansatz.oversight import overlooked
from nivp.ansatz.product.planning import plans
from nivp.config.presets import settings_for
from nivp.config.run import make_run
from nivp.errors import InputError, SolverError
from nivp.problem import build, spec
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.failures import explained
from nivp.solver.snapshot import Snapshot
from nivp.stepping.schedule import Schedule
from nivp.store.trees import join, split

ROD = {"domain": {"x": [0, 1]}, "time": 1, "boundary": {"value": 0}}
LAYERED = ROD | {
    "definitions": {
        "k": "where(x < 0.5, 1, 20)",
        "c": "pi^2*where(x < 0.5, 1, 180)",
        "steady": "where(x < 0.5, 2*x, 0.95 + x/10)",
        "s": "steady + exp(-t)*where(x < 0.5, sin(pi*x), cos(3*pi*(x - 0.5)))",
    },
    "equations": "c*u_t = (k*u_x)_x",
    "boundary": {"value": "s"},
}
CASES = {
    "a step": problem(
        "erfc((x - 0.43)/sqrt(4*t))",
        **ROD | {"time": 1e-3, "boundary": {"derivative": 0}},
        equations="u_t = u_xx",
        initial={"u": "where(x < 0.43, 2, 0)"},
    ),
    "a jump at the seam": problem(
        "0.5"
        + "".join(f" - sin({2 * k}*pi*x)*exp(-{4 * k * k}*pi^2*t)/({k}*pi)" for k in range(1, 9)),
        **ROD | {"time": 0.01, "boundary": "periodic"},
        equations="u_t = u_xx",
        initial={"u": "x"},
    ),
    "a narrow start": problem(
        "exp(-(x - 0.4)^2/(4*t + 1e-8))/sqrt(4*t + 1e-8)",
        **ROD | {"time": 1e-3},
        equations="u_t = u_xx",
    ),
    "a narrow source": problem(
        "1 + t*exp(-((x - 0.31)/0.001)^2)",
        **ROD | {"boundary": {"derivative": 0}},
        equations="u_t = u_xx + s_t - s_xx",
    ),
    "a fine forcing": problem(
        "cos(2*pi*x) + t*cos(64*pi*x)",
        **ROD | {"boundary": "periodic"},
        equations="u_t = cos(64*pi*x)",
    ),
    "a flash": problem(
        "where(t > 0.8, sin(pi*x)*exp(-pi^2*(t - 0.7000005)), 0)",
        **ROD,
        equations="u_t = u_xx + sin(pi*x)*where(0.7 < t < 0.700001, 1e6, 0)",
    ),
    "a smooth flash": problem(
        "where(t > 0.8, sin(pi*x)*exp(-pi^2*(t - 0.7)), 0)",
        **ROD,
        equations="u_t = u_xx + sin(pi*x)*exp(-((t - 0.7)/1e-5)^2)/(1e-5*sqrt(pi))",
    ),
    "a pulse on a wall": problem(
        "where(t > 0.8, erfc(x/sqrt(0.004*(t - 0.5))) - erfc(x/sqrt(0.004*(t - 0.52))), 0)",
        **ROD | {"boundary": {"x-": {"value": "where(0.5 < t < 0.52, 1, 0)"}, "x+": {"value": 0}}},
        equations="u_t = 0.001*u_xx",
    ),
    "two materials": problem("s", **LAYERED),
    "a jump in front of the derivative": problem(
        "exp(-pi^2*t)*where(x < 0.5, sin(pi*x), cos(3*pi*(x - 0.5)))",
        **ROD | {"time": 0.2},
        equations="u_t = where(x < 0.5, 1, 1/9)*u_xx",
    ),
    "a diffusivity that vanishes": problem(
        "max(1 - x^2/(12*(t + 1)^(2/3)), 0)/(t + 1)^(1/3)",
        **ROD | {"domain": {"x": [-6, 6]}},
        equations="u_t = laplace(u^2)",
    ),
}
SLOW = (
    "a jump at the seam",
    "a narrow start",
    "a pulse on a wall",
    "a smooth flash",
    "a jump in front of the derivative",
)


def true_error(pde, outcome):
    """On even nodes, which owe nothing to the solver's."""
    snapshot, axis = Snapshot(outcome.snapshots[-1], lambda: pde), pde.axes[0]
    x = np.linspace(axis.low, axis.high, 20_001)
    truth = pde.exact["u"]([x], pde.end, np)
    return np.linalg.norm(snapshot.on_grid([x])["u"] - truth) / np.linalg.norm(truth)


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)
def test_rough_data_are_resolved(name):
    outcome = solve(CASES[name], "quick")
    error = true_error(CASES[name], outcome)
    assert error < 1e-3 and error / 3 < estimate(outcome) < 1e-2


def manufactured(seed):
    """A solution with two random rough or narrow parts, and the source that keeps it one."""
    rng = np.random.default_rng(seed)

    def part():
        x, t = rng.uniform(0.2, 0.8, 2)
        width, brief = 10 ** rng.uniform(-3, -1.5), 10 ** rng.uniform(-4, -1.5)
        shapes = [
            f"exp(-((x - {x})/{width})^2)",
            f"tanh((x - {x})/{width})",
            f"1/(1 + ((x - {x})/{width})^2)",
            f"9*max(x - {x}, 0)^2",
            f"max(1 - ((x - {x})/{3 * width})^2, 0)^2",
            f"sin({rng.uniform(30, 150)}*x)",
        ]
        courses = ["1", "t", f"max(t - {t}, 0)", f"(1 + tanh((t - {t})/{brief}))", "cos(9*t)"]
        return f"{10 ** rng.uniform(-2, 0)}*{rng.choice(shapes)}*{rng.choice(courses)}"

    terms = (
        f"{10 ** rng.uniform(-3, 0)}*U_xx + {rng.uniform(-0.3, 0.3)}*U_x - {rng.integers(2)}*U^3"
    )
    return problem(
        f"cos(2*x) + {part()} + {part()}",
        **ROD | {"boundary": {"value": "s"}},
        equations=f"u_t = {terms.replace('U', 'u')} + s_t - ({terms.replace('U', 's')})",
    )


@pytest.mark.parametrize(
    ("seed", "preset"),
    [
        *((seed, "quick") for seed in range(3)),
        *(
            pytest.param(
                seed, ("quick", "standard", "quick", "accurate")[seed % 4], marks=pytest.mark.slow
            )
            for seed in range(3, 24)
        ),
    ],
)
def test_the_estimate_is_at_least_a_third_of_the_error(seed, preset):
    pde = manufactured(seed)
    outcome = solve(pde, preset)
    assert true_error(pde, outcome) / 3 < estimate(outcome) < 0.1


@pytest.mark.parametrize(
    ("u", "u_t", "rings"),
    [
        ("min(x/0.3, (1 - x)/0.7)", 0, True),
        (0, "where(abs(x - 0.4) < 0.05, 1, 0)", True),
        ("where(abs(x - 0.4) < 0.05, cos(10*pi*(x - 0.4))^2, 0)", 0, False),
        ("sin(pi*x)", 0, False),
    ],
)
def test_a_jump_or_kink_that_travels_for_good_limits_the_growth(u, u_t, rings):
    keys = {"domain": {"x": [0, 1]}, "time": 1, "boundary": {"value": 0}}
    pde = problem(equations="u_tt = u_xx", initial={"u": u, "u_t": u_t}, **keys)
    settings = settings_for(pde, "standard", None, {})
    [plan] = plans(pde, settings.network.units, settings.fit.tolerance)
    assert plan.limits.singular == rings


def test_a_forcing_beyond_the_largest_network_is_not_vouched_for():
    pde = problem(**ROD, equations="u_t = cos(3000*x)", initial={"u": 0})
    log = Recorder()
    fitted = chain.fit(pde, settings_for(pde, "quick", None, {}), log)
    assert estimate(fitted) > 0.5 and "does not resolve" in log.notes[0]


def test_samples_overlook_a_narrow_source_and_not_a_wide_one():
    def share(width, initial="0"):
        pde = problem(
            **ROD | {"domain": {"x": {"size": 4, "range": [0, 1]}}},
            equations=f"u_t = laplace(u) + exp(-norm(x - 0.4)^2/{width}^2)",
            initial={"u": initial},
        )
        return overlooked(pde, 4096, lambda x: np.ones((len(x), 1)))

    assert share(0.01) > 0.5 and share(0.3) == 0
    # The fit is 1, and misses a peak whose norm is that of the rest.
    assert 0.3 < share(0.3, "1 + 6366*exp(-norm(x - 0.6)^2/0.01^2)") <= 1


def test_steps_stop_on_both_sides_of_a_jump_that_is_also_a_saved_time():
    pde = problem(
        **ROD | {"boundary": "periodic"},
        equations="u_t = where(0 < t <= 0.5, 1, -3)",
        initial={"u": 0},
    )
    settings = settings_for(pde, "quick", None, {})
    first = chain.evolve(
        pde, settings, chain.fit(pde, settings, Monitor()).state, 0.5, [0.5], Monitor()
    )
    second = chain.evolve(pde, settings, first.state, 1, [1], Monitor())
    for outcome, t, value in ((first, 0.5, 0.5), (second, 1, -1)):
        assert outcome.snapshots[0]["time"] == t and not any(outcome.history["rejected"])
        found = Snapshot(outcome.snapshots[0], lambda: pde).values(np.array([[0.5]]))["u"]
        assert found == pytest.approx(value, rel=1e-4)


def test_a_step_is_no_longer_than_a_pulse_that_it_meets():
    schedule, times = Schedule(CASES["a smooth flash"]), [0.0]
    while times[-1] < 1:
        times.append(times[-1] + schedule.longest(times[-1]))
    assert len(times) < 60 and np.sum(np.abs(np.array(times) - 0.7) < 3e-5) >= 3


def test_a_run_on_splines_resumes_from_its_stored_form_bit_for_bit():
    pde = CASES["a step"]
    settings, log = settings_for(pde, "quick", None, {}), Recorder()
    start = chain.fit(pde, settings, Monitor()).state
    whole = chain.evolve(pde, settings, start, pde.end, [], log)
    resumed = chain.evolve(pde, settings, start, pde.end, [], Monitor(), join(*split(log.saves[5])))
    assert "edges" in start["layout"]["layers"][0]
    assert np.array_equal(resumed.state["params"], whole.state["params"])


def test_integrals_see_a_narrow_peak():
    pde = CASES["a narrow start"]
    fitted = chain.fit(pde, settings_for(pde, "quick", None, {}), Monitor())
    snapshot = Snapshot(fitted.snapshots[0], lambda: pde)
    points, weights = snapshot.quadrature(2048, 0)
    assert weights @ snapshot.values(points)["u"] == pytest.approx(np.sqrt(np.pi), rel=1e-5)


@pytest.mark.parametrize("initial", ["where(x < 0.5, 1, 0.2)", "sin(2*pi*x)"])
def test_a_shock_is_named(initial):
    pde = problem(
        **ROD | {"boundary": "periodic"}, equations="u_t + u*u_x = 0", initial={"u": initial}
    )
    with pytest.raises(SolverError, match="shock"):
        solve(pde, "quick", network={"units": 45})


def test_a_failure_of_the_linear_algebra_is_explained():
    with pytest.raises(SolverError, match="are finite"), explained():
        np.linalg.cholesky(-np.eye(2))


@pytest.mark.parametrize("kind", ["frame", "mlp"])
def test_networks_on_samples_refuse_what_they_would_get_wrong(kind):
    def check(pde):
        make_run("run", {"network": {"kind": kind}}, pde, {})

    with pytest.raises(InputError, match=r"flux continuous.*product"):
        check(CASES["two materials"])
    with pytest.raises(InputError, match=r"jumps in time.*product"):
        check(CASES["a pulse on a wall"])
    ramp = {"boundary": {"value": "where(t < 0.5, t, 0.5)"}}
    check(problem(**ROD | ramp, equations="u_t = u_xx", initial={"u": 0}))


@pytest.mark.parametrize(
    ("equation", "words"),
    [
        ("u_t = k_x*u_x + k*u_xx", "taken to be zero"),
        ("u_t = (where(u > 0.5, 1, 2)*u_x)_x", "steps with a field's value"),
    ],
)
def test_a_flux_condition_is_not_lost_in_silence(equation, words):
    keys = {
        "equations": equation,
        "initial": "sin(pi*x)",
        "definitions": {"k": "2 + sign(x - 0.5)"},
    }
    assert any(words in note for note in build.build(spec.resolve(ROD | keys, Path())).notes)
