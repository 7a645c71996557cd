"""`time: steady`, `normalize` and `region`, as the Pde describes them."""

import numpy as np
import pytest

from nivp.errors import InputError

PLANE = {
    "domain": {"x": [-1, 1], "y": [-1, 1]},
    "equations": "u_t = laplace(u)",
    "initial": 0,
}


@pytest.mark.parametrize(
    "start", [{}, {"initial": None, "terminal": 1, "equations": "u_t = -u_xx"}]
)
def test_a_steady_problem_ends_at_time_zero(rod, start):
    pde = rod(time="Steady", output_times=[-0.5, 0.5], exact=0, **start)
    assert (pde.steady, pde.end, pde.output_times, pde.notes) == (True, 0, (), ())


def test_a_constant_called_steady_is_a_time(rod):
    pde = rod(time="steady", constants={"steady": 3})
    assert (pde.steady, pde.end) == (False, 3)


def test_a_builtin_made_steady_loses_its_exact_solution(builtin):
    pde = builtin("heat2d", time="steady")
    assert pde.steady
    assert not pde.exact


@pytest.mark.parametrize(
    ("keys", "degree"),
    [
        ({"normalize": "x*u"}, 1),
        ({"normalize": "u_x^2 + u^2"}, 2),
        ({"normalize": "abs(u)^1.5*(x < 0.5)"}, 1.5),
        ({"normalize": "abs(u)^2", "complex": True}, 2),
    ],
)
def test_the_degree_of_a_normalization(rod, keys, degree):
    assert rod(time="steady", **keys).normalize.degree == degree


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"equations": "u_t = u_xx + sin(t)"}, "free of t"),
        ({"boundary": {"value": "t"}}, "free of t"),
        ({"exact": "exp(-t)"}, "free of t"),
        ({"events": {"time": 0, "set": 0}}, "no instants"),
        ({"normalize": "u", "time": 1}, "needs `time: steady`"),
        ({"normalize": "u + u^2"}, "one positive power"),
        ({"normalize": "1/u"}, "one positive power"),
        ({"normalize": 1}, "in the fields"),
        ({"normalize": "integral(u)"}, "Leave out integral"),
        ({"normalize": "u", "boundary": {"value": 1}}, "remove `normalize`"),
    ],
)
def test_misuse_of_steady_is_refused(rod, keys, cause):
    with pytest.raises(InputError, match=cause):
        rod(**{"time": "steady"} | keys)


@pytest.mark.parametrize(
    ("condition", "holds", "faces"),
    [
        ("norm([x, y]) < 1", lambda x, y: np.hypot(x, y) < 1, set()),
        ("0.5 < norm([x, y]) <= 0.9", lambda x, y: abs(np.hypot(x, y) - 0.7) < 0.2, set()),
        ("not norm([x, y]) < 0.5", lambda x, y: np.hypot(x, y) > 0.5, {0, 1, 2, 3}),
        ("x + y > 0.5", lambda x, y: x + y > 0.5, {1, 3}),
        ("max(abs(x), abs(y)) < 0.5", lambda x, y: np.maximum(abs(x), abs(y)) < 0.5, set()),
        ("min(x, y) < 0", lambda x, y: np.minimum(x, y) < 0, {0, 1, 2, 3}),
        ("abs(x) < y/2", lambda x, y: abs(x) < y / 2, {3}),
        ("x > 0.5 or y > 0.5", lambda x, y: np.maximum(x, y) > 0.5, {0, 1, 2, 3}),
    ],
)
def test_the_level_is_positive_just_inside_a_region(rod, condition, holds, faces):
    pde, x = rod(**PLANE, region=condition), np.random.default_rng(0).uniform(-1, 1, (2, 2000))
    assert ((pde.region.level(list(x), 0.0, np) > 0) == holds(*x)).all()
    assert {2 * axis + side for axis, side in pde.region.faces} == faces
    assert {2 * a + s for a, s in np.ndindex(2, 2) if pde.sides["u"][a][s]} == faces
    assert not pde.notes


def test_a_small_ball_is_found_in_many_dimensions(rod):
    keys = PLANE | {"domain": {"x": {"size": 12, "range": [-1, 1]}}}
    region = rod(**keys, region="norm(x - 0.6*eye(12)[3]) < 0.5").region
    assert region.faces == {(3, 1)}


def test_the_edge_has_its_own_value_and_a_velocity_its_rate(rod):
    keys = PLANE | {"equations": "u_tt = laplace(u)", "initial": {"u": 0, "u_t": 0}}
    pde = rod(**keys, region="x < y", boundary={"region": {"value": "x*t^2"}, "all": "open"})
    assert pde.region.values["u_t"]([2.0, 0.0], 3.0, np) == 12
    assert pde.is_open("u", 0, 0)
    assert not pde.autonomous


def test_the_initial_value_is_checked_inside_and_on_the_edge(rod):
    keys = PLANE | {"region": "x^2 + y^2 < 1"}
    assert not rod(**keys | {"initial": "(1 - x^2 - y^2)^2.5"}).notes
    assert "contradicts the edge" in rod(**keys | {"initial": "2 + x"}).notes[0]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"region": "x + y"}, "must be a condition"),
        ({"region": "x == y"}, "must be a condition"),
        ({"region": "x < t"}, "cannot move"),
        ({"region": "u > 0"}, "position alone"),
        ({"region": "x > 2"}, "no point of the box"),
        ({"region": "x < 2"}, "no edge"),
        ({"region": "log(x) < -1"}, "not finite"),
        ({"boundary": "open"}, "only a value"),
        ({"boundary": {"derivative": 0}}, "only a value"),
        ({"boundary": {"x": {"value": 0}, "y": {"value": 0}}}, "face region has no condition"),
        ({"boundary": {"region": {"value": 0}}}, "face x- has no condition"),
        ({"boundary": {"region": {"value": 0}}, "region": None}, "has no region"),
        ({"equations": "u_t = -u_xxxx - u_yyyy"}, "second order"),
        ({"equations": "u_t = laplace(u) + integral(u)"}, "cannot be combined"),
    ],
)
def test_misuse_of_a_region_is_refused(rod, keys, cause):
    with pytest.raises(InputError, match=cause):
        rod(**PLANE | {"region": "x < y"} | keys)
