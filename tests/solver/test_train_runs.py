"""Whole runs of the tensor-train network against closed forms."""

import jax.numpy as jnp
import numpy as np
import pytest
from solver_runs import Recorder, error, estimate, problem, solve

from nivp.ansatz.tensor_train.ansatz import TrainAnsatz
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.ordering import axis_order
from nivp.config.network_kind import suitable_kind
from nivp.config.presets import settings_for
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot

TRAIN = {"kind": "tensor_train"}


def box(size, low, high):
    return {"x": {"size": size, "range": [low, high]}}


def forced(terms):
    """An equation for u, with the source that makes s its solution."""
    return f"u_t = {terms} + diff(s, t) - ({terms.replace('u', 's')})"


CASES = {
    "two bumps in a changing wind": (
        "exp(-8*norm(x - sin(t))^2) + exp(-6*norm(x + 2 - sin(t))^2)",
        {"domain": box(5, -20, 20), "equations": "u_t = -cos(t)*sum(grad(u))", "boundary": "open"},
    ),
    "mixed derivatives": (
        "exp(-0.2*t)*sin(x[0] + x[3]) + exp(-0.1*t)*cos(x[1] - x[2] + x[0])",
        {
            "domain": box(4, 0, "2*pi"),
            "equations": "u_t = 0.05*laplace(u) + 0.1*u_x0x3 + 0.05*u_x1x2",
            "boundary": "periodic",
        },
    ),
    "a front from beyond the box": (
        "(1 + exp(sum(x)/sqrt(24) - 5*t/6))^-2",
        {"domain": box(4, -2, 2), "equations": "u_t = laplace(u) + u*(1 - u)", "boundary": "open"},
    ),
    "nonlinear diffusion": (
        "1 + 0.5*exp(-t)*prod(cos(pi*x))",
        {
            "domain": box(3, 0, 1),
            "equations": forced("div((0.05 + 0.1*exp(u))*grad(u))"),
            "boundary": {"derivative": 0},
        },
    ),
    "values that change on every face": (
        "exp(-0.3*t)*prod(sin(x + 1)) + t + sum(x^2)/0.6",
        {"domain": box(3, 0, 1), "equations": "u_t = 0.1*laplace(u)", "boundary": {"value": "s"}},
    ),
    "Robin conditions": (
        "exp(-0.3*t)*prod(cos(x))",
        {
            "domain": box(3, -1, 1),
            "equations": "u_t = 0.1*laplace(u)",
            "boundary": {"robin": {"a": "tan(1)", "b": 1, "value": 0}},
        },
    ),
    "fourth order": (
        "exp(-0.009*pi^4*t)*prod(sin(pi*x))",
        {
            "domain": box(3, 0, 1),
            "equations": "u_t = -0.001*laplace(laplace(u))",
            "boundary": {"value": 0},
        },
    ),
    "parameters": (
        "exp(-0.1*exp(sum(q)/2)*pi^2*t)*sin(pi*x)",
        {
            "domain": {"x": [0, 1], "q": {"size": 3, "range": [-1, 1]}},
            "equations": "u_t = 0.1*exp(sum(q)/2)*u_xx",
            "boundary": {"x": {"value": 0}},
        },
    ),
    "one dimension": (
        "exp(-t)*sin(x)",
        {"domain": {"x": [0, "pi"]}, "equations": "u_t = u_xx", "boundary": {"value": 0}},
    ),
}


def assert_accurate_and_honest(pde, outcome, bound=2e-4):
    found = error(pde, outcome)
    assert found < bound
    assert found / 3 < estimate(outcome) + 1e-9 and estimate(outcome) < 30 * found + 1e-6


@pytest.mark.parametrize("name", CASES)
def test_a_train_solves(name):
    pde = problem(CASES[name][0], time=0.5, **CASES[name][1])
    assert_accurate_and_honest(pde, solve(pde, network=TRAIN))


def test_a_wave_of_second_order_in_time():
    wave = "prod(sin(pi*x))*cos(2*pi*t) + prod(sin(2*pi*x))*sin(4*pi*t)"
    start = {"u": "s", "u_t": "diff(s, t)"}
    keys = {"equations": "u_tt = laplace(u)", "boundary": {"value": 0}, "initial": start}
    pde = problem(wave, domain=box(4, 0, 1), time=0.4, **keys)
    assert_accurate_and_honest(pde, solve(pde))


