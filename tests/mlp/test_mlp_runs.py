from dataclasses import replace
from functools import cache

import jax
import numpy as np
import pytest
from small_runs import HEAT, TUNED, Keeping, error, heat_fit, problem, small, to_the_end

from nivp.ansatz.mlp.settings import mlp_values
from nivp.config.presets import settings_for
from nivp.progress import Monitor
from nivp.solver import chain

FINISHED = {"finish": 8}


@cache
def halfway():
    return chain.evolve(HEAT, small(), heat_fit().state, 0.2, [], Monitor())


def test_the_paper_preset_meets_the_closed_form_across_a_restart():
    restart = chain.refit(HEAT, small(), halfway().state, Monitor())
    assert restart.summary["kept"]
    assert 0 < restart.summary["error"] < 3e-3
    outcome = to_the_end(HEAT, small(), restart.state)
    assert error(HEAT, outcome) < 3e-3
    assert min(outcome.history["cg_iterations"]) >= 1
    assert min(outcome.history["eigenvalue"]) > 0


def test_a_refit_starts_from_fresh_weights_only_if_asked():
    old = halfway().state
    moves = {}
    for fresh in (True, False):
        new = chain.refit(HEAT, small(refit={"fresh": fresh}), old, Monitor()).state
        moves[fresh] = np.linalg.norm(new["params"] - old["params"]) / np.linalg.norm(old["params"])
    assert moves[False] < 0.3 < 0.8 < moves[True]


def test_the_ednn_preset_meets_the_closed_form():
    settings = small("ednn", fit={"steps": 3000})
    fitted = chain.fit(HEAT, settings, Monitor())
    assert len(fitted.state["params"]) == 2 * 8 + 9 * 8 + 9  # the bare coordinate is its one input
    outcome = to_the_end(HEAT, settings, fitted.state)
    assert error(HEAT, outcome) < 3e-2
    assert np.isnan(outcome.history["cg_iterations"]).all()


def test_each_stage_of_a_fit_lowers_its_error():
    adam, finish = (
        chain.fit(HEAT, small(fit=fit), Monitor()).summary["error"]
        for fit in ({"head": False}, FINISHED)
    )
    assert 2 * finish < heat_fit().summary["error"] < adam / 2
    assert heat_fit().summary["error"] == pytest.approx(error(HEAT, heat_fit()), rel=0.1)


@pytest.mark.parametrize("stage", ["fit", "refit", "evolve"])
def test_a_resumed_stage_is_identical(stage):
    settings = small(fit=FINISHED, evolve=TUNED)
    run = {
        "fit": lambda *rest: chain.fit(HEAT, settings, *rest),
        "refit": lambda *rest: chain.refit(HEAT, settings, halfway().state, *rest),
        "evolve": lambda *rest: to_the_end(HEAT, settings, heat_fit().state, *rest),
    }[stage]
    monitor = Keeping()
    whole = run(monitor, None)
    assert len(monitor.kept) >= 4
    for index in (0, len(monitor.kept) // 2, -2):
        resumed = run(Monitor(), monitor.kept[index])
        np.testing.assert_equal(resumed.state, whole.state)
        np.testing.assert_equal(resumed.history, whole.history)


def test_a_later_segment_compiles_nothing():
    def restarted(state):
        refitted = chain.refit(HEAT, small(), state, Monitor()).state
        return chain.evolve(HEAT, small(), refitted, state["time"] + 0.02, [], Monitor()).state

    def listen(event, seconds, **_):
        events.append(event)

    events, state = [], restarted(halfway().state)
    jax.monitoring.register_event_duration_secs_listener(listen)
    restarted(state)
    quiet = list(events)
    jax.jit(lambda x: x)(0.0)
    jax.monitoring.unregister_event_duration_listener(listen)
    assert not quiet
    assert events


def test_two_fields_with_data_on_their_sides():
    """The velocity starts constant, and one side's value and the other's slope vary in time."""
    wave = "cos(2*x + 1)*cos(2*t)"
    pde = problem(
        domain={"x": [0, 1]},
        time=0.3,
        equations="u_tt = u_xx",
        initial={"u": wave, "u_t": 0},
        boundary={"x-": {"value": wave}, "x+": {"derivative": "-2*sin(3)*cos(2*t)"}},
        exact={"u": wave, "u_t": "-2*cos(2*x + 1)*sin(2*t)"},
    )
    settings = small(fit=FINISHED, evolve=TUNED | {"regularization": 1e-8})
    outcome = to_the_end(pde, settings, chain.fit(pde, settings, Monitor()).state)
    assert max(error(pde, outcome), error(pde, outcome, "u_t")) < 5e-3


def test_implicit_steps_meet_the_closed_form():
    settings = small(evolve=TUNED | {"method": "implicit"})
    assert error(HEAT, to_the_end(HEAT, settings, heat_fit().state)) < 3e-3


@pytest.mark.slow
def test_the_quick_preset_with_periodic_and_robin_sides():
    mode = "300 + sin(x - t)*cos(y)*exp(-t)"
    pde = problem(
        domain={"x": [0, "2*pi"], "y": [0, 1]},
        time=0.5,
        equations="u_t = 0.5*laplace(u) - u_x",
        initial={"u": mode},
        boundary={
            "x": "periodic",
            "y-": {"derivative": 0},
            "y+": {"robin": {"a": "tan(1)", "b": 1, "value": "300*tan(1)"}},
        },
        exact={"u": mode},
    )
    settings = settings_for(pde, "quick", None, mlp_values(pde, "quick", 1e-3))
    outcome = to_the_end(pde, settings, chain.fit(pde, settings, Monitor()).state)
    assert error(pde, outcome) < 5e-3 * 0.36 / 300  # 0.36 is the size of what varies


@pytest.mark.parametrize(("waves", "octaves"), [(1, 0), (20, 3), (1000, 5)])
def test_the_embedding_follows_the_starts_wavenumber(waves, octaves):
    start = {"u": lambda x, t, xp: 300 + xp.sin(0.9 * waves * np.pi * x[0])}
    values = mlp_values(replace(HEAT, initial=start), "standard", 1e-4)
    assert values["network"]["octaves"] == octaves
