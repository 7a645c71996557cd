import numpy as np
import pytest

from nivp.errors import InputError

SQUARE = {"x": [0, 1], "y": [0, 2]}


def stated(pde, field, axis, side, x=(0.3, 0.4), t=0.5):
    return [(c.weights, float(c.value(x, t, np))) for c in pde.sides[field][axis][side]]


def test_every_kind_on_one_box(rod):
    boundary = {
        "x-": {"derivative": "y + t"},
        "x+": {"Robin": {"A": 2, "b": 3, "value": "x*y"}},
        "y-": {"VALUE": "x + y"},
        "all": "Open",
    }
    pde = rod(domain=SQUARE, equations="u_t = 0.01*Δu", boundary=boundary)
    assert stated(pde, "u", 0, 0) == [((0, 1), -0.9)]  # the outward normal is -x
    assert stated(pde, "u", 0, 1) == [((2, 3), 0.4)]
    assert stated(pde, "u", 1, 0) == [((1,), 0.3)]
    assert pde.is_open("u", 1, 1) and not pde.autonomous


def test_robin_on_a_low_side_follows_the_outward_normal(rod):
    pde = rod(boundary={"robin": {"a": 2, "b": 3, "value": 1}})
    assert stated(pde, "u", 0, 0, [0]) == [((2, -3), 1)]


def test_a_fields_own_condition_wins(rod):
    pde = rod(
        domain=SQUARE,
        equations=["u_t = Δu", "v_t = Δv"],
        initial={"u": 0, "v": 0},
        boundary={"x": {"value": 1}, "y": "periodic", "v": {"x+": {"derivative": 2}}},
    )
    assert [axis.periodic for axis in pde.axes] == [False, True]
    assert stated(pde, "u", 0, 1) == stated(pde, "v", 0, 0) == [((1,), 1)]
    assert stated(pde, "v", 0, 1) == [((0, 1), 2)]


def test_a_field_may_flow_out_but_not_in_where_another_ends(rod):
    keys = {"equations": ["u_t = u_xx", "c_t + c_x = u"], "initial": {"u": 0, "c": 0}}
    pde = rod(**keys, boundary={"all": {"value": 0}, "c": {"x+": "open"}})
    assert pde.is_open("c", 0, 1) and not pde.is_open("u", 0, 1)
    with pytest.raises(InputError, match="c flows in through x-"):
        rod(**keys, boundary={"all": {"value": 0}, "c": {"x-": "open"}})


def test_components_of_a_vector_coordinate(rod):
    pde = rod(
        domain={"x": {"size": 2, "range": [0, 1]}},
        equations="u_t = laplace(u)",
        initial=0,
        boundary={"x": {"value": 0}, "x[1]+": {"value": "t*x[0]"}},
    )
    assert stated(pde, "u", 1, 1) == [((1,), 0.15)]
    assert pde.sides["u"][1][0][0].homogeneous


def test_a_velocity_gets_the_time_derivative_of_the_condition(rod):
    pde = rod(equations="u_tt = u_xx", initial={"u": 0, "u_t": 0}, boundary={"value": "t^3"})
    assert stated(pde, "u_t", 0, 0, [0]) == [((1,), 0.75)]


def test_a_condition_that_is_assumed_or_unused_is_reported(rod):
    beam = rod(equations="u_t = -u_xxxx")
    assert stated(beam, "u", 0, 0, [0]) == [((1,), 0), ((0, 0, 1), 0)]
    assert "u_nn = 0 is assumed on x-, x+" in beam.notes[0]
    cable = rod(equations=["u_t = u_xx - w", "w_t = u"], initial={"u": 0, "w": 1})
    assert stated(cable, "w", 0, 0) == []
    assert "w, so it has no condition" in cable.notes[0]


@pytest.mark.parametrize(
    ("keys", "note"),
    [
        (
            {"initial": 0, "boundary": {"x-": {"value": 100}, "x+": {"value": 0}}},
            "contradicts face x- by 100: at x = 0, u is 0 but the condition asks for 100",
        ),
        (
            {"initial": "x^2", "boundary": {"derivative": 0}},
            "contradicts face x+ by 2: at x = 1, u_x is 2",
        ),
        (
            {"initial": "x^2", "boundary": {"robin": {"a": 1, "b": 2}}},
            "by 5: at x = 1, u + 2*u_x is 5",
        ),
        (
            {"domain": SQUARE, "equations": "u_t = laplace(u)", "initial": "x*y*(2 - y)"},
            "face x+ by 1: at x = 1, y = 1,",
        ),
        ({"initial": "x", "boundary": "periodic"}, "not periodic in x: it jumps by 1"),
        ({"equations": "u_t + u_xx = 0"}, "sign of the u_xx term"),
        ({"exact": "exp(-t)*sin(pi*x)"}, "does not solve the equation"),
        ({"exact": "2*exp(-pi^2*t)*sin(pi*x)"}, "differs from the initial u by 1 at x = 0.5"),
    ],
)
def test_contradictions_are_noted_with_their_place_and_size(rod, keys, note):
    (found,) = rod(**keys).notes
    assert note in found


@pytest.mark.parametrize(
    "keys",
    [
        {"initial": "1e6 + cos(20*pi*x)", "boundary": {"derivative": 0}},
        {"initial": 273, "boundary": {"robin": {"a": 750, "b": 52, "value": "750*273"}}},
        {"equations": "u_t = -u_xx - u_xxxx", "initial": "sin(2*pi*x)", "boundary": "periodic"},
        {"equations": "u_t = u_xx + u_x/x", "initial": "1 - x^2", "boundary": {"value": "1 - x"}},
    ],
)
def test_a_consistent_problem_has_no_notes(rod, keys):
    assert rod(**keys).notes == ()


@pytest.mark.parametrize(
    "equation",
    [
        "u_t = x^2*u_xx",
        "u_t = x*u_xx + u_x",
        "u_t = -3*x*u_x",
        "u_t = 0.03*x*u_x - 0.5*u_x^2/u_xx + 1/u_x",
    ],
)
def test_data_need_not_go_on_beyond_where_an_axis_ends(rod, equation):
    keys = {"domain": {"x": [0.5, 3]}, "initial": "sqrt(x)", "boundary": "open"}
    assert not rod(**keys, equations=equation).notes
    with pytest.raises(InputError, match="beyond an open face"):
        rod(**keys)