def test_two_fields_that_rotate_into_each_other_are_one_complex_train():
    size, phase = "exp(-norm(x - cos(t))^2/2)", "(-sin(t)*sum(x - cos(t)/2) - 2*t)"
    parts = {"u": f"{size}*cos{phase}", "v": f"{size}*sin{phase}"}
    equations = ["u_t = (sum(x^2)*v - laplace(v))/2", "v_t = (laplace(u) - sum(x^2)*u)/2"]
    keys = {"equations": equations, "boundary": {"value": 0}, "initial": parts, "exact": parts}
    pde = problem(domain=box(4, -8, 8), time=1, **keys)
    assert Equation(pde).fields == [("u", "v")]
    outcome = solve(pde)
    assert error(pde, outcome, "u") < 5e-4 and error(pde, outcome, "v") < 5e-4


def test_a_kink_along_a_sum():
    """E max(m + σZ, 0), as Bachelier priced a call."""
    z = "sum(x)/sqrt(4*t)"
    exact = f"sqrt(4*t)*({z}*erfc(-{z}/sqrt(2))/2 + exp(-({z})^2/2)/sqrt(2*pi))"
    keys = {"equations": "u_t = laplace(u)/2", "initial": "max(sum(x), 0)", "exact": exact}
    pde = problem(domain=box(4, -1, 1), time=0.5, boundary="open", **keys)
    assert_accurate_and_honest(pde, solve(pde, "quick"), 1e-3)


def test_a_python_function_and_a_stiff_steady_state():
    def rate(u, u_x0x0, u_x1x1, x):
        s = jnp.prod(jnp.sin(jnp.pi * x))
        return u_x0x0 + u_x1x1 - jnp.sinh(u) + 2 * jnp.pi**2 * s + jnp.sinh(s)

    keys = {"equations": {"u_t": rate}, "initial": {"u": 0}, "exact": "prod(sin(pi*x))"}
    pde, monitor = problem(domain=box(2, 0, 1), time=50, boundary={"value": 0}, **keys), Recorder()
    assert error(pde, solve(pde, "quick", monitor=monitor, network=TRAIN)) < 1e-4
    assert any("switched to implicit" in note for note in monitor.notes)
    assert len(monitor.saves) < 150


def test_the_tolerance_holds_in_the_box_at_every_time_in_thirty_dimensions():
    wide = (
        "(1 + t)^-15*exp(-norm(x)^2/(4*(1 + t))) + 0.1*(2 + t)^-15*2^15*exp(-norm(x)^2/(8 + 4*t))"
    )
    keys = {"equations": "u_t = laplace(u)", "boundary": "open"}
    pde = problem(wide, domain=box(30, -1, 1), time=1, **keys)
    settings, points = (
        settings_for(pde, "standard", None, {}),
        np.random.default_rng(0).random((200, 30)),
    )
    state = chain.fit(pde, settings, Monitor()).state
    for tree in chain.evolve(pde, settings, state, 1.0, [0.1, 0.5, 1.0], Monitor()).snapshots:
        truth = pde.exact["u"](list(2 * points.T - 1), tree["time"], np)
        found = Snapshot(tree, lambda: pde).values(2 * points - 1)["u"]
        assert np.linalg.norm(found - truth) < 1e-3 * np.linalg.norm(truth)


def swirl():
    """A shear that winds a wave ever tighter, and so raises its rank without end."""
    keys = {
        "equations": "u_t = -4*sin(x[1])*u_x0 - 4*cos(x[0] + x[1])*u_x2",
        "boundary": "periodic",
    }
    return problem(domain=box(3, 0, "2*pi"), time=0.4, initial={"u": "sin(x[0] + x[2])"}, **keys)


def test_a_rank_out_of_reach_is_named_early_and_the_estimate_shows_it():
    pde, monitor = swirl(), Recorder()
    capped, full = (
        solve(pde, "quick", monitor=monitor, network={"max_rank": 3}),
        solve(pde, "quick", network=TRAIN),
    )
    assert sum("network.max_rank" in note for note in monitor.notes) == 1
    assert (
        "network.max_rank" in capped.snapshots[-1]["warning"] and not full.snapshots[-1]["warning"]
    )
    assert max(capped.snapshots[-1]["ranks"]) == 3
    points = np.random.default_rng(0).uniform(0, 6, (500, 3))
    rough, good = (
        Snapshot(o.snapshots[-1], lambda: pde).values(points)["u"] for o in (capped, full)
    )
    assert 1 / 3 < estimate(capped) * np.linalg.norm(good) / np.linalg.norm(rough - good) < 30


