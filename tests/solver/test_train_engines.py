"""Trains on open axes, at events, for wave functions and for coupled stiffness."""

import numpy as np
import pytest
from scipy.linalg import expm
from solver_runs import Recorder, error, estimate, problem, solve

import nivp
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.hamiltonian import hamiltonian_of
from nivp.ansatz.tensor_train.integrator import Integrator
from nivp.config.presets import settings_for
from nivp.errors import InputError
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot
from nivp.store import trees

TRAIN = {"kind": "tensor_train"}
# Cox, Ingersoll and Ross's bond, for dx = (0.02 − x) dt + 0.3 √x dW, which reaches zero.
ROOT = "sqrt(1.18)"
SHARED = f"(({ROOT} + 1)*(exp({ROOT}*t) - 1) + 2*{ROOT})"
BOND = f"(2*{ROOT}*exp(({ROOT} + 1)*t/2)/{SHARED})^(3*0.04/0.09)"
BOND += f"*exp(-2*(exp({ROOT}*t) - 1)/{SHARED}*sum(x))"


def box(size, low, high):
    return {"x": {"size": size, "range": [low, high]}}


# The solution, the box, the equation, and the most functions that an axis may end with.
OPEN = {
    "square-root factors": (
        BOND,
        box(3, 0, 0.05),
        "u_t = generator(u, 0.02 - x, 0.3*sqrt(x)) - sum(x)*u",
        10,
    ),
    "a quadratic cost": (
        "sum(x^2)/(2 + 2*t) + 0.3*log(1 + t)",
        box(3, -1, 1),
        "u_t = 0.1*laplace(u) - norm(grad(u))^2/2",
        5,
    ),
    "a power of prices": (
        "prod(x)^1.5*exp(0.375*t)",
        box(2, 50, 150),
        "u_t = generator(u, 0.085*x, 0.4*x)",
        30,
    ),
}


@pytest.mark.parametrize("name", OPEN)
def test_a_solution_that_grows_towards_open_faces_takes_few_functions(name):
    exact, domain, equation, most = OPEN[name]
    pde = problem(exact, domain=domain, time=2, equations=equation, boundary="open")
    outcome = solve(pde, network=TRAIN)
    assert error(pde, outcome) < min(1e-5, 3 * estimate(outcome) + 1e-8)
    bases = outcome.state["layout"]["layers"]
    assert max(basis["count"] for basis in bases) <= most
    assert pde.axes[0].low < 0 or min(basis["low"] for basis in bases) >= 0


def test_the_error_of_a_kink_leaves_the_estimate_once_it_has_diffused():
    keys = {"equations": "u_t = laplace(u)/2", "initial": "max(sum(x), 0)", "boundary": "open"}
    pde = problem(domain=box(3, -0.3, 0.3), time=1, **keys)
    settings = settings_for(pde, "quick", None, {"network": TRAIN})
    fitted = chain.fit(pde, settings, Monitor())
    end = chain.evolve(pde, settings, fitted.state, 1.0, [1.0], Monitor())
    assert estimate(end) < 1e-3 < estimate(fitted)
    middle = Snapshot(end.snapshots[-1], lambda: pde).values(np.zeros((1, 3)))["u"]
    assert middle.item() == pytest.approx(np.sqrt(3 / 2 / np.pi), rel=3e-4)


def test_a_twin_that_breaks_down_is_reported(monkeypatch):
    def broken(*_):
        raise FloatingPointError

    keys = {"equations": "u_t = laplace(u)", "boundary": "periodic"}
    pde = problem("exp(-2*t)*prod(sin(x))", domain=box(2, 0, "2*pi"), time=0.1, **keys)
    assert not solve(pde, network=TRAIN).snapshots[-1].get("doubt")
    monkeypatch.setattr(Integrator, "twin_step", broken)
    assert "broke down at t = " in solve(pde, network=TRAIN).snapshots[-1]["doubt"]


@pytest.mark.parametrize(
    ("update", "exact"),
    [
        ("2*u + cos(x[1])", "2*exp(-5*t)*sin(x[0])*cos(2*x[1]) + exp(0.1 - t)*cos(x[1])"),
        ("at(u, [x[0] + 1, x[1]]) + u_x0", "exp(-5*t)*(sin(x[0] + 1) + cos(x[0]))*cos(2*x[1])"),
        ("at(u, [x[1], x[0]])", "exp(-5*t)*sin(x[1])*cos(2*x[0])"),
    ],
)
def test_an_event_replaces_the_field(update, exact):
    keys = {"equations": "u_t = laplace(u)", "initial": "sin(x[0])*cos(2*x[1])", "exact": exact}
    events = [{"time": 0.1, "set": {"u": update}}]
    pde = problem(domain=box(2, 0, "2*pi"), time=0.3, boundary="periodic", events=events, **keys)
    assert error(pde, solve(pde, network=TRAIN)) < 1e-5


def two_states(**changes):
    equations = [
        "i*a_t = -laplace(a)/2 + (cos(x[0])*cos(x[1]) + sin(x[2]))*a + sin(x[1])*b",
        "i*b_t = -laplace(b)/2 + cos(x[1])*cos(x[2])*b + sin(x[1])*a",
    ]
    keys = {"equations": equations, "initial": {"a": 1, "b": 0}, "boundary": "periodic"}
    return problem(domain=box(3, 0, "2*pi"), time=1, complex=True, **keys | changes)


