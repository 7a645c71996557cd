from functools import cache

import jax
import numpy as np
import pytest
from small_runs import Keeping, error, problem, to_the_end

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.lasting import lasting_shares
from nivp.ansatz.mlp.network import Mlp, circle
from nivp.ansatz.persistence import HORIZON
from nivp.config.presets import settings_for
from nivp.galerkin.jacobian import Jacobian
from nivp.galerkin.recycling import KEPT, Recycler
from nivp.progress import Monitor
from nivp.solver import chain

ROD = {"domain": {"x": [0, 1]}, "time": 0.3, "boundary": {"value": 0}}
MODES = "sin(pi*x)*cos(pi*t) + sin(3*pi*x)*cos(3*pi*t)/2"
STRING = problem(
    **ROD,
    equations="u_tt = u_xx",
    initial={"u": "sin(pi*x) + sin(3*pi*x)/2", "u_t": 0},
    exact={"u": MODES},
)
TINY = {
    "network": {"kind": "mlp", "linearised": True, "width": 6, "depth": 2},
    "fit": {"steps": 200, "samples": 200},
    "evolve": {"samples": 200, "rank": 64, "step_tolerance": 1e-5},
}
CLOUD = {
    "domain": {"x": {"size": 4, "range": [-1, 1]}},
    "time": 0.4,
    "definitions": {"cloud": "exp(-norm(x - t/2)^2/(0.1 + 0.08*t))/(0.1 + 0.08*t)^2"},
    "equations": "u_t = 0.02*laplace(u) - sum(grad(u))/2",
    "initial": {"u": "cloud"},
    "boundary": "open",
    "exact": {"u": "cloud"},
}


@cache
def plucked():
    settings, monitor = settings_for(STRING, "standard", None, TINY), Keeping()
    state = chain.fit(STRING, settings, Monitor()).state
    return settings, state, monitor, to_the_end(STRING, settings, state, monitor)


def test_a_linearised_wave_meets_the_closed_form_and_its_estimate():
    outcome = plucked()[-1]
    assert error(STRING, outcome) < 1e-4
    found = max(error(STRING, outcome, name) for name in STRING.fields)
    assert found / 3 < outcome.snapshots[-1]["error_estimate"] < 30 * found


def test_a_linearised_segment_resumes_to_the_same_bits():
    settings, state, monitor, whole = plucked()
    for index in (0, -2):
        resumed = to_the_end(STRING, settings, state, resume=monitor.kept[index])
        np.testing.assert_equal(resumed.state, whole.state)


def test_a_linearised_refit_keeps_the_function_and_resumes_to_the_same_bits():
    ended = plucked()[-1]
    settings, monitor = (
        settings_for(STRING, "standard", None, TINY | {"refit": {"share": None}}),
        Keeping(),
    )
    whole = chain.refit(STRING, settings, ended.state, monitor)
    assert 0 < whole.summary["error"] < 1e-4
    for kept in (monitor.kept[0], monitor.kept[-1]):
        np.testing.assert_equal(
            chain.refit(STRING, settings, ended.state, Monitor(), kept).state, whole.state
        )


@pytest.mark.slow
def test_the_logarithm_of_a_density_meets_the_closed_form():
    pde = problem(**CLOUD)
    changes = {
        "network": {"kind": "mlp", "linearised": True, "width": 16},
        "fit": {"steps": 1500, "samples": 3000},
        "evolve": {"samples": 3000, "rank": 400},
    }
    settings = settings_for(pde, "standard", None, changes)
    fitted = chain.fit(pde, settings, Monitor())
    assert fitted.state["layout"]["logarithm"]
    outcome = to_the_end(pde, settings, fitted.state)
    found = error(pde, outcome)
    assert found < 1e-2
    assert found / 3 < outcome.snapshots[-1]["error_estimate"] < 30 * found


HEATED = ROD | {"equations": "u_t = u_xx", "initial": {"u": "sin(pi*x)"}}