@pytest.mark.parametrize(("method", "order"), [("auto", 4), ("rk23", 3), ("implicit", 4)])
def test_the_order_of_the_steps(method, order):
    keys = {"equations": forced("0.1*laplace(u) + cos(x[0])*u_x1 - u^2"), "boundary": "periodic"}
    pde = problem("sin(x[0] + t) + cos(2*t)*sin(x[1])", domain=box(2, 0, "2*pi"), time=0.8, **keys)
    sections = {"network": TRAIN | {"units": 13}, "evolve": {"method": method}}
    settings, ansatz, errors = settings_for(pde, "standard", 1e-8, sections), TrainAnsatz(), []
    fitted, x = ansatz.fit(pde, settings, Monitor(), None), np.linspace(0, 6, 7)
    for count in (8, 16):
        stepper = ansatz.stepper(pde, settings, fitted.weights, fitted.memory, Monitor())
        system = stepper._system(stepper.grid.resized([13, 13]))
        trains = system.grid.taken_from(stepper.grid, fitted.weights.params)
        for step in range(count):
            stepper.weights = type(fitted.weights)({}, trains, 0.8 * step / count)
            trains = stepper.integrator.step(system, trains, stepper._request([[13]], 0.8 / count))[
                0
            ]
        [a, b], tables = trains[0], [basis(x) for basis in system.grid.bases]
        found = tables[0] @ a[:, 0] @ (tables[1] @ b[..., 0]).T
        errors.append(np.abs(found - pde.exact["u"]([x[:, None], x], 0.8, np)).max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.4)


def test_a_resume_is_identical():
    pde, monitor = swirl(), Recorder()
    settings = settings_for(pde, "quick", None, {"network": TRAIN})
    state = chain.fit(pde, settings, Monitor()).state
    whole = chain.evolve(pde, settings, state, 0.2, [0.2], monitor)
    again = chain.evolve(pde, settings, state, 0.2, [0.2], Monitor(), monitor.saves[2])
    np.testing.assert_equal(again.state, whole.state)


def test_gradients_and_mixed_derivatives_are_read_in_the_users_order_of_the_axes():
    keys = {"equations": "u_t = x[0]*u_x3 + x[1]*u_x4", "boundary": "periodic"}
    pde = problem("sin(x[0] + 2*x[3])*cos(x[2])", domain=box(5, 0, "2*pi"), time=1, **keys)
    order = axis_order(Equation(pde))
    assert abs(order.index(0) - order.index(3)) == abs(order.index(1) - order.index(4)) == 1
    fitted = chain.fit(pde, settings_for(pde, "quick", None, {}), Monitor())
    snapshot, x = (
        Snapshot(fitted.snapshots[0], lambda: pde),
        np.random.default_rng(0).random((9, 5)),
    )
    phase = x[:, 0] + 2 * x[:, 3]
    slope, mixed = snapshot.gradients(x)["u"][:, 3], snapshot.partials(x, [("u", (0, 2))])
    np.testing.assert_allclose(slope, 2 * np.cos(phase) * np.cos(x[:, 2]), atol=1e-6)
    np.testing.assert_allclose(mixed["u", (0, 2)], -np.cos(phase) * np.sin(x[:, 2]), atol=1e-6)


@pytest.mark.parametrize(
    ("size", "start", "diffusivity", "keys", "kind"),
    [
        (2, "exp(-400*norm(x)^2)", 1, [], "product"),
        (2, "exp(-400*norm(x)^2)", 1, ["network.max_rank"], "tensor_train"),
        (3, "exp(-norm(x)^2)", 1, [], "tensor_train"),
        (3, "exp(-40*norm(x)^2)", 1, [], "tensor_train"),
        (4, "sin(pi*sum(x))", 1, [], "tensor_train"),
        (5, "sin(pi*sum(x))", 1, ["evolve.samples"], "frame"),
        (5, "exp(-norm(x)^2)", 1, [], "tensor_train"),
        (5, "exp(-900*norm(x)^2)", 1e-4, [], "frame"),
        (5, "exp(-norm(x)^2 - 40*sum(x)^2)", 1, [], "frame"),
        (5, "exp(-900*norm(x)^2) + exp(-900*norm(x - 0.5)^2)", 1e-4, [], "tensor_train"),
    ],
)
def test_the_kind_of_network_follows_the_problem(size, start, diffusivity, keys, kind):
    equation = f"u_t = {diffusivity}*laplace(u)"
    pde = problem(start, domain=box(size, -1, 1), time=1, equations=equation, boundary="open")
    assert suitable_kind(pde, keys).kind == kind
