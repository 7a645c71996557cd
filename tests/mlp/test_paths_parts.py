"""The parts of the MLP along paths, each against a closed form. None of them fits a network."""

from dataclasses import replace

import jax
import numpy as np
import pytest
from scipy.special import logsumexp
from small_runs import problem

from nivp.ansatz.mlp.paths import features, sampling
from nivp.ansatz.mlp.paths.ansatz import PathAnsatz
from nivp.ansatz.mlp.paths.layout import choose_layout
from nivp.ansatz.mlp.paths.network import SkipMlp
from nivp.ansatz.mlp.paths.process import Chart
from nivp.ansatz.mlp.paths.solution import Model, Solution
from nivp.ansatz.mlp.paths.step import BLOCK, stepped
from nivp.config.network_kind import suitable_kind
from nivp.config.presets import settings_for
from nivp.config.run import make_run
from nivp.errors import InputError
from nivp.progress import Monitor

ALONG_PATHS = {"network": {"kind": "mlp", "paths": True}}


def open_problem(size, equation, start, box=(-1, 1), **more):
    domain = {"x": {"size": size, "range": list(box)}}
    keys = {"domain": domain, "time": 1, "equations": equation, "boundary": "open"}
    return problem(**keys | {"initial": {"u": start}} | more)


def data_of(pde):
    """The initial condition as a `Solution`, and a block of positions in the box."""
    layout = {"chart": Chart.of(pde)._asdict(), "precision": "float64", "range": [None, None]}
    solution = Solution({}, 0.0, Model(pde, layout)).typed(np.dtype(float))
    low, high = solution.model.process.box
    return solution, np.random.default_rng(0).uniform(low, high, (len(low), BLOCK))


def step_from(solution, x, h, repeats=1):
    y = solution.model.chart.coordinates(x, np)
    return stepped(solution, y, h, repeats, np.random.default_rng(1))


def test_one_cubature_is_exact_for_a_cubic_under_correlated_noise():
    noise = np.random.default_rng(2).normal(size=(3, 3))
    equation, start = "u_t = generator(u, 0, s)", "x[0]*x[1] + x[2]^3"
    solution, x = data_of(open_problem(3, equation, start, constants={"s": noise.tolist()}))
    a = 0.7 * noise @ noise.T
    exact = x[0] * x[1] + a[0, 1] + x[2] ** 3 + 3 * a[2, 2] * x[2]
    np.testing.assert_allclose(step_from(solution, x, 0.7), exact, atol=1e-9)


def test_the_cubature_has_no_bias_over_a_long_step_in_a_price():
    pde = open_problem(2, "u_t = generator(u, 0.1*x, 0.4*x)", "x[0]^2*x[1]", box=(1, 2))
    solution, x = data_of(pde)
    assert solution.model.process.constant_volatility == pytest.approx(0.4)
    ratios = step_from(solution, x, 1.0, repeats=4) / (x[0] ** 2 * x[1] * np.exp(0.3 + 0.16))
    assert ratios.std() > 1e-3
    assert ratios.mean() == pytest.approx(1, abs=4e-3)


def square_root_moment(x, h):
    """E x[0]² for dx = (1 − x) dt + 0.8 √x dW."""
    decay = np.exp(-h)
    variance = 0.64 * (x[0] * (decay - decay**2) + (1 - decay) ** 2 / 2)
    return (1 + (x[0] - 1) * decay) ** 2 + variance


@pytest.mark.parametrize(
    ("equation", "start", "exact"),
    [
        (
            "u_t = 0.3*laplace(u) - norm(grad(u))^2/2",
            "x @ x/2",
            lambda x, h: (x**2).sum(0) / (2 + 2 * h) + 0.6 * np.log1p(h),
        ),
        ("u_t = generator(u, 1 - x, 0.8*sqrt(x))", "x[0]^2", square_root_moment),
        (
            "u_t = x[1]*grad(u)[0] - abs(grad(u)[1]) - cos(t)*u",
            "x[0]^2",
            lambda x, h: (x[0] + h * x[1] - h**2 / 2) ** 2 * np.exp(-np.sin(h)),
        ),
    ],
    ids=["quadratic-control", "square-root-noise", "bounded-control"],
)
def test_the_error_of_a_step_is_of_third_order(equation, start, exact):
    solution, x = data_of(open_problem(2, equation, start, box=(1, 2)))
    for h in (0.1, 0.04, 0.0125):
        assert abs(np.mean(step_from(solution, x, h, repeats=400) - exact(x, h))) < h**3 / 10


def test_samples_have_the_law_of_the_paths():
    solution, _ = data_of(open_problem(2, "u_t = generator(u, -x, 0.5)", "x[0]", box=(2, 2.001)))
    y = sampling.samples(solution, 0.2, 20_000, np.random.default_rng(0), shorter=0)
    assert y.mean() == pytest.approx(2 * np.exp(-0.8), rel=0.01)
    assert y.var() == pytest.approx(0.125 * (1 - np.exp(-1.6)), rel=0.1)


def test_paths_share_an_event_out_by_its_slopes():
    event = {"time": 0.5, "set": {"u": "u - 3*at(u, x + 10)"}}
    solution, x = data_of(open_problem(1, "u_t = laplace(u)", "x[0]", events=[event]))
    after = replace(solution, events=(0,))
    np.testing.assert_allclose(after(x), x[0] - 3 * (x[0] + 10))
    there, factor = sampling.through_event(after, x, (np.arange(BLOCK) + 0.5) / BLOCK)
    jumped = np.asarray(there[0]) > 5
    assert jumped.mean() == 0.75
    np.testing.assert_allclose(factor, np.where(jumped, -4, 4))


