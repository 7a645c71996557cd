"""The feature finder, on data whose features are known."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.special import roots_legendre

from nivp.problem.analysis.features import find_features
from nivp.problem.analysis.features.intervals import Ranges
from nivp.problem.language.elementary import ARGUMENT_COUNTS, COMPARISONS, apply
from nivp.problem.language.program import formula
from nivp.problem.language.trees import variable

SQUARE = {"x": [0, 1], "y": [0, 1]}


@pytest.fixture
def source(rod):
    def features(text, **keys):
        pde = rod(check=False, equations=f"u_t = u_xx + {text}", **keys)
        return find_features(pde, ["equations"])

    return features


@pytest.mark.parametrize("name", sorted({*ARGUMENT_COUNTS, *COMPARISONS}))
def test_a_range_holds_every_value(name):
    rng, count = np.random.default_rng(0), (ARGUMENT_COUNTS | {"min": 2, "max": 2}).get(name, 2)
    tree = apply(name, *map(variable, range(count)))
    low = rng.normal(0, 1 if name == "atanh" else 2, (count, 300))
    high = low + 10 ** rng.uniform(-2, 1, low.shape)
    least, most = Ranges(dict(enumerate(zip(low, high, strict=True))))(tree)
    values = formula(tree)(list(rng.uniform(low, high, (50, *low.shape)).swapaxes(0, 1)), 0.0, np)
    assert not np.any((values < least - 1e-12) | (values > most + 1e-12))
    assert np.isfinite([least, most]).all(axis=0).mean() > 0.3


def test_jumps_and_kinks_in_each_part(rod):
    pde = rod(
        equations="u_t = u_xx + sign(sin(10*x)) + max(u, 0)",
        initial="max(x - 0.3, 0)",
        boundary={"value": "where(0.42 < t < 0.420001, 1, 0) + abs(t - 0.9)"},
    )
    found = find_features(pde)
    assert np.allclose(found.axes[0].jumps, np.pi / 10 * np.arange(1, 4), rtol=1e-11)
    assert found.axes[0].kinks == (0.3,) and found.time.kinks == (0.9,)
    assert found.time.jumps == (0.42, 0.420001) and not found.opaque
    assert find_features(pde, ["initial"]).axes[0].breaks == (0.3,)


@pytest.mark.parametrize(
    "shape",
    [
        "exp(-S^2)",
        "2^(-S^2)",
        "sech(S)^2",
        "1/cosh(S)^2",
        "1/(1 + S^2)^2",
        "exp(-abs(S))",
        "exp(-S^2)*cos(9*S)^2",
        "max(1 - S^2, 0)",
        "exp(-S^4)",
        "1/(1 + exp(S - 2)) - 1/(1 + exp(S + 2))",
        "erf(S + 1) - erf(S - 1)",
    ],
)
def test_the_cells_integrate_a_peak_of_any_width(rod, shape):
    def integral(pde):
        edges, (roots, weights) = find_features(pde).axes[0].edges, roots_legendre(12)
        nodes = edges[:-1, None] + np.diff(edges)[:, None] * (roots + 1) / 2
        assert len(edges) < 150
        return np.diff(edges) @ pde.initial["u"]([nodes], 0.0, np) @ weights / 2

    s = np.linspace(-200, 200, 400_001)
    true = np.trapezoid(
        rod(check=False, initial=shape.replace("S", "x")).initial["u"]([s], 0, np), s
    )
    for width in (1e-3, 1e-7):
        pde = rod(check=False, initial=shape.replace("S", f"((x - 0.3217)/{width})"))
        assert integral(pde) == pytest.approx(width * true, rel=1e-5)


def test_a_peak_that_travels_keeps_its_width(source):
    found = source("exp(-((x - 0.2 - 0.5*t)/0.003)^2)")
    [peak] = found.axes[0].narrow
    assert 0.17 < peak.low < 0.2 and 0.7 < peak.high < 0.73 and 0.001 < peak.width < 0.009
    assert np.diff(found.time.edges).max() < 0.02


def test_wavelengths_in_space_and_time(source):
    found = source("cos(64*pi*x)*sin(50*t) + where(x > 2, sin(1e4*x), 0)")
    assert found.axes[0].wavelength == pytest.approx(1 / 32) and found.axes[0].complete
    assert found.time.wavelength == pytest.approx(2 * np.pi / 50)
    assert not source("sin(1e6*x)").axes[0].complete


def test_a_disc_is_oblique_and_a_square_is_not(source):
    disc = source("where((x - 0.3)^2 + (y - 0.6)^2 < 1e-6, 1, 0)", domain=SQUARE).axes[1]
    assert np.allclose(disc.oblique_jumps, [(0.599, 0.601)]) and not disc.jumps
    square = source("where(max(abs(x - 0.3), abs(y - 0.6)) < 0.01, 1, 0)", domain=SQUARE).axes[1]
    assert square.breaks == square.jumps == (0.59, 0.61)


def test_a_python_function_is_named(rod):
    def heater(x):
        return jnp.exp(-(x**2))

    pde = rod(definitions={"q": heater}, equations="u_t = u_xx + q_x")
    assert find_features(pde).opaque == ("heater",)


def test_a_hundred_dimensions(rod):
    box = {"x": {"size": 100, "range": [0, 1]}}
    pde = rod(
        check=False, domain=box, equations="u_t = laplace(u)", initial="exp(-1e6*norm(x - 0.3)^2)"
    )
    for axis in find_features(pde).axes:
        [peak] = axis.narrow
        assert 0.29 < peak.low < 0.3 < peak.high < 0.31 and 3e-4 < peak.width < 3e-3
