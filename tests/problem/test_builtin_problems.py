"""The built-ins against their published definitions, written out again in NumPy."""

from pathlib import Path

import numpy as np
import pytest

from nivp.problem.analysis.probes import at_points, scatter
from nivp.problem.catalog import builtins
from nivp.problem.spec import resolve

PI = np.pi


def laplacian(d, x):
    return sum(d(k, k) for k in range(len(x)))


def trap(centre):
    def rate(d, x, t):
        drift, size = centre(t) - x + (x.mean(axis=0) - x) / 4, len(x)
        carried = sum(drift[k] * d(k) for k in range(size))
        return 0.01 * laplacian(d, x) - carried + (1.25 * size - 0.25) * d()

    return rate


def vlasov(d, x, t):
    field = -2 * x[:3] * np.exp(-np.sum(x[:3] ** 2, axis=0))
    return -sum(x[3 + k] * d(k) + field[k] * d(3 + k) for k in range(3))


def schwarzschild(d, x, t):
    offset = x - np.array([[-2.0], [0], [0]])
    r = np.linalg.norm(offset, axis=0)
    n = offset / r
    radial = sum(n[i] * n[j] * d(*sorted((i, j))) for i, j in np.ndindex(3, 3))
    return (1 - 1 / r) * (laplacian(d, x) - radial / r - sum(n[k] * d(k) for k in range(3)) / r**2)


def bell(x, centre, width):
    return np.exp(-np.sum((x.T - centre) ** 2, axis=1) / (2 * width**2))


def allen_cahn_start(x):
    bumps = [(-1, 23.5, PI / 2), (1, 27, 4.2), (1, 38, 5.4)]
    return np.tanh(2 * np.sin(x[0])) / 3 + sum(
        sign * np.exp(-a * (x[0] - c) ** 2) for sign, a, c in bumps
    )


def two_solitons(x):
    k = np.array([[0], [1], [5**0.5], [1 + 5**0.5]])
    weights = np.exp([[0], [0], [10.73], [10.73]])
    weights[3] *= ((1 - 5**0.5) / (1 + 5**0.5)) ** 2
    f, slope, bend = (np.sum(k**n * weights * np.exp(k * x[0]), axis=0) for n in range(3))
    return 2 * (bend / f - (slope / f) ** 2)


def shell(x):
    r = np.linalg.norm(x, axis=0)
    return 2 * (0.25 - r) ** 2 * np.exp(-200 * (0.25 - r) ** 2) / r


def parabolas(x):
    return np.prod(0.75 * (1 - x**2), axis=0)


# name: (dimension, low, high, sides, start time, end time), rate, start
DEFINITIONS = {
    "advection2d": (
        (2, -1, 1, "walls", 0, 0.25),
        lambda d, x, t: d(0) + d(1),
        lambda x: bell(x, 0, 0.05),
    ),
    "wave2d": (
        (2, -1, 1, "walls", 0, 1),
        lambda d, x, t: laplacian(d, x),
        lambda x: bell(x, [0.3, -0.2], 0.15),
    ),
    "wave3d": ((3, -1, 1, "walls", 0.25, 0.75), lambda d, x, t: laplacian(d, x), shell),
    "wave_maps": (
        (3, -1, 1, "walls", 0, 0.5),
        schwarzschild,
        lambda x: bell(x, 0, 0.15) * np.cos(3 * PI * x[1]),
    ),
    "vlasov6d": (
        (6, -1, 1, "open", 0, 0.5),
        vlasov,
        lambda x: bell(x, 0, 0.3) / (2 * PI * 0.09) ** 3,
    ),
    "fokker_planck8d": ((8, -1, 1, "walls", 0, 0.5), trap(lambda t: 0.2), parabolas),
    "fokker_planck20d": ((20, -1, 1, "walls", 0, 0.5), trap(lambda t: 0.2), parabolas),
    "allen_cahn1d": (
        (1, 0, 2 * PI, "periodic", 0, 4),
        lambda d, x, t: 0.005 * d(0, 0) + d() - d() ** 3,
        allen_cahn_start,
    ),
    "burgers1d": (
        (1, -1, 1, "periodic", 0, 4),
        lambda d, x, t: 0.001 * d(0, 0) - d() * d(0),
        lambda x: (1 - x[0] ** 2) * np.exp(-30 * (x[0] + 0.5) ** 2),
    ),
    "kdv1d": (
        (1, -20, 40, "periodic", 0, 4),
        lambda d, x, t: -6 * d() * d(0) - d(0, 0, 0),
        two_solitons,
    ),
    "heat2d": (
        (2, 0, 2 * PI, "periodic", 0, 4),
        lambda d, x, t: 0.1 * laplacian(d, x),
        lambda x: np.cosh(3 * np.sin(x[0])) * np.sinh(np.sin(x[1])) / 25,
    ),
    "trap8d": (
        (8, -1, 5, "open", 0, 2),
        trap(lambda t: 1.25 * (np.sin(PI * t) + 1.5)),
        lambda x: bell(x, np.linspace(0.9, 3, 8), 0.1**0.5) / (0.2 * PI) ** 4,
    ),
}


def random_partials(pde, count):
    rng = np.random.default_rng(0)
    partials = {partial: rng.normal(size=count) for partial in pde.partials}
    return partials, lambda *axes: partials["u", axes]