def test_two_states_share_one_train_and_match_a_split_step_on_the_full_grid():
    pde, steps = two_states(), 200
    x = np.stack(np.meshgrid(*[np.arange(16) * np.pi / 8] * 3, indexing="ij"))
    (_, c1, c2), (c0, s1, s2) = np.cos(x), (np.cos(x[0]), *np.sin(x[1:]))
    potential = np.moveaxis(np.array([[c0 * c1 + s2, s1], [s1, c1 * c2]]), (0, 1), (3, 4))
    half = expm(-0.5j / steps * potential)
    squares = sum(np.meshgrid(*[np.fft.fftfreq(16, 1 / 16) ** 2] * 3, indexing="ij"))
    state = np.zeros((16, 16, 16, 2, 1), complex)
    state[..., 0, 0] = 1
    for _ in range(steps):
        modes = np.fft.fftn(half @ state, axes=(0, 1, 2))
        state = half @ np.fft.ifftn(
            np.exp(-0.5j / steps * squares)[..., None, None] * modes, axes=(0, 1, 2)
        )
    outcome = solve(pde, network=TRAIN)
    found = Snapshot(outcome.snapshots[-1], lambda: pde).values(x.reshape(3, -1).T)
    found = np.stack([found[name] for name in pde.fields], axis=1).view(complex)
    misfit = np.linalg.norm(found - state.reshape(-1, 2)) / np.linalg.norm(state)
    assert outcome.summary["method"] == "tdvp"
    assert misfit < 1e-4 and misfit / 3 < estimate(outcome) < 30 * misfit


@pytest.mark.parametrize(
    "second",
    [
        "i*b_t = -laplace(b)/2 + 2*a",
        "i*b_t = -laplace(b)/2 + a - i*b",
        "i*b_t = -laplace(b)/2 + a + t*b",
        "i*b_t = -laplace(b)/2 + a + abs(b)^2*b",
        "i*b_t = -(2 + sin(x[0]))*laplace(b) + a",
        "i*b_t = -laplace(b)/2 + a + 1",
    ],
)
def test_only_a_constant_hermitian_operator_is_taken_for_a_hamiltonian(second):
    first = "i*a_t = -laplace(a)/2 + b"
    assert hamiltonian_of(Equation(two_states(equations=[first, "i*b_t = i*b_x0 + a"])))
    assert hamiltonian_of(Equation(two_states(equations=[first, second]))) is None


@pytest.mark.parametrize("name", ["two states", "square-root factors"])
def test_a_resume_from_stored_arrays_is_identical(name):
    if name in OPEN:
        exact, domain, equation, _ = OPEN[name]
        pde = problem(exact, domain=domain, time=1, equations=equation, boundary="open")
    else:
        pde = two_states()
    settings, monitor = settings_for(pde, "quick", None, {"network": TRAIN}), Recorder()
    state = chain.fit(pde, settings, Monitor()).state
    whole = chain.evolve(pde, settings, state, 1.0, [1.0], monitor)
    saved = trees.join(*trees.split(monitor.saves[-3]))
    again = chain.evolve(pde, settings, state, 1.0, [1.0], Monitor(), saved)
    np.testing.assert_equal(again.state, whole.state)


@pytest.mark.slow
def test_a_diffusivity_that_does_not_separate_limits_no_step():
    """The steady state of (k u′)′ = 0 between the values 0 and 1, for k = exp(q x)."""
    keys = {"equations": "u_t = (exp(q*x)*u_x)_x", "boundary": {"x": {"value": "x"}}}
    exact, monitor = "(1 - exp(-q*x))/(1 - exp(-q))", Recorder()
    pde = problem(domain={"x": [0, 1], "q": [1, 5]}, time=3, initial="x", exact=exact, **keys)
    assert error(pde, solve(pde, "quick", monitor=monitor, network=TRAIN)) < 1e-4
    assert len(monitor.saves) < 60


def test_a_maxwellian_of_the_moments_is_found():
    """Uniform in space, the gas relaxes to the Maxwellian of its first moments."""
    maxwellian = "exp(-norm(v)^2/(2*{0}))/(2*pi*{0})^1.5".format
    start = "exp(-v[0]^2/1.2 - v[1]^2/2 - v[2]^2/2.8)/sqrt(0.84*(2*pi)^3)"
    pde = problem(
        f"exp(-5*t)*{start} + (1 - exp(-5*t))*{maxwellian(1)}",
        domain={"v": {"size": 3, "range": [-7, 7]}},
        time=0.1,
        equations=f"u_t = 5*({maxwellian('(integral(v @ v*u, v)/3)')} - u)",
        boundary="periodic",
    )
    assert error(pde, solve(pde, "quick", network=TRAIN)) < 3e-4


@pytest.mark.parametrize("offset", [0, 40])  # with which one step shrinks it many times over
def test_a_ground_state_is_reached_by_rescaling(offset):
    """Two coupled oscillators, whose normal modes have the frequencies 1 and √2."""
    description = {
        "domain": box(2, -6, 6),
        "time": "steady",
        "equations": f"u_t = laplace(u)/2 - (x @ x + (x[0] - x[1])^2/2)/2*u - {offset}*u",
        "initial": {"u": "exp(-x @ x)"},
        "normalize": "u^2",
        "boundary": {"value": 0},
    }
    solution = nivp.solve(description, preset="quick", network=TRAIN)
    assert solution(np.zeros((1, 2)))["u"].item() == pytest.approx(2**0.125 / np.pi**0.5, rel=1e-3)


def test_tdvp_is_refused_for_another_equation():
    keys = {"equations": "u_t = laplace(u)", "boundary": "periodic"}
    pde = problem("prod(sin(x))", domain=box(2, 0, "2*pi"), time=1, **keys)
    with pytest.raises(InputError, match="tdvp is for a linear Schrödinger equation"):
        solve(pde, network=TRAIN, evolve={"method": "tdvp"})
