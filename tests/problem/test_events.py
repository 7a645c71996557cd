"""`events`, `at`, and bounds that hold on dates, as the Pde describes them."""

import numpy as np
import pytest

from nivp.errors import InputError

X = np.linspace(0.05, 0.95, 7)
PUT = {
    "domain": {"S": [50, 150]},
    "equations": "V_t + generator(V, 0.08*S, 0.25*S) = 0.08*V",
    "definitions": {"payoff": "max(100 - S, 0)"},
    "initial": None,
    "terminal": "payoff",
    "boundary": "open",
}


def square(partial, x):
    """The reader of u = x²."""
    return 2 * x[0] if partial[1] else x[0] ** 2


def after(pde, read=square, x=(X,)):
    [event] = pde.events
    return event.apply(read, x, event.times[0], np)


@pytest.mark.parametrize(
    ("value", "boundary", "expected"),
    [
        ("u + t*u_x", "open", X**2 + X),
        ("at(u, x - 0.3)", "open", (X - 0.3) ** 2),
        ("at(u, x - 0.3)", {"value": 0}, np.maximum(X - 0.3, 0) ** 2),
        ("at(u, x - 0.3)", "periodic", ((X - 0.3) % 1) ** 2),
        ("at(x*u_x, 2*x) + at(x, 3)", "open", 8 * X**2 + 3),
        ("at(at(u, x/2), x + 1)", "open", ((X + 1) / 2) ** 2),
        ("at(u, u)", "open", X**4),
    ],
)
def test_an_event_gives_the_value_that_was_written(rod, value, boundary, expected):
    pde = rod(events={"time": 0.5, "set": value}, boundary=boundary)
    np.testing.assert_allclose(after(pde)["u"], expected, atol=1e-14)


def test_at_moves_only_the_named_axes(rod):
    pde = rod(
        domain={"x": [0, 1], "y": [0, 1]},
        equations="u_t = laplace(u)",
        boundary="open",
        events=[{"time": 0.5, "set": {"u": "at(u, x + y, y) - at(u, [y, x])"}}],
    )
    found = after(pde, lambda _, x: x[0] + 10 * x[1], (X[:, None], X))["u"]
    np.testing.assert_allclose(found, X[:, None] + 9 * X)


def test_times_are_the_solvers_and_every_leaves_out_both_ends(rod):
    events = [{"every": 0.1, "set": "2*V"}, {"time": [1.3, 1.5], "set": "V + t"}]
    pde = rod(**PUT, time=[1, 1.4], events=events)
    assert [event.times for event in pde.events] == [(-1.3, -1.2, -1.1), (-1.3,)]
    assert pde.events[1].apply(square, [X], -1.3, np)["V"] == pytest.approx(X**2 + 1.3)
    assert ["1.5" in note and "left out" in note for note in pde.notes] == [True]


def test_an_event_at_the_start_changes_the_initial_value(rod):
    pde = rod(initial="x^2", boundary="open", events={"time": [0, 1], "set": "at(u_x, x + 1) + u"})
    assert pde.events[0].times == (1.0,)
    np.testing.assert_allclose(pde.initial["u"]([X], 0.0, np), 2 * (X + 1) + X**2)


def test_a_complex_event_mixes_the_parts(rod):
    pde = rod(complex=True, events={"time": 0.5, "set": "exp(i*x)*at(u, 1 - x)"})
    found = after(pde, lambda p, x: x[0] if p[0] == "real(u)" else 2.0)
    expected = np.exp(1j * X) * (1 - X + 2j)
    np.testing.assert_allclose(found["real(u)"] + 1j * found["imag(u)"], expected)


def test_a_kick_to_a_backward_wave_is_in_the_users_time(rod):
    keys = {"equations": "u_tt = u_xx", "initial": None, "terminal": {"u": 0, "u_t": 0}}
    pde = rod(**keys, events={"time": 0.5, "set": {"u_t": "u_t + 1"}})
    np.testing.assert_allclose(after(pde)["u_t"], X**2 - 1)


def test_a_python_function_sets_a_field(rod):
    pde = rod(events={"time": 0.5, "set": {"u": lambda u, x: u * x}})
    np.testing.assert_allclose(after(pde)["u"], X**3)


def test_a_name_of_the_users_wins_over_at(rod):
    pde = rod(constants={"at": 3}, events={"time": 0.5, "set": "at*u"})
    np.testing.assert_allclose(after(pde)["u"], 3 * X**2)


