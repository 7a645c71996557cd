"""Finite differences on open axes, through events, and for Hamilton-Jacobi equations."""

import copy

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.special import ndtr

from nivp.errors import InputError
from nivp.progress import Monitor
from nivp.reference import marching, refinement
from nivp.reference.kinds import choose_kind
from nivp.reference.resolution import Resolution
from nivp.reference.result import NotConverged, relative_error
from nivp.reference.scheme import Scheme
from nivp.reference.solve import reference_at, solve_reference
from nivp.reference.upwind import weno

PRICE = {
    "domain": {"S": [70, 140]},
    "time": 0.5,
    "equations": "V_t + generator(V, 0.03*S, 0.25*S) = 0.03*V",
    "terminal": {"V": "max(S - 100, 0)"},
    "boundary": "open",
}
DIVIDEND = PRICE | {"events": [{"time": 0.4, "set": {"V": "max(at(V, max(S - 4, 0)), S - 100)"}}]}
LINE = {"domain": {"x": [-1, 1]}, "boundary": "open"}


def call(S, time, sigma=0.25, rate=0.03):
    spread, strike = sigma * np.sqrt(time), 100 * np.exp(-rate * time)
    d = np.log(S / strike) / spread + spread / 2
    return S * ndtr(d) - strike * ndtr(d - spread)


def expected(payoff, S, time):
    """The discounted mean of a payoff under the process of PRICE."""

    def integrand(z):
        later = S * np.exp((0.03 - 0.25**2 / 2) * time + 0.25 * np.sqrt(time) * z)
        return payoff(later) * np.exp(-(z**2) / 2 - 0.03 * time) / np.sqrt(2 * np.pi)

    return quad(integrand, -9, 9, limit=400, epsabs=1e-10, points=np.linspace(-4, 4, 17))[0]


def solved(pde, count=2, **settings):
    times = np.linspace(pde.start, pde.end, count)
    return solve_reference(pde, times, kind="finite_difference", **settings)


def last_error(reference, truth):
    (name,) = reference.values
    values = np.broadcast_to(truth(*np.ix_(*reference.grid)), reference.weights.shape)
    return relative_error(reference, -1, name, values)


def test_a_wide_lognormal_spread(make):
    equation = "V_t + generator(V, 0.03*S, 0.6*S) = 0.03*V"
    reference = solved(make(**PRICE | {"time": 5, "equations": equation}))
    assert last_error(reference, lambda S: call(S, 5, 0.6)) < min(1e-7, 5 * reference.own_error)


def test_a_kink_costs_no_order(make):
    references = [solved(make(**PRICE), order=4, points=points) for points in (20, 40)]
    coarse, fine = (last_error(each, lambda S: call(S, 0.5)) for each in references)
    assert fine < coarse / 2**3.3


def test_a_control_that_reads_the_curvature_of_a_power(make):
    """Merton's portfolio, whose value has a pole at zero wealth."""
    equation = "J_t + 0.02*w*J_w = 0.03125*J_w^2/J_ww"
    pde = make(
        domain={"w": [2, 50]}, time=20, equations=equation, terminal="-w^-2/2", boundary="open"
    )
    growth = np.exp(-2 * 20 * (0.02 + 0.03125 / 3))
    assert last_error(solved(pde), lambda w: -growth / w**2 / 2) < 1e-7


def test_a_quadratic_cost_grows_towards_the_faces(make):
    drift, control = np.array([[0.3, 0.8], [-0.2, -1.0]]), np.array([0.9, 0.4])
    pde = make(
        domain={"x": {"size": 2, "range": [-1, 1]}},
        time=1,
        constants={"A": drift.tolist(), "B": control.tolist()},
        equations="V_t + generator(V, A @ x, 0.3) + x @ x = (B @ grad(V))^2/4",
        terminal="x @ x/2",
        boundary="open",
    )

    def riccati(_, state):
        P = state[:4].reshape(2, 2)
        rate = drift.T @ P + P @ drift + np.eye(2) - np.outer(P @ control, P @ control)
        return [*rate.ravel(), 0.09 * np.trace(P)]

    a, b, _, c, level = solve_ivp(riccati, (0, 1), [0.5, 0, 0, 0.5, 0], rtol=1e-10).y[:, -1]
    reference = solved(pde, points=14)
    assert last_error(reference, lambda x, y: a * x**2 + 2 * b * x * y + c * y**2 + level) < 1e-5