@pytest.mark.parametrize(
    ("description", "keys", "linearised"),
    [
        (HEATED, {}, True),
        (HEATED, {"evolve": {"samples": 100}}, False),
        (HEATED | {"initial": {"u": "sin(300*pi*x)"}}, {}, False),
        (HEATED | {"equations": "u_t = 0.001*u_xx - u*u_x"}, {}, False),
        (HEATED | {"equations": "u_t = div((1 + u^2)*grad(u))"}, {}, True),
        (HEATED | {"initial": {"u": "1/2 - abs(x - 1/2)"}}, {}, False),
        (CLOUD, {}, True),
        (CLOUD | {"equations": "u_t = 0.02*laplace(u) + 1", "exact": {}}, {}, False),
        (CLOUD | {"initial": {"u": "x[0]*cloud"}, "exact": {}}, {}, False),
    ],
    ids=[
        "smooth",
        "own-samples",
        "fine",
        "steepening",
        "nonlinear",
        "kink",
        "density",
        "source",
        "signed",
    ],
)
def test_where_the_presets_linearise(description, keys, linearised):
    settings = settings_for(
        problem(**description), "standard", None, keys | {"network": {"kind": "mlp"}}
    )
    assert settings.network.linearised == linearised


def test_widening_adds_a_constant_and_puts_each_feature_in_the_tangent_space():
    rng, wide = np.random.default_rng(0), Mlp(2 + 6, 5, 3, "swish")
    core, features = wide.core(3), rng.standard_normal((50, 8))
    params = core.initial(rng)
    anchor = wide.widened(core, params, 10.0)
    assert np.ptp(wide(anchor, features) - core(params, features[:, :2])) < 1e-12
    first = jax.jacrev(wide)(anchor, features)[:, : 9 * 5].reshape(50, 9, 5)
    np.testing.assert_allclose(first[:, :8, -1] / features, first[0, 8, -1], rtol=1e-10)


def test_the_series_for_the_circle_and_their_derivatives():
    turns = np.linspace(-40, 40, 1001) + 0.013
    values, slopes = jax.jvp(circle, (turns,), (np.full_like(turns, 0.5 / np.pi),))
    sine, cosine = np.sin(2 * np.pi * turns), np.cos(2 * np.pi * turns)
    np.testing.assert_allclose([*values, *slopes], [sine, cosine, cosine, -sine], atol=1e-12)


def test_recycling_finds_a_velocity_in_the_span_of_the_last_ones():
    rng, mlp = np.random.default_rng(0), Mlp(2, 6, 2, "tanh")
    params, features = mlp.initial(rng), rng.standard_normal((2, 40, 2))
    jacobian, recycler = Jacobian(params, features, np.ones((2, 40)), mlp, True), Recycler([])
    past = rng.standard_normal((KEPT + 3, mlp.size))
    rows = np.asarray(jax.jacrev(mlp)(params, features))
    for velocity in past:
        recycler.add(velocity)
        np.testing.assert_allclose(
            recycler.guess(jacobian, rows @ velocity, 0.0), velocity, atol=1e-8
        )
    mixed = 2 * past[3] - past[-1]
    np.testing.assert_allclose(recycler.guess(jacobian, rows @ mixed, 0.0), mixed, atol=1e-8)
    assert np.linalg.norm(recycler.guess(jacobian, rows @ past[0], 0.0) - past[0]) > 1


def test_diffusion_and_waves_keep_less_of_a_rough_residual():
    heat = problem(**HEATED)
    grid = samples.midpoints(heat.axes, 200)
    smooth, rough = (np.cos(n * np.pi * grid[:, 0]) for n in (2, 40))
    [kept] = lasting_shares(heat, grid, rough[None], smooth[None], 0.0, np.zeros(1))
    assert kept == pytest.approx(1 / (1 + (40 * np.pi) ** 2 * HORIZON * 0.3))
    kept = lasting_shares(
        STRING, grid, np.stack([rough] * 2), np.stack([smooth] * 2), 0.0, np.zeros(2)
    )
    np.testing.assert_allclose(kept, [1, 2 / 40], rtol=0.15)


@pytest.mark.parametrize("start", ["sin(x)", "exp(-100*(x - 0.5)^2)"])
def test_the_margin_holds_all_that_can_flow_in(start):
    pde = problem(
        domain={"x": [0, 1]},
        time=2,
        equations="u_t = -u_x",
        initial={"u": start},
        boundary="open",
    )
    assert -3 < samples.region(pde, walls=False).low[0] <= -2
    assert samples.region(pde, walls=True).low[0] == 0
