"""The parts of a train's step, each against dense tensors or a closed form."""

from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm
from solver_runs import Recorder, estimate, problem, solve

from nivp.ansatz.tensor_train import fitting, stepper, threads, twin
from nivp.ansatz.tensor_train.adaptation import Truncation
from nivp.ansatz.tensor_train.dvr import AxisStates
from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.hamiltonian import AxisOperator
from nivp.ansatz.tensor_train.outliers import without_outliers
from nivp.ansatz.tensor_train.polynomials import Squares
from nivp.ansatz.tensor_train.system import system_for
from nivp.config.presets import settings_for
from nivp.linalg.train.algebra import add, entries, integral, ranks, scaled, with_added_integral
from nivp.progress import Monitor
from nivp.solver import chain
from nivp.solver.snapshot import Snapshot

TRAIN = {"kind": "tensor_train"}


def box(size, low, high):
    return {"x": {"size": size, "range": [low, high]}}


def system_of(pde, count, **network):
    settings = settings_for(pde, "standard", 1e-6, {"network": TRAIN | network})
    equation = Equation(pde)
    grid = fitting.first_grid(equation, settings).resized([count] * pde.dimension)
    return system_for(equation, grid, settings)


def full(train):
    return reduce(lambda left, core: np.tensordot(left, core, (-1, 1)), train, np.ones(1))[..., 0]


def decaying_train(rng, count, size, terms):
    """A sum of products whose weights fall tenfold in every two."""
    products = [[rng.standard_normal((count, 1, 1)) for _ in range(size)] for _ in range(terms)]
    return add(*(scaled(each, 10 ** (-k / 2)) for k, each in enumerate(products)))


def rings(size):
    keys = {"equations": "u_t = laplace(u)", "boundary": "periodic"}
    return problem("prod(sin(x))", domain=box(size, 0, "2*pi"), time=1, **keys)


@pytest.mark.parametrize("error", [1e-2, 1e-5])
def test_a_truncation_keeps_its_tolerance_and_drops_what_it_may(error):
    system, train = system_of(rings(4), 9), decaying_train(np.random.default_rng(0), 9, 4, 24)
    size = np.sqrt(np.mean(full(train) ** 2))
    [rounded] = Truncation(system, [train], [size], error, 0.0, 256, 0.0).trains
    assert np.sqrt(np.mean((full(rounded) - full(train)) ** 2)) < error * size
    assert ranks(rounded)[1] <= -2 * np.log10(error) + 8


def test_the_estimate_is_the_relative_distance_from_the_twin():
    system, rng = system_of(rings(3), 9), np.random.default_rng(1)
    grid, coarse = system.grid, twin.coarser(system.grid)
    train, other = decaying_train(rng, 9, 3, 3), decaying_train(rng, coarse.bases[0].count, 3, 2)
    truncation = Truncation(system, [train], [1.0], 1e-9, 0.0, 256, 0.0)
    difference = full(train) - full(grid.taken_from(coarse, [other])[0])
    wanted = np.linalg.norm(difference) / np.linalg.norm(full(train))
    assert twin.gap(truncation, [other]) == pytest.approx(wanted)


def test_ranks_are_bounded_by_memory_and_not_by_the_dimension():
    assert system_of(rings(100), 9).max_rank == 48
    assert system_of(rings(12), 255, max_rank=200).max_rank == 200
    assert 30 * 8 * 100 * 255 * system_of(rings(100), 255).max_rank ** 2 <= 2e9


def regulator(term, size=12, **more):
    rng = np.random.default_rng(2)
    gain = rng.standard_normal((4, size)).round(2)
    keys = {"equations": f"u_t = laplace(u) - {term}", "initial": {"u": "x @ x"}} | more
    constants = {"B": gain.tolist(), "Q": (gain.T @ gain).tolist()}
    pde = problem(domain=box(size, -1, 1), time=0.1, boundary="open", constants=constants, **keys)
    return pde, gain


