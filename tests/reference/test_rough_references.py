"""A reference is right within its own error, or says why there is none."""

import numpy as np
import pytest
from scipy.linalg import eigh_tridiagonal

from nivp.errors import SolverError
from nivp.reference import refinement
from nivp.reference.result import relative_error
from nivp.reference.solve import solve_reference

LINE, SQUARE = {"x": [0, 1]}, {"x": [0, 1], "y": [0, 1]}
K = np.pi * np.arange(1, 4001)


@pytest.fixture(autouse=True)
def little_work(monkeypatch):
    monkeypatch.setattr(refinement, "WORK", (1.5e9,) * 3)


def solved(make, time=0.01, settings=None, **keys):
    pde = make(**{"domain": LINE, "initial": 0, "boundary": {"value": 0}, "time": time} | keys)
    return solve_reference(pde, [0, time], **settings or {})


def check(reference, truth, bound):
    assert relative_error(reference, 1, "u", truth) < 2 * reference.own_error < 2 * bound


@pytest.mark.parametrize(
    ("source", "coefficients"),
    [
        ("1e5*exp(-((x - 0.37)/1e-5)^2)", 2 * np.sqrt(np.pi) * np.sin(0.37 * K)),
        ("where(0.37 < x < 0.3701, 1e4, 0)", 2e4 * (np.cos(0.37 * K) - np.cos(0.3701 * K)) / K),
    ],
)
def test_a_narrow_source_beside_a_broad_solution(make, source, coefficients):
    reference = solved(make, equations=f"u_t = u_xx + {source}", initial="sin(pi*x)")
    (x,) = reference.grid
    mass, centre = (np.sqrt(np.pi), 0.37) if "exp" in source else (1.0, 0.37005)
    steady = mass * np.minimum(x * (1 - centre), centre * (1 - x))
    fading = np.sin(np.outer(x, K)) @ (coefficients * np.exp(-0.01 * K**2) / K**2)
    check(reference, np.exp(-0.01 * np.pi**2) * np.sin(np.pi * x) + steady - fading, 1e-3)


def test_a_narrow_source_across_a_periodic_seam(make):
    source = "u_t = u_xx + exp(-(sin(pi*x)/(pi*1e-4))^2)"
    reference = solved(make, equations=source, boundary="periodic")
    k, mass = 2 * np.pi * np.arange(1, 200), np.sqrt(np.pi) * 1e-4
    (x,) = reference.grid
    fading = np.cos(np.outer(x, k)) @ (2 * np.exp(-0.01 * k**2) / k**2)
    check(reference, mass * (0.01 + (x**2 - x + 1 / 6) / 2 - fading), 1e-3)


@pytest.mark.parametrize(
    "pulse", ["where(0.7 < t < 0.700001, 1e6, 0)", "exp(-1e12*(t - 0.7)^2)*1e6/sqrt(pi)"]
)
def test_a_brief_pulse(make, pulse):
    reference = solved(make, 1, equations=f"u_t = u_xx/pi^2 + sin(pi*x)*{pulse}")
    middle = 0.7 + 5e-7 * ("where" in pulse)
    check(reference, np.exp(middle - 1) * np.sin(np.pi * reference.grid[0]), 1e-5)


@pytest.mark.parametrize("domain", [LINE, SQUARE])
def test_the_flux_is_continuous_where_conductivity_and_capacity_jump(make, domain):
    reference = solved(
        make,
        0.2,
        domain=domain,
        definitions={"k": "where(x < 0.4, 1, 0.1)", "c": "where(x < 0.4, 1, 3)"},
        equations="c*u_t = div(k*grad(u))",
        initial="sin(pi*x)",
        boundary={"all": {"derivative": 0}, "x": {"value": 0}},
    )
    # Linear elements on a far finer grid, solved exactly in time.
    x = np.linspace(0, 1, 2001)
    k, c = (np.where(x[1:] < 0.4001, *pair) for pair in ((1, 0.1), (1, 3)))
    roots = np.sqrt((c[1:] + c[:-1]) / 2)
    rates, modes = eigh_tridiagonal((k[1:] + k[:-1]) / roots**2, -k[1:-1] / roots[1:] / roots[:-1])
    amplitudes = np.exp(-0.2 * 2000**2 * rates) * (modes.T @ (roots * np.sin(np.pi * x[1:-1])))
    truth = np.interp(reference.grid[0], x[1:-1], modes @ amplitudes / roots, 0, 0)
    check(reference, np.multiply.outer(truth, np.ones(reference.weights.shape[1:])), 1e-2)


