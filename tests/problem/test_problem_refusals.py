"""Bad problems are refused with the key and the cause."""

import pytest

from nivp.errors import InputError


def chain(link, length):
    return {"f0": "x + u"} | {f"f{i + 1}": link.replace("#", f"f{i}") for i in range(length)}


@pytest.mark.parametrize(
    ("equation", "message"),
    [
        ("u_t = nu*u_xx", "undefined name 'nu'"),
        ("u_t = uxx", "Did you mean u_xx"),
        ("u_t = xu_x", r"Did you mean x\*u_x"),
        ("u_t = u_yy", "along x, t"),
        ("u_t = (u)_y", "not a derivative"),
        ("i*u_t = u_xx", "real and imaginary"),
        ("u_t = sine(x)", "Did you mean 'sin"),
        ("u_t = sin 2*x", "argument of sin is unclear"),
        ("u_t = sin x u", "argument of sin is unclear"),
        ("u_t = sin^-1(x)", "asin"),
        ("u_t = 1/2 u", "ambiguous"),
        ("u_t = u(1 - u)", r"write u\*\("),
        ("u_t = u - mean(u)", "never over the box"),
        ("u_t = 0,5*u", "decimal comma"),
        ("u_t + u_x", "no '='"),
        ("u_xx = 1", "no time derivative"),
        ("u_t^2 = u", "linear in u_t"),
        ("u_t - u_xxt = u_x", "mixes space"),
        ("u_ttt = u", "order 3 in time"),
        ("u_t = grad([u, u])", "expected a scalar"),
        ("u_t = laplace(where(x < 0.5, 1, 2)*u)", "jumps twice"),
        ("u_t = (where(x < 0.5, 1, 2)*u)_x", "nothing diffuses"),
        ("u_t = ((where(x < 0.5, 1, 2)*u_x)_x)^2", "linear in the derivative of a flux"),
        ("u_t = log(u - 2)", "not finite at x ="),
        (["u_t = 1", "u_t = 2"], "2 equations for 1 field"),
        ("u_t = __import__('os')", "unexpected character"),
        ("u_t = u.real", "unexpected character"),
        ("u_t = u_xxxxx", "limit of order 4"),
        ("u_t = u^9999", "limit of 1000"),
        ("u_t = 9^9^9^9", "limit of 1e308"),
        pytest.param("u_t = " + "(" * 999 + "u" + ")" * 999, "limit of 40", id="brackets"),
        pytest.param("u_t = " + "u + " * 9999 + "u", "limit of 20,000", id="length"),
    ],
)
def test_equations(rod, equation, message):
    with pytest.raises(InputError, match=f"^equations.*{message}"):
        rod(equations=equation)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"equation": "u_t = 1"}, "unknown key 'equation'. Did you mean 'equations'"),
        ({"base": "wave2"}, "Did you mean 'wave2d'"),
        ({"initial": None}, "initial: it is missing"),
        ({"initial": {"v": 0}}, "no initial value for u"),
        ({"initial": {"u": 0, "v": 0}}, "'v' has an initial value but no equation"),
        ({"initial": {"u": 0, "u_t": 0}}, "initial.u_t: it would be ignored"),
        ({"equations": "u_tt = u_xx"}, "no initial value for u_t"),
        ({"initial": "u"}, "depends on itself"),
        ({"initial": "1/(x - 0.5)"}, "initial.u: the initial condition is not finite at x = 0.5"),
        ({"initial": "log(x)"}, "not finite at x = 0"),
        ({"initial": "sqrt(x)", "boundary": "open"}, "beyond an open face"),
        ({"initial": "start.csv"}, r"\.nc or \.npy"),
        ({"initial": "x - 0.5", "positive": True}, "positive: u starts at -0.5"),
        ({"domain": {"x": [1, 1]}}, "domain.x: .* is empty"),
        ({"domain": {"x": [0, "inf"]}}, "`open`"),
        ({"domain": {"x": {"size": 1e9, "range": [0, 1]}}}, "from 1 to 200"),
        ({"time": 0}, "time: .* is empty"),
        ({"time": "1 h"}, "without a unit"),
        ({"constants": {"a": "b", "b": "a"}}, "a -> b -> a"),
        ({"constants": {"a": "x"}}, "constants.a: .* Move it to definitions"),
        ({"constants": {"x": 1}}, "already used"),
        ({"definitions": {"f": "x"}, "equations": "u_t = f(t)"}, "takes no arguments"),
        ({"definitions": chain("sin(#)", 500), "equations": "u_t = f500"}, "nested"),
        ({"definitions": {"A": "eye(200) + x"}, "equations": "u_t = sum(A@A)"}, "limit of 200,000"),
        ({"exact": "u"}, "exact.u: .* without fields"),
        ({"integrals": {"mass": "v"}}, "integrals.mass: undefined name 'v'"),
        ({"units": {"v": "K"}}, "units: unknown name 'v'"),
        ({"boundary": {"x-": {"value": 0}}}, r"face x\+ has no condition for u"),
        ({"boundary": {"x-": "periodic", "x+": {"value": 0}}}, "half periodic"),
        ({"boundary": {"left": {"value": 0}}}, "Did you mean x-"),
        ({"boundary": {"x": 0}}, "boundary.x: '0' is not a condition"),
        ({"boundary": {"x": "open", "x-": "open", "x+": "open"}}, "boundary.x: .* ignored"),
        ({"boundary": {"value": 0, "derivative": 0}}, "takes one condition"),
        ({"boundary": {"value": "u"}}, "use robin"),
        ({"boundary": {"value": "1/t"}}, "at x- is not finite"),
        ({"boundary": {"robin": {"a": 0, "b": 0}}}, "both zero"),
        ({"boundary": {"robin": {"a": 1, "b": "t - 0.5"}}}, "nowhere zero"),
    ],
)
def test_other_keys(rod, keys, message):
    with pytest.raises(InputError, match=message):
        rod(**keys)


def test_definitions_that_double_at_each_level_stay_cheap(rod):
    pde = rod(definitions=chain("sin(#) + cos(#)", 40), equations="u_t = diff(f40, x)")
    assert pde.partials == (("u", ()), ("u", (0,)))