@pytest.mark.parametrize("term", ["norm(B @ grad(u))^2", "grad(u) @ Q @ grad(u)"])
def test_a_dense_quadratic_form_is_evaluated_as_few_squares(term):
    (pde, gain), rng = regulator(term), np.random.default_rng(3)
    system = system_of(pde, 5)
    [squares] = [node for node in system.equation.separation.nodes if isinstance(node, Squares)]
    assert len(squares.forms) == 4
    # The gradient of exp(k · x) is k times itself, which its interpolant has to six digits.
    slopes, axes = 0.01 * rng.standard_normal(12), system.grid.numbered_axes()
    train = [np.exp(slopes[k] * axis.basis.nodes)[:, None, None] for k, axis in axes]
    found = system.evaluator.train(system.equation.rest[0], 0.0, {0: train})
    rows = [np.eye(5)[rng.integers(1, 4, 20)] for _ in axes]
    wanted = -np.sum((gain @ slopes) ** 2) * entries(train, rows) ** 2
    np.testing.assert_allclose(entries(found, rows), wanted, rtol=1e-4)


@pytest.mark.parametrize(
    ("term", "start", "expected"),
    [
        ("norm(grad(u))^2 + x @ grad(u) + x @ x", "x @ x", True),
        ("x[0]*u_x1 + u", "x[0] - 2*x[1]", True),
        ("norm(grad(u))^2", "sum(x^4)", False),
        ("u^2", "x @ x", False),
        ("x[0]^2*u_x1", "x @ x", False),
        ("sin(x[0])", "x @ x", False),
        ("u", "exp(x[0])", False),
    ],
)
def test_it_is_known_when_a_quadratic_stays_one(term, start, expected):
    assert Equation(regulator(term, 3, initial={"u": start})[0]).stays_polynomial == expected


def oscillator_states(coupling):
    equation = f"i*u_t = -laplace(u)/2 + (x @ x/2 + {coupling}*x[1])*u"
    keys = {"equations": equation, "initial": {"u": "exp(-x @ x/50)"}, "boundary": {"value": 0}}
    system = system_of(problem(domain=box(2, -8, 8), time=1, complex=True, **keys), 70)
    k, projectors = system.grid.order.index(0), system.spaces[0].projectors
    states = AxisStates(AxisOperator(system.equation, system.grid, k, projectors[k]))
    basis = system.grid.bases[k]
    return states, np.sqrt(basis.weights) * np.exp(-((basis.nodes - 1) ** 2) / 2)


def test_an_oscillator_needs_few_states_whose_points_are_those_of_gauss_and_hermite():
    states, packet = oscillator_states("x[0]")
    count = states.count_for(packet, 1e-5)
    assert 10 <= count <= 16  # the weight of state k is exp(−1/4) / √(2ᵏ k!)
    functions = states.dvr(count, np.complex128).functions
    assert np.linalg.norm(functions @ (functions.T @ packet) - packet) < 1e-5
    points = np.sum(functions**2 * states.operator.nodes[:, None], axis=0)
    np.testing.assert_allclose(points, np.polynomial.hermite.hermgauss(count)[0], atol=1e-5)


def test_a_potential_that_jumps_keeps_the_grid():
    states, packet = oscillator_states("where(x[0] > 0.5, 1, 0)")
    assert states.count_for(packet, 1e-5) is None


@pytest.mark.parametrize("rate", ["1e4", "300*(2 + cos(x[0]))"])
def test_a_stiff_exchange_between_fields_neither_limits_the_step_nor_decays_unseen(rate):
    equations = [
        f"u_t = 0.02*laplace(u) + {rate}*(v - u)",
        f"v_t = 0.1*laplace(v) + {rate}*(u - v)",
    ]
    keys = {"equations": equations, "initial": {"u": "sin(x[0])*sin(x[1])", "v": 0}}
    pde, monitor = (
        problem(domain=box(2, 0, "2*pi"), time=2, boundary="periodic", **keys),
        Recorder(),
    )
    outcome = solve(pde, monitor=monitor, network=TRAIN)
    # Along the second axis the solution stays a sine. The first gets 16 Fourier modes.
    x, fourier = np.arange(16) * np.pi / 8, np.fft.fft(np.eye(16))
    laplace = np.linalg.solve(fourier, (-1 - np.fft.fftfreq(16, 1 / 16)[:, None] ** 2) * fourier)
    rates = np.diag(1e4 + 0 * x if rate == "1e4" else 300 * (2 + np.cos(x)))
    matrix = np.kron(np.diag([0.02, 0.1]), laplace.real) + np.kron([[-1, 1], [1, -1]], rates)
    wanted = expm(2 * matrix) @ np.r_[np.sin(x), 0 * x]
    found = Snapshot(outcome.snapshots[-1], lambda: pde).values(np.c_[x, np.pi / 2 + 0 * x])
    misfit = np.linalg.norm(np.r_[found["u"], found["v"]] - wanted) / np.linalg.norm(wanted)
    assert misfit < min(1e-4, 3 * estimate(outcome))
    assert len(monitor.saves) < 100