def test_a_rate_that_reaches_zero_needs_no_condition(make):
    """The bond of Cox, Ingersoll and Ross, where Feller's condition fails."""
    equation = "P_t + generator(P, 0.5*(0.02 - r), 0.4*sqrt(r)) = r*P"
    pde = make(domain={"r": [0, 0.2]}, time=5, equations=equation, terminal=1, boundary="open")
    root = np.sqrt(0.25 + 2 * 0.16)
    shared = (root + 0.5) * np.expm1(5 * root) + 2 * root
    level = (2 * root * np.exp((root + 0.5) * 2.5) / shared) ** (2 * 0.01 / 0.16)
    slope = 2 * np.expm1(5 * root) / shared
    assert last_error(solved(pde), lambda r: level * np.exp(-slope * r)) < 1e-7


@pytest.mark.parametrize("size", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_implicit_steps_agree_with_explicit_ones(make, monkeypatch, size):
    pde = make(
        domain={"x": {"size": size, "range": [0, 0.2]}},
        time=0.2,
        equations="P_t + generator(P, 0.1 - x, 0.4*sqrt(x)) = 5*sum(x)*P",
        terminal=1,
        boundary="open",
    )
    explicit = solved(pde, order=2, points=8)
    monkeypatch.setattr(marching, "_STIFF_SPARSE", 0)
    implicit = solved(pde, order=2, points=8)
    assert implicit.settings["implicit"] and not explicit.settings["implicit"]
    np.testing.assert_allclose(implicit.values["P"], explicit.values["P"], rtol=1e-6)


def test_random_paths_take_over_from_grids_that_cost_too_much(make, monkeypatch):
    monkeypatch.setattr(refinement, "WORK", (1e5,))
    reference = solved(make(**PRICE))
    assert reference.kind == "feynman_kac"
    assert last_error(reference, lambda S: call(S, 0.5)) < min(1e-2, 3 * reference.own_error)


@pytest.mark.slow
def test_heston(make, monkeypatch):
    """Against Lewis's integral. The variance reaches zero."""
    monkeypatch.setattr(refinement, "WORK", (0, 6e9))
    pde = make(
        domain={"S": [50, 150], "v": [0, 0.5]},
        time=1,
        equations="V_t + v*S^2*V_SS/2 - 0.35*v*S*V_Sv + v*V_vv/8 + 1.5*(0.04 - v)*V_v = 0",
        terminal="max(S - 100, 0)",
        boundary="open",
    )

    def integrand(u, S, v):
        z = u - 0.5j
        b = 1.5 + 0.35j * z
        d = np.sqrt(b**2 + (z**2 + 1j * z) / 4)
        g, e = (b - d) / (b + d), np.exp(-d)
        exponent = 0.06 * (b - d - 2 * np.log((1 - g * e) / (1 - g)))
        exponent += v * (b - d) * (1 - e) / (1 - g * e)
        return np.exp(1j * u * np.log(S / 100) + 4 * exponent).real / (u**2 + 0.25)

    points = [(S, v) for S in (60, 100, 140) for v in (0, 0.04, 0.5)]
    truth = [
        S - np.sqrt(100 * S) / np.pi * quad(integrand, 0, 600, (S, v), limit=400)[0]
        for S, v in points
    ]
    reference = solved(pde)
    np.testing.assert_allclose(reference_at(pde, reference, points)["V"][-1], truth, atol=1e-4)
    assert reference.converged and reference.own_error < 1e-5


@pytest.mark.slow
def test_a_front_keeps_within_its_levels(make):
    front = "1/(1 + exp(x/sqrt(0.1) - 0.3*t))"
    equation = "u_t = 0.05*u_xx + u*(1 - u)*(u - 0.2)"
    reference = solved(make(**LINE, time=4, equations=equation, initial=front))
    assert last_error(reference, lambda x: 1 / (1 + np.exp(x / np.sqrt(0.1) - 1.2))) < 1e-7


@pytest.mark.parametrize("order", [2, 4, 6, 8])
@pytest.mark.parametrize(
    "equation",
    ["u_t = x^2*u_xx/20 + x*u_x/10", "u_t = x*u_xx/10 + (0.02 - x)*u_x", "u_t = u_xx/5 + u_x/5"],
)
def test_no_mode_grows_fast_at_an_open_end(make, equation, order):
    """Extrapolation admits quadratics, which the first equation amplifies at the rate 0.3."""
    pde = make(domain={"x": [0.5, 1]}, time=1, equations=equation, initial="x", boundary="open")
    resolution = Resolution(pde)
    scheme = Scheme(resolution.closed(0), [80], order, resolution.first(), resolution.extensions)
    values = np.linalg.eigvals([scheme.rate(y, 0.0) for y in np.eye(len(scheme.start))])
    assert values.real.max() < 0.4


def test_an_equation_that_is_ill_posed_does_not_converge(make, monkeypatch):
    monkeypatch.setattr(refinement, "_MOST_FAILURES", (1,))
    pde = make(**LINE, time=2, equations="u_t = u_xx/10 + u_x^2", initial="x^2")  # until t = 1/4
    with pytest.raises(NotConverged, match=r"t = 0\.2[45]"):
        solved(pde, order=4)


def test_a_dividend_with_early_exercise(make):
    pde = make(**DIVIDEND)
    reference = solved(pde, 6)

    def on_the_date(S):
        return np.maximum(call(S - 4, 0.1), S - 100)

    prices = [75.0, 100.0, 135.0]
    truth = [expected(on_the_date, S, 0.4) for S in prices]
    np.testing.assert_allclose(reference_at(pde, reference, prices)["V"][-1], truth, atol=3e-6)
    # A saved time holds the value after the event, without ripples beside its kink.
    np.testing.assert_allclose(reference.values["V"][1], on_the_date(*reference.grid), atol=1e-5)
    assert reference.own_errors.max() <= reference.own_error < 1e-6


def test_a_bound_that_holds_for_a_day(make):
    capped = {"V": {"max": "where(0.2 - 1e-6 < t < 0.2, 15, 1e6)"}}
    pde = make(**PRICE, bounds=capped)
    found = reference_at(pde, solved(pde, points=60), [110.0])["V"][-1, 0]
    assert found == pytest.approx(expected(lambda S: min(call(S, 0.3), 15), 110, 0.2), rel=1e-3)


def test_events_of_one_time_follow_each_other_and_read_anywhere(make):
    """Without any motion, only the events act. The last is at the end."""
    pde = make(
        domain={"x": [0, "2*pi"], "y": [0, "2*pi"]},
        time=1,
        equations="u_t = 0*u_x + 0*u_y",
        initial="sin(x)",
        events=[
            {"time": 0.5, "set": {"u": "at(u, [x + y, y])"}},
            {"time": [0.5, 1], "set": {"u": "2*u_y"}},
        ],
        boundary="periodic",
    )
    assert last_error(solved(pde, points=32), lambda x, y: -4 * np.sin(x + y)) < 1e-6


class Recorder(Monitor):
    def __init__(self):
        self.saved = []

    def step(self, done, figures, progress):
        self.saved.append((figures["t"], copy.deepcopy(progress())))


@pytest.mark.parametrize("count", [2, 6])
def test_an_event_happens_once_wherever_the_solve_is_stopped(make, count):
    pde, recorder = make(**DIVIDEND), Recorder()
    whole = solved(pde, count, points=20, monitor=recorder)
    landing = max(k for k, (t, _) in enumerate(recorder.saved) if t <= -0.4 + 1e-12)
    for _, progress in recorder.saved[landing - 1 : landing + 2]:
        resumed = solved(pde, count, points=20, resume=progress)
        np.testing.assert_array_equal(resumed.values["V"], whole.values["V"])


def test_only_references_that_can_are_chosen(make):
    heat = {"equations": "u_t = laplace(u)", "initial": 1, "boundary": {"value": 0}}
    plane, space = ({"domain": {"x": {"size": d, "range": [-1, 1]}}} | heat for d in (2, 4))
    dose = [{"time": 0.5, "set": {"u": "u + 1"}}]
    assert choose_kind(make(**plane, time=1, events=dose)) == "finite_difference"
    assert choose_kind(make(**space, time=1, events=dose)) == "none"
    assert choose_kind(make(**plane, time="steady")) == "none"
    with pytest.raises(InputError, match="cannot take account of `region`"):
        choose_kind(make(**plane, time=1, region="norm(x) < 1"), "finite_difference")


def test_an_exact_solution_counts_only_within_its_region(make):
    formula = "sqrt(1 - x^2 - y^2)"
    pde = make(
        domain={"x": [-1, 1], "y": [-1, 1]},
        time=1,
        region="x^2 + y^2 < 1",
        equations="u_t = 0*laplace(u)",
        initial=formula,
        exact=formula,
        boundary={"value": 0},
    )
    reference = solve_reference(pde, [0, 1])
    assert 4 * np.sum(reference.weights * reference.values["u"][1]) == pytest.approx(
        2 * np.pi / 3, rel=1e-3
    )
    assert 4 * reference.weights.sum() == pytest.approx(np.pi, rel=1e-2)


def test_weno_slopes_have_order_five_and_keep_to_their_side_of_a_kink():
    errors = []
    for count in (40, 80):
        x, h = np.linspace(0, 2 * np.pi, count, endpoint=False, retstep=True)
        slopes = weno(np.sin(x + h) - np.sin(x), periodic=True)
        errors.append([np.abs(each / h - np.cos(x)).mean() for each in slopes])
    assert np.log2(np.divide(*errors)) == pytest.approx([5, 5], abs=0.4)
    left, right = weno(np.diff(np.abs(np.arange(-6.0, 7))), periodic=False)
    np.testing.assert_allclose(
        [left, right], np.sign(np.add.outer([-0.5, 0.5], np.arange(-6, 7))), atol=1e-6
    )


@pytest.mark.parametrize(
    ("equation", "start", "truth"),
    [
        # Each start has a weak solution that just keeps its kink.
        ("u_t + abs(u_x) = 0", "abs(x)", lambda x: np.maximum(abs(x) - 0.5, 0)),
        ("u_t + u_x^2/2 = 0", "abs(x)", lambda x: np.where(abs(x) < 0.5, x**2, abs(x) - 0.25)),
        ("u_t + abs(u_x) = 0", "-abs(x)", lambda x: -abs(x) - 0.5),
    ],
)
def test_the_viscosity_solution_is_chosen(make, equation, start, truth):
    reference = solved(make(**LINE, time=0.5, equations=equation, initial=start), points=150)
    assert last_error(reference, truth) < min(2e-2, 4 * reference.own_error)


@pytest.mark.slow
def test_braking_before_a_wall(make):
    pde = make(
        domain={"x": [-3, 3], "v": [-3, 3]},
        time=1.5,
        equations="V_t + min(0, v*V_x + 1.5*abs(V_v)) = 0",
        terminal="2 - x",
        boundary="open",
    )

    def clearance(x, v):
        time = np.clip(v / 1.5, 0, 1.5)
        return 2 - x - v * time + 0.75 * time**2

    reference = solved(pde, points=40)
    assert last_error(reference, clearance) < min(3e-3, 2 * reference.own_error)