@pytest.mark.parametrize(
    "bound",
    [
        "where(t == 0.25 or 2*t == 1, payoff, 0)",
        "where(abs(t - 0.25) < 1e-12 or 0.5 <= t <= 0.5, payoff, 0)",
        "where(min(abs(t - [0.25, 0.5]) > 1e-9), 0, payoff)",
        "payoff*max(t == [0.25, 0.5, 7])",
        "where(t != 0.25 and not t == 0.5, -1e9, payoff)",
    ],
)
def test_a_bound_on_dates_becomes_an_event(rod, bound):
    pde = rod(**PUT, bounds={"min": bound})
    assert not pde.bounds
    assert pde.linear
    assert sorted(t for event in pde.events for t in event.times) == [-0.5, -0.25]
    found = pde.events[0].apply(lambda *_: 10.0, [np.array([80.0, 95.0])], -0.5, np)
    assert found["V"].tolist() == [20, 10]


@pytest.mark.parametrize(
    "keys",
    [
        {"terminal": "100 - S"},
        {"terminal": "max(min(200 - S, 100 - S), -1) + where(S < 150, 1, 0)"},
        {"equations": "V_t + generator(V, 0.08*S, 0.25*S) = 1"},
        {"boundary": {"derivative": -1}},
        {"events": {"time": 0.7, "set": "V - 1"}},
    ],
)
def test_the_bound_between_the_dates_stays_if_it_may_be_touched(rod, keys):
    pde = rod(**PUT | keys, bounds={"min": "where(t == 0.25, payoff, 0)"})
    assert pde.bounds["V"].low.tree == 0


@pytest.mark.parametrize(
    "condition", ["abs(t - 0.5) < 1e-3", "floor(4*t) == 2", "not t < 0.5", "max(t - 0.5, 0) == 0"]
)
def test_a_bound_over_an_interval_is_no_event(rod, condition):
    pde = rod(**PUT, bounds={"min": f"where({condition}, payoff, 0)"})
    assert pde.bounds
    assert not pde.events


@pytest.mark.parametrize(
    ("keys", "warned"),
    [
        ({"equations": "u_t = u_xx + (t == 0.5)"}, True),
        ({"boundary": {"value": "where(mod(t - 0.1, 0.25) == 0, 1, 0)"}}, True),
        ({"equations": "u_t = u_xx + (abs(t - 0.5) < 1e-14)"}, True),
        ({"equations": "u_t = u_xx + 1e8*(abs(t - 0.5) < 1e-8)"}, False),
        ({"equations": "u_t = u_xx + where(t == 0, 1, sin(t)/t)"}, False),
    ],
)
def test_a_date_elsewhere_is_warned_of(rod, keys, warned):
    assert any("`events`" in note for note in rod(**keys).notes) == warned


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"events": {"time": 0.5}}, "give `set`"),
        ({"events": {"time": 0.5, "every": 1, "set": 0}}, "one of `time` and `every`"),
        ({"events": {"times": 0.5, "set": 0}}, "Did you mean 'time'"),
        ({"events": "u = 0"}, "expected a mapping"),
        ({"events": {"every": 0, "set": 0}}, "must be positive"),
        ({"events": {"every": 1e-300, "set": 0}}, "limit of 10,000"),
        ({"events": {"time": [0.5, "1/2"], "set": 0}}, "listed twice"),
        ({"events": {"time": "x", "set": 0}}, "constant number"),
        ({"events": {"time": 0.5, "set": {"v": 0}}}, "unknown field 'v'"),
        ({"events": {"time": 0.5, "set": "u_t"}}, "u_t is not a field"),
        ({"events": {"time": 0.5, "set": "u/integral(u)"}}, "cannot hold an integral"),
        ({"events": {"time": 0.5, "set": "u + delta(x - 0.5)"}}, "narrow Gaussian"),
        ({"events": {"time": 0.5, "set": "log(x - 2)"}}, "not finite"),
        ({"events": {"time": 0.5, "set": "at(u, [x, x])"}}, "1 axes move"),
        ({"events": {"time": 0.5, "set": "at(u, 0, t)"}}, "names coordinates"),
        ({"events": {"time": 0.5, "set": "diff(at(u, x/2), x)"}}, "Do that inside"),
        ({"equations": "u_t = at(u, 0)"}, "only in `events`"),
        ({"equations": "u_t = u_xx - delta(t - 0.5)*u"}, "`events`"),
        ({"bounds": {"min": "where(mod(t - 0.1, 0.25) == 0, x*(1 - x), 0)"}}, "`events`"),
    ],
)
def test_misuse_is_refused_with_its_cause(rod, keys, cause):
    with pytest.raises(InputError, match=cause):
        rod(**keys)