def test_an_integral_is_raised_by_the_least_change_that_keeps_the_ranks():
    rng = np.random.default_rng(4)
    train, rules = decaying_train(rng, 5, 4, 3), [rng.uniform(1, 2, 5) for _ in range(4)]
    measure = [rule[None] for rule in rules]
    raised, weights = (
        with_added_integral(train, rules, measure, 0.5, 10.0),
        reduce(np.multiply.outer, rules),
    )
    assert integral(raised, rules) - np.sum(weights * full(train)) == pytest.approx(0.5)
    assert ranks(raised) == ranks(train)
    by_scaling = abs(0.5 / integral(train, rules)) * np.sqrt(np.sum(weights * full(train) ** 2))
    assert np.sqrt(np.sum(weights * (full(raised) - full(train)) ** 2)) <= by_scaling
    held = full(with_added_integral(train, rules, measure, 0.5, 1e-6)) - full(train)
    assert np.sqrt(np.sum(weights * held**2)) == pytest.approx(1e-6, rel=1e-3)


def test_huge_values_are_cut_only_where_the_measure_is_negligible():
    x = np.linspace(-5, 5, 21)
    measure = [np.exp(-(x**2) / 2)[None] / np.exp(-(x**2) / 2).sum()] * 4
    seen = without_outliers(lambda _, values: values[0], [[np.ones((21, 1, 1))] * 4], measure)
    # The middle, the end of one axis, and a corner twice.
    nodes = np.array([[10, 10, 10, 10], [0, 10, 10, 10], [0, 20, 0, 20], [0, 0, 0, 0]]).T
    found = seen(list(nodes), [np.array([1e4, 1e4, -1e4, 3])])
    np.testing.assert_allclose(found, [1e4, 1e4, -10, 3])


def lorenz(loss):
    """The density of Lorenz's model of 1996, with noise."""
    drift = ", ".join(f"(x[{(k + 1) % 6}] - x[{(k - 2) % 6}])*x[{(k - 1) % 6}]" for k in range(6))
    equation = f"u_t = fokker_planck(u, [{drift}] - x + 1, 1) - {loss}*u"
    keys = {"equations": equation, "initial": {"u": "exp(-x @ x)/pi^3"}, "boundary": "open"}
    return problem(domain=box(6, -6, 6), time=0.7, **keys)


@pytest.mark.parametrize(("loss", "allowed"), [(0, 3e-5), (0.5, 3e-3)])
def test_a_density_at_too_low_a_rank_keeps_its_mass_but_for_a_true_loss(loss, allowed):
    pde = lorenz(loss)
    snapshot = Snapshot(solve(pde, network={"max_rank": 8}).snapshots[-1], lambda: pde)
    x, weights = np.polynomial.legendre.leggauss(60)
    mass = 6 * weights @ snapshot.measures().marginal("u", [0], 6 * x[:, None])
    assert mass == pytest.approx(np.exp(-0.7 * loss), rel=allowed)


def test_a_twin_on_a_second_core_changes_no_bit(monkeypatch):
    pde, ends, calls = lorenz(0), [], []
    settings = settings_for(pde, "quick", None, {"network": {"max_rank": 6}})
    state, beside = chain.fit(pde, settings, Monitor()).state, threads.beside
    monkeypatch.setattr(stepper, "THREADED_PRODUCTS", 0)
    monkeypatch.setattr(threads, "beside", lambda *both: calls.append(1) or beside(*both))
    for second in (False, True):
        monkeypatch.setattr(threads, "has_second_core", lambda second=second: second)
        ends.append(chain.evolve(pde, settings, state, 0.3, [], Monitor()).state)
        assert bool(calls) == second
    np.testing.assert_equal(*ends)
