"""A terminal problem becomes a forward one in the time -t."""

import numpy as np
import pytest

from nivp.errors import InputError
from nivp.stages.user_time import retimed

X = [np.array([0.2, 0.7])]


@pytest.fixture
def backward(rod):
    def make(**keys):
        own = {"initial": None, "terminal": "sin(pi*x)", "equations": "u_t + u_xx = 0"}
        return rod(**own | keys)

    return make


def test_all_data_are_read_in_the_users_time(backward):
    pde = backward(
        time=[1, 3],
        equations="du/dt + u_xx(x, t) = 2*t + x^2 + 2*t",
        terminal="t^2 + t*x^2",
        exact="t^2 + t*x^2",
        boundary={"value": "t^2 + t*x^2"},
        output_times=[0.5, 2],
    )
    assert pde.notes == ()  # so `exact` solves the equation, and meets both conditions
    assert (pde.start, pde.end, pde.user_span, pde.output_times) == (-3, -1, (1, 3), (2,))
    assert pde.initial["u"](X, pde.start, np) == pytest.approx(9 + 3 * X[0] ** 2)
    assert pde.rate({("u", (0, 0)): 1.0}, X, -2.0, np)["u"] == pytest.approx(-7 - X[0] ** 2)
    assert set(pde.equations[0].split(" + ")) == {"u_t = -u_xx", "4*t", "x^2"}


def test_a_damped_wave_is_well_posed_both_ways(backward):
    wave = "exp(-t)*sin(pi*x)*cos(sqrt(pi^2 - 1)*t)"
    pde = backward(
        equations="u_tt + 2*u_t = u_xx",
        terminal={"u": wave, "u_t": f"diff({wave}, t)"},
        exact={"u": wave},
    )
    assert pde.notes == ()


@pytest.mark.parametrize(
    "keys",
    [
        {"equations": "u_t = 1e-4*u_xx - u_x"},
        {"equations": "u_t + (t - 0.5)*u_xx = 0"},
        {"equations": "u_t = -u_xxxx - u_xx"},
        {"equations": "u_t = (u^2*u_x)_x"},
        {"equations": "u_tt = u_xx + u_xxt", "terminal": {"u": 0, "u_t": 0}},
        {"equations": ["u_t = -u_xx - 2*v_xx", "v_t = -v_xx - u_xx"], "terminal": {"u": 0, "v": 0}},
        {"equations": "u_t = (i + 0.01)*u_xx", "complex": True},
        {
            "domain": {"x": {"size": 8, "range": [0, 1]}},
            "equations": "u_t + laplace(u) + 2.01*u_x2x5 = 0",
            "terminal": 0,
        },
    ],
)
def test_an_ill_posed_direction_is_refused(backward, keys):
    with pytest.raises(InputError, match=r"^terminal: .* ill posed backward"):
        backward(**keys)


@pytest.mark.parametrize(
    "keys",
    [
        {"equations": "u_t = u_xxx + 50*u"},
        {"equations": "u_t = u_xxxx + u_xx"},
        {"equations": "u_t + x^2*u_xx = u_x^2"},
        {"equations": "i*u_t = -u_xx + abs(u)^2*u", "complex": True},
        {"equations": ["u_t = v_x", "v_t = u_x"], "terminal": {"u": 0, "v": 0}},
    ],
)
def test_a_well_posed_one_is_not(backward, keys):
    assert backward(boundary="periodic", **keys).backward


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"initial": 0}, "terminal: it stands in place of `initial`"),
        ({"terminal": "1/(x - 0.5)"}, "^terminal.u: the terminal condition is not finite"),
        ({"equations": "u_tt = u_xx"}, "^terminal: there is no terminal value for u_t"),
        ({"time": [1, 0]}, "let the times rise"),
    ],
)
def test_misuse(backward, keys, message):
    with pytest.raises(InputError, match=message):
        backward(**keys)


def test_a_built_in_can_be_turned_round(builtin):
    pde = builtin("advection2d", terminal=0)
    assert pde.backward
    assert not pde.exact


def test_sentences_name_the_users_time(backward):
    text = "t = -0.25: at t = 1e-05, not t = 0 or t = -0. The start = -1."
    wanted = "t = 0.25: at t = -1e-05, not t = 0 or t = 0. The start = -1."
    assert retimed(backward(), text) == wanted