def test_every_builtin_is_defined_here():
    assert set(builtins()) == set(DEFINITIONS)


@pytest.mark.parametrize("name", DEFINITIONS)
def test_definition(builtin, name):
    (dimension, low, high, sides, start, end), rate, initial = DEFINITIONS[name]
    pde = builtin(name)
    assert pde.notes == ()  # among them, that `exact` solves the equation
    assert (pde.dimension, pde.start, pde.end) == (dimension, start, end)
    assert {(a.low, a.high, a.periodic) for a in pde.axes} == {(low, high, sides == "periodic")}
    found = {tuple((c.weights, c.homogeneous) for c in s) for pair in pde.sides["u"] for s in pair}
    assert found == {(((1.0,), True),) if sides == "walls" else ()}
    x = scatter(pde.axes, 500)[:, 1:]
    partials, d = random_partials(pde, x.shape[1])
    rates = pde.rate(partials, list(x), 0.3, np)
    np.testing.assert_allclose(rates[pde.fields[-1]], rate(d, x, 0.3), atol=1e-11)
    expected = initial(x)
    found = at_points(pde.initial["u"], list(x), pde.start)
    np.testing.assert_allclose(found, expected, rtol=1e-8, atol=1e-8 * expected.max())
    visible = np.abs(found) > 1e-200
    level = at_points(pde.log_initial["u"], list(x), pde.start)
    np.testing.assert_allclose(level[visible], np.log(np.abs(found[visible])), atol=1e-6)
    resolved = resolve(name, Path())
    assert resolve(resolved, Path("elsewhere")) == resolved


@pytest.mark.parametrize(
    ("name", "point", "value"),
    [
        ("wave3d", [0.68, 0, 0], 0.005409),
        ("kdv1d", [2], 0.209987),
        ("kdv1d", [17], 0.974274),
        ("advection2d", [-0.25, -0.25], 1),
    ],
)
def test_exact_values_at_the_end(builtin, name, point, value):
    pde = builtin(name)
    assert pde.exact["u"](point, pde.end, np) == pytest.approx(value, abs=6e-7)


def test_the_trap_ends_with_its_known_moments(builtin):
    mean = np.linspace(1.486573, 1.658952, 8)
    covariance = 0.00037856 + (0.00899846 - 0.00037856) * np.eye(8)
    offsets = 0.1 * np.random.default_rng(0).normal(size=(8, 20))
    distance = np.sum(offsets * np.linalg.solve(covariance, offsets), axis=0)
    density = np.exp(-distance / 2) / np.sqrt(np.linalg.det(2 * PI * covariance))
    found = builtin("trap8d").exact["u"](list(mean[:, None] + offsets), 2.0, np)
    np.testing.assert_allclose(found, density, rtol=2e-4)


def test_wave_maps_is_regular_where_the_horizon_touches_the_box(builtin):
    pde = builtin("wave_maps")
    x = np.array([[-1, -1, -1, -1 + 1e-6], [0, 1e-5, 1e-2, 0], [0, 0, 0, 0]])
    partials, d = random_partials(pde, 4)
    found = pde.rate(partials, list(x), 0.0, np)["u_t"]
    np.testing.assert_allclose(found, schwarzschild(d, x, 0.0), atol=1e-6)
    assert pde.output_times == (0.36,)


def test_another_metric_with_time_in_it(builtin):
    """An expanding universe, with the scale factor exp(t): u_tt + 3 u_t = exp(-2t) Δu."""
    metric = "diag([-1, exp(2*t), exp(2*t), exp(2*t)])"
    pde = builtin("wave_maps", definitions={"metric": metric})
    partials, d = random_partials(pde, 5)
    x = scatter(pde.axes, 5)
    expected = np.exp(-0.6) * laplacian(d, x) - 3 * partials["u_t", ()]
    np.testing.assert_allclose(pde.rate(partials, list(x), 0.3, np)["u_t"], expected)
    assert pde.linear and not pde.autonomous


def test_a_metric_that_mixes_space_and_time(rod):
    """Sound in a flow of speed 0.5: (∂t + 0.5 ∂x)² u = u_xx."""
    pde = rod(
        equations="dalembert(u, g) = 0",
        constants={"g": [[-0.75, -0.5], [-0.5, 1]]},
        initial={"u": 0, "u_t": 0},
    )
    partials = {("u", (0, 0)): 2.0, ("u_t", (0,)): 7.0, ("u_t", ()): 0.0}
    assert pde.rate(partials, [0.0], 0.0, np)["u_t"] == pytest.approx(0.75 * 2 - 7)


def test_base_keeps_what_is_not_changed(builtin):
    pde = builtin("wave3d", time=0.5, constants={"sharpness": 300})
    assert (pde.start, pde.end, bool(pde.exact)) == (0.25, 0.5, True)
    assert builtin("fokker_planck8d", domain={"x": {"size": 2}}).dimension == 2
    assert not builtin("advection2d", initial="0").exact


def test_an_exact_solution_that_has_run_into_a_wall_is_reported(builtin):
    assert "`exact` breaks the condition on u" in builtin("wave3d", time=1.1).notes[0]
    assert not builtin("wave3d", time=1.1, exact=None).exact