def test_a_small_round_heater_in_a_plate(make, monkeypatch):
    monkeypatch.setattr(refinement, "WORK", (0, 4e9))
    source = "u_t = laplace(u) + where((x - 0.37)^2 + (y - 0.6)^2 < 0.002^2, 1, 0)"
    reference = solved(make, domain=SQUARE, equations=source, boundary={"derivative": 0})
    heat = np.sum(reference.weights * reference.values["u"][1])
    assert abs(heat / (0.01 * np.pi * 0.002**2) - 1) < reference.own_error < 1


def test_an_even_grid_that_was_asked_for_owns_up_to_what_it_misses(make):
    source = "u_t = u_xx + 1e5*exp(-((x - 0.37)/1e-5)^2)"
    assert solved(make, settings={"points": 30}, equations=source, initial="x").own_error > 0.5


def test_rounding_ends_the_refinement_at_its_best_grid(make, true_error, monkeypatch):
    monkeypatch.setattr(refinement, "WORK", (1e10,))
    operator = "{0}_t + {0}*{0}_x + {0}_xx + {0}_xxxx"
    pde = make(
        domain={"x": [0, "2*pi"]},
        time=1,
        definitions={"s": "sin(x - t) + 0.001*cos(20*x + t)"},
        equations=f"{operator.format('u')} = {operator.format('s')}",
        initial={"u": "s"},
        exact={"u": "s"},
        boundary="periodic",
    )
    reference = solve_reference(pde, [0, 1], kind="finite_difference")
    assert reference.settings["points"][0] < 400
    assert true_error(pde, reference) < reference.own_error < 2e-6


def test_characteristics_cross_a_thin_source(make):
    source = "u_t + u_x = exp(-((x - 0.3)/1e-3)^2)/(1e-3*sqrt(pi))"
    reference = solved(make, 0.5, equations=source, boundary={"x-": {"value": 0}, "x+": "open"})
    (x,), (_, u) = reference.grid, reference.values["u"]
    assert reference.kind == "characteristics"
    np.testing.assert_allclose(u[(x > 0.31) & (x < 0.79)], 1, atol=1e-4)


FOUR = {"domain": {"x": {"size": 4, "range": [0, 1]}}, "boundary": "open", "initial": 1}


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"equations": "u_t = u_xx + sin(1e6*x)"}, "more detail along x"),
        (
            {"domain": SQUARE, "equations": "u_t = laplace(u) + sin(900*x)*sin(900*y)"},
            "needs a grid",
        ),
        (FOUR | {"equations": "u_t = laplace(u) + exp(-1e6*sum((x - 0.3)^2))"}, "too little of"),
        (FOUR | {"equations": "u_t = laplace(u) + where(0.005 < t < 0.005001, 1, 0)"}, "so brief"),
        (
            FOUR
            | {"equations": "u_t = laplace(u)", "initial": "1 + 1e9*exp(-1e6*sum((x - 0.3)^2))"},
            "hardly ever",
        ),
        (
            {
                "equations": ["h_t + (h*u)_x = 0", "(h*u)_t + (h*u^2 + h^2/2)_x = 0"],
                "initial": {"h": "where(0.3 < x < 0.6, 3, 1)", "u": 0},
                "boundary": "periodic",
                "time": 0.05,
            },
            "shock",
        ),
    ],
)
def test_what_cannot_be_resolved_is_refused_with_a_reason(make, keys, reason):
    with pytest.raises(SolverError, match=reason):
        solved(make, **keys)