@pytest.mark.parametrize(
    ("start", "kind", "wanted"),
    [
        ("tanh(x[0] - 2*x[2] + 1)", "forms", lambda x: x[0] - 2 * x[2]),
        ("norm(x - 0.5) - 1", "norms", lambda x: np.linalg.norm(x - 0.5, axis=0)),
        ("log(9 + x[0]*x[1] + x[2]^2)", "quadratics", lambda x: x[0] * x[1] + x[2] ** 2),
        ("max(max(x) - 1, 0)", "extremes", lambda x: x.max(axis=0)),
        ("min(x[0], 2*x[1])", "extremes", lambda x: -np.minimum(x[0], 2 * x[1])),
    ],
)
def test_the_data_name_their_features(start, kind, wanted):
    pde, y = open_problem(3, "u_t = 0", start), np.random.default_rng(0).normal(size=(3, 400))
    chart = Chart(*np.tile([[np.nan], [-np.inf], [np.inf]], 3)[:, :, None])
    found = features.find_features([pde.initial["u"].tree], chart, y, 0.0)
    assert [name for name in found if found[name]] == [kind]
    sharpest = features.evaluate(found, chart, y)[0][-1]
    assert np.corrcoef(sharpest, wanted(y))[0, 1] > (0.999 if kind == "extremes" else 1 - 1e-10)


def test_soft_maxima_do_not_overflow():
    arguments = np.random.default_rng(0).normal(1e3, 30, (7, 5))
    exact = [logsumexp(2**k * arguments, axis=0, b=1 / 7) / 2**k for k in range(5)]
    np.testing.assert_allclose(features.soft_maxima(arguments), exact)


def test_the_thin_factors_are_the_jacobian_of_the_network():
    rng, network = np.random.default_rng(0), SkipMlp(3, (4, 2), "swish", quadratic=2)
    params, inputs = rng.normal(size=network.size), rng.normal(size=(6, 3))
    dense = jax.jit(jax.jacrev(network.on_columns))(params, inputs.T)
    rows = jax.jit(lambda: network.factorise(params, inputs, np.full(6, 2.0)).rows())()
    np.testing.assert_allclose(rows, 2 * dense, atol=1e-12)


@pytest.mark.parametrize(("source", "least"), [("0", -0.3), ("-1", None)])
def test_the_range_is_kept_only_where_the_maximum_principle_holds(source, least):
    pde = open_problem(2, f"u_t + norm(grad(u)) = {source}", "norm(x) - 0.3")
    low, high = choose_layout(pde, settings_for(pde, "quick", None, ALONG_PATHS))["range"]
    assert low == pytest.approx(least)
    assert high > 100


def test_an_event_that_takes_away_most_of_the_solution_magnifies_the_estimate():
    event = {"time": 0.5, "set": {"u": "u - 99"}}
    pde = open_problem(1, "u_t = laplace(u)", "100", events=[event])
    settings, ansatz = settings_for(pde, "quick", None, ALONG_PATHS), PathAnsatz()
    start = ansatz.fit(pde, settings, Monitor(), None)
    memory = start.memory | {"estimate": 1e-4}
    stepper = ansatz.stepper(pde, settings, start.weights, memory, Monitor())
    stepper.apply(pde.events[0])
    assert ansatz.error_estimate(stepper.memory()) == pytest.approx(1e-2)


HEAT = "u_t = laplace(u)"
EXERCISE = {"events": [{"every": 0.25, "set": {"u": "max(u, mean(x))"}}]}


@pytest.mark.parametrize(
    ("size", "equation", "start", "more", "kind"),
    [
        (12, HEAT, "max(mean(x), 0)", {}, "mlp"),
        (5, HEAT, "max(mean(x), 0)", {}, "tensor_train"),
        (5, HEAT, "max(mean(x), 0)", EXERCISE, "mlp"),
        (10, HEAT, "max(max(x) - 0.5, 0)", {}, "tensor_train"),
        (20, HEAT, "max(max(x) - 0.5, 0)", {}, "mlp"),
        (12, HEAT, "tanh(sum(x))", {}, "mlp"),
        (4, "u_t = sin(x) @ grad(u)", "exp(-900*x @ x)", {}, "frame"),
        (12, HEAT, "sin(sum(x))", {}, "tensor_train"),
        (12, HEAT, "log(1 + x @ x)", {}, "tensor_train"),
        (5, HEAT, "log(exp(sum(x)) + exp(sum(x[1:]) - x[0]))", {}, "mlp"),
        (4, "u_t + norm(grad(u)) = 0", "norm(x)", {}, "mlp"),
        (4, "u_t + norm(grad(u)) = x @ x", "0", {}, "mlp"),
        (12, HEAT, "tanh(sum(x))", {"boundary": {"derivative": 0}}, "tensor_train"),
    ],
)
def test_the_presets_choose_it_where_a_train_has_a_high_rank(size, equation, start, more, kind):
    pde = open_problem(size, equation, start, **more)
    assert suitable_kind(pde).kind == kind
    assert settings_for(pde, "standard", None, {}).network.paths == (kind == "mlp")


@pytest.mark.parametrize(
    ("equation", "more", "cause"),
    [
        (HEAT, {"boundary": {"value": 0}}, "a boundary condition"),
        ("u_t = (1 + u^2)*laplace(u)", {}, "a diffusion that depends on the solution"),
    ],
)
def test_what_it_cannot_solve_is_refused_with_the_cause(equation, more, cause):
    pde = open_problem(2, equation, "sin(pi*x[0])*sin(pi*x[1])", **more)
    with pytest.raises(InputError, match=cause):
        make_run("run", {"problem": {}} | ALONG_PATHS, pde, {})
