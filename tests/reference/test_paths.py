import numpy as np
import pytest
from scipy.special import ndtr

from nivp.errors import InputError
from nivp.reference.kinds import choose_kind
from nivp.reference.path_equation import PathEquation
from nivp.reference.result import norm, relative_error
from nivp.reference.solve import reference_at, solve_reference

FOUR = {"x": {"size": 4, "range": [0, 1]}}


@pytest.mark.parametrize(
    ("equation", "boundary", "kind"),
    [
        ("u_t = sum(grad(u)) + u", "open", "characteristics"),
        ("u_t = sum(grad(u))", {"derivative": 0}, "none"),
        ("u_t = laplace(u) + x[0]", {"value": 0}, "feynman_kac"),
        ("u_t = (x[0] - 0.5)*laplace(u)", "periodic", "none"),
        ("u_t = laplace(u) + u^2", "periodic", "none"),
    ],
)
def test_the_kind_follows_the_equation(make, equation, boundary, kind):
    pde = make(domain=FOUR, time=1, equations=equation, initial={"u": 1}, boundary=boundary)
    assert choose_kind(pde, "auto") == kind
    with pytest.raises(InputError, match=f"reference.kind: finite_difference .* auto, {kind}"):
        choose_kind(pde, "finite_difference")


def test_characteristics_with_inflow_growth_a_source_and_a_periodic_axis(make, true_error):
    operator = "(1 + x*t)*{0}_x + cos(3*x)*{0}_y - x*{0}"
    pde = make(
        domain={"x": [0, 1], "y": [0, "2*pi"]},
        time=0.6,
        definitions={"s": "sin(2*x + y - t) + t"},
        equations=f"u_t + {operator.format('u')} = s_t + {operator.format('s')}",
        initial={"u": "s + where(x < 0, 5, 0)"},
        boundary={"x-": {"value": "s"}, "x+": {"value": 7}, "y": "periodic"},
        exact={"u": "s"},
    )
    reference = solve_reference(pde, [0, 0.6], kind="characteristics", points=20)
    assert true_error(pde, reference) < 1e-8


@pytest.mark.parametrize(
    "name", ["value_1d", "robin_1d", "open_1d", pytest.param("mixed_2d", marks=pytest.mark.slow)]
)
def test_feynman_kac_meets_each_kind_of_side(make, true_error, name):
    pde = make(f"boundaries/{name}", time=0.2)
    reference = solve_reference(pde, [0, 0.2], kind="feynman_kac", points=8, paths=1024)
    assert true_error(pde, reference) < min(1e-2, 3 * reference.own_error)


def test_feynman_kac_with_a_diffusivity_that_varies(make):
    pde = make(
        domain={"x": [0, 1]},
        time=0.3,
        equations="u_t = div(0.1*(1.5 + sin(2*pi*x))*grad(u)) + x*u",
        initial={"u": "sin(pi*x)"},
        boundary={"value": 0},
    )
    paths = solve_reference(pde, [0, 0.3], kind="feynman_kac", points=9, paths=1024)
    grid = reference_at(pde, solve_reference(pde, [0, 0.3]), paths.grid[0])["u"]
    assert relative_error(paths, 1, "u", grid[1]) < min(1e-2, 3 * paths.own_error)


@pytest.mark.slow
def test_one_step_takes_correlated_prices_exactly(make):
    """The geometric mean of twelve prices is one price with a lower volatility."""
    size, sigma, rho = 12, 0.5, 0.4
    pde = make(
        domain={"S": {"size": size, "range": [80, 120]}},
        time=2,
        constants={"C": (rho + (1 - rho) * np.eye(size)).tolist()},
        equations=f"V_t + generator(V, 0*S, diag({sigma}*S) @ cholesky(C)) = 0",
        terminal="max(exp(mean(log(S))) - 100, 0)",
        boundary="open",
    )
    reference = solve_reference(pde, [pde.end], points=8, paths=4096)
    spread = sigma * np.sqrt(2 * (rho + (1 - rho) / size))
    forward = np.exp(np.log(reference.points[0]).mean(axis=1) - sigma**2 + spread**2 / 2)
    d = np.log(forward / 100) / spread + spread / 2
    truth = forward * ndtr(d) - 100 * ndtr(d - spread)
    assert reference.settings["steps"] == 1
    assert relative_error(reference, 0, "V", truth) < min(5e-3, 3 * reference.own_error)


@pytest.mark.parametrize("bend", [0, 0.1])
def test_a_dense_drift_is_taken_as_a_matrix_only_if_it_is_affine(make, bend):
    matrix = np.random.default_rng(0).standard_normal((10, 10))
    pde = make(
        domain={"x": {"size": 10, "range": [-1, 2]}},
        time=1,
        constants={"A": matrix.tolist()},
        equations=f"u_t = generator(u, A @ x + 1 + {bend}*x^2, 0.3) - 2*u",
        initial="x @ x",
        boundary="open",
    )
    equation, x = PathEquation(pde), np.linspace(-5, 5, 30).reshape(10, 3)
    found = equation.coefficients(x, 0.5)
    assert (equation.dense_drift is None) == bool(bend)
    np.testing.assert_allclose(found.drift.T, matrix @ x + 1 + bend * x**2, atol=1e-11)
    np.testing.assert_allclose(found.volatility, 0.3)
    np.testing.assert_allclose(found.reaction, -2)


def test_the_standard_error_is_the_size_of_the_error(make):
    pde = make("trap8d", domain={"x": {"size": 4}}, time=0.1)
    reference = solve_reference(pde, [0.1], kind="feynman_kac", points=128, paths=256)
    weights, truth = reference.weights[0], pde.exact["u"](list(reference.points[0].T), 0.1, np)
    miss = norm(weights, reference.values["u"][0] - truth)
    assert 0.5 < miss / norm(weights, reference.standard_error["u"][0]) < 2


def test_scattered_points_estimate_the_uniform_measure(make):
    reference = solve_reference(make("trap8d"), [0, 2])
    # The square of a normal density integrates to 1/√det(4πΣ), and the box has volume 6⁸.
    along, across = 0.00899846 + 7 * 0.00037856, 0.00899846 - 0.00037856
    expected = ((4 * np.pi) ** 8 * along * across**7) ** -0.5 / 6**8
    found = norm(reference.weights[1], reference.values["u"][1]) ** 2
    assert found == pytest.approx(expected, rel=0.05)
    assert relative_error(reference, 1, "u", 1.01 * reference.values["u"][1]) == pytest.approx(0.01)


def test_a_field_at_rest_is_judged_by_its_later_size(make):
    pde = make(
        domain={"x": [0, "pi"]},
        time="pi/2",
        equations="u_tt = u_xx",
        initial={"u": "sin(x)", "u_t": 0},
        boundary={"value": 0},
        exact={"u": "cos(t)*sin(x)"},
    )
    reference = solve_reference(pde, [0, pde.end])
    small = 1e-3 * np.sin(reference.grid[0])
    assert relative_error(reference, 0, "u_t", small) == pytest.approx(1e-3)
    assert relative_error(reference, 1, "u", small) == pytest.approx(1e-3)
