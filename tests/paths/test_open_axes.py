from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pytest

from nivp.paths.axes import OpenAxis, open_axes
from nivp.paths.coordinates import Coordinate
from nivp.paths.diffusion import diffusion_of, has_paths
from nivp.problem import spec
from nivp.problem.build import build


def built(equations, domain, start="1", **keys):
    problem = {"domain": domain, "time": 1, "equations": equations, "boundary": "open"}
    problem |= {} if "terminal" in keys else {"initial": start}
    return build(spec.resolve(problem | keys, Path.cwd()), check=False)


@pytest.mark.parametrize("xp", [np, jnp])
@pytest.mark.parametrize("rho", ["0.6", "0.5*sin(x)"])
def test_the_noise_has_the_covariance_of_the_equation(rho, xp):
    equation = f"u_t = x^2*u_xx + 2*({rho})*x*y*u_xy + 4*y^2*u_yy + y*u_x - 3*u"
    diffusion = diffusion_of(built(equation, {"x": [1, 2], "y": [1, 3]}))
    points = np.random.default_rng(0).uniform(1, 2, (5, 2))
    found = diffusion.coefficients({}, xp.asarray(points), 0.0, xp)
    sigma = np.asarray(found.noise(xp.asarray(np.eye(2))[:, None, :])).transpose(1, 2, 0)
    x, y = points.T
    mixed = 2 * x * y * (0.6 if rho == "0.6" else 0.5 * np.sin(x))
    wanted = np.array([[2 * x**2, mixed], [mixed, 8 * y**2]]).transpose(2, 0, 1)
    np.testing.assert_allclose(sigma @ sigma.transpose(0, 2, 1), wanted, rtol=1e-5)
    np.testing.assert_allclose(found.drift, np.c_[y, 0 * y], rtol=1e-6)
    np.testing.assert_allclose(found.reaction, -3)
    assert (diffusion.constant_root is not None) == (rho == "0.6")


@pytest.mark.parametrize("equation", ["u_tt = u_xx", "u_t = u_xxx", "u_t = -u_xxxx"])
def test_waves_and_dispersion_have_no_paths(equation):
    start = {"u": "exp(-x^2)"} | ({"u_t": 0} if "tt" in equation else {})
    pde = built(equation, {"x": [-1, 1]}, start)
    assert not has_paths(pde)
    assert open_axes(pde) is None


def test_the_reach_of_brownian_motion_is_its_drift_and_its_deviations():
    [axis] = open_axes(built("u_t = 2*u_xx + 3*u_x", {"x": [-1, 1]}))
    assert axis.ends == (None, None)
    assert axis.place(1, 6) == pytest.approx(1 + 3 + 6 * 2, rel=0.15)
    assert axis.place(0, 6) == pytest.approx(-1 + 3 - 6 * 2, rel=0.25)
    assert axis.weight(np.array([0.0, 3.9])) == pytest.approx(1)
    assert axis.deviations(np.array(axis.extent(1e-6))) == pytest.approx(5.26, rel=0.05)
    assert OpenAxis.from_tree(axis.tree()) == axis


@pytest.mark.parametrize(
    ("equation", "box", "start", "ends", "coordinate"),
    [
        ("u_t = x^2*u_xx", [1, 2], "x", (0, None), Coordinate(0.0)),
        ("u_t = (x + 3)^2*u_xx", [1, 2], "x", (-3, None), Coordinate(-3.0)),
        ("u_t = x^2*u_xx", [0, 2], "x", (0, None), Coordinate(-0.5)),
        ("u_t = x*u_xx + (1 - x)*u_x", [1, 2], "x", (0, None), Coordinate()),
        ("u_t = x*(1 - x)*u_xx", [0.2, 0.4], "x", (0, 1), Coordinate()),
        ("u_t = (x*(1 - x))^2*u_xx", [0.2, 0.4], "x", (0, 1), Coordinate(0.0, 1.0)),
        ("u_t = -u_x^2/u_xx", [1, 2], "-1/x^2", (0, None), Coordinate(0.0)),
        ("u_t = u_xx + u_x/x", [1, 2], "x", (0, None), Coordinate()),
        ("u_t = (2 + sin(x))*u_xx", [1, 2], "x", (None, None), Coordinate()),
    ],
)
def test_an_axis_ends_where_its_noise_vanishes_or_at_a_pole(equation, box, start, ends, coordinate):
    [axis] = open_axes(built(equation, {"x": box}, start))
    assert (axis.ends, axis.coordinate) == (ends, coordinate)


def test_a_short_pulse_of_drift_is_not_stepped_over():
    equation = "u_t = where(0.5 < t < 0.501, 5000, 0)*u_x"
    [axis] = open_axes(built(equation, {"x": [0, 1]}, "x"))
    assert axis.place(1, 0) == pytest.approx(6)


@pytest.mark.parametrize("own", [Coordinate(0.0), Coordinate(None, 3.0), Coordinate(0.0, 3.0)])
def test_a_coordinate_has_its_inverse_and_its_derivatives(own):
    x, h = np.linspace(0.5, 2.5, 7), 1e-4
    np.testing.assert_allclose(own.inverse(own(x)), x)
    np.testing.assert_allclose(own.slope(x), (own(x + h) - own(x - h)) / (2 * h), rtol=1e-6)
    bend = (own(x + h) - 2 * own(x) + own(x - h)) / h**2
    np.testing.assert_allclose(own.curvature(x), bend, atol=1e-5)
