"""Enclosed problems, solved by Legendre collocation, against whole-space solutions."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm
from scipy.special import erf, eval_legendre, roots_jacobi

from nivp.problem.analysis.enclosure import enclose, margins


def collocate(pde, count):
    """The nodes and the first field at the end time, in one dimension with values on the sides."""
    (axis,), k = pde.axes, np.arange(count + 1)
    nodes = np.concatenate([[-1], roots_jacobi(count - 1, 1, 1)[0], [1]])
    x = axis.low + (axis.high - axis.low) * (1 + nodes) / 2
    weights = 1 / eval_legendre(count, nodes)
    slope = weights / weights[:, None] / (x[:, None] - x + np.eye(count + 1))
    slope -= np.diag(slope.sum(axis=1))
    powers = [np.linalg.matrix_power(slope, order) for order in range(3)]
    x, inner = x[:, None], (k % count > 0)[:, None]

    def rate(t, state):
        fields = dict(zip(pde.fields, np.split(state, len(pde.fields)), strict=True))
        partials = {(name, axes): powers[len(axes)] @ fields[name] for name, axes in pde.partials}
        rates = pde.rate(partials, [x], t, np)
        return np.concatenate([inner * rates[name] for name in pde.fields])

    starts = [pde.initial[name]([x], pde.start, np) + 0 * x for name in pde.fields]
    for name, start in zip(pde.fields, starts, strict=True):
        for end, (condition,) in zip((0, -1), pde.sides[name][0], strict=True):
            assert abs(start[end] - condition.value([x[end]], 0.0, np)) < 1e-6
    start = np.concatenate(starts)[:, 0]
    if pde.linear and pde.autonomous:
        size = len(start)
        constant = rate(0.0, np.zeros((size, 1)))
        system = np.block([[rate(0.0, np.eye(size)) - constant, constant], [np.zeros(size + 1)]])
        end = expm(pde.end * system) @ np.append(start, 1)
    else:
        span = (pde.start, pde.end)
        end = solve_ivp(rate, span, start, "BDF", vectorized=True, rtol=1e-8, atol=1e-9).y[:, -1]
    return x[:, 0], end[: count + 1]


def bump(x):
    return np.exp(-20 * x**2)


CASES = {
    "diffusion": (
        "u_t = 0.2*u_xx",
        "300 + exp(-20*x^2)",
        lambda x: 300 + np.exp(-20 * x**2 / 17) / np.sqrt(17),
    ),
    "step": ("u_t = 0.1*u_xx", "erf(3*x)", lambda x: erf(3 * x / np.sqrt(4.6))),
    "inflow": ("u_t + 2*u_x = 0", "sin(2*x)", lambda x: np.sin(2 * x - 4)),
    "bump from outside": ("u_t + 2*u_x = 0", "exp(-20*(x + 2)^2)", bump),
    "outflow": ("u_t + 1.2*u_x = 0", "exp(-20*x^2)", lambda x: bump(x - 1.2)),
    "contraction": ("u_t = 0.5*x*u_x", "cos(x)", lambda x: np.cos(np.exp(0.5) * x)),
    "source": ("u_t + u_x = cos(x)", "0", lambda x: np.sin(x) - np.sin(x - 1)),
    "wave": (
        "u_tt = 1.44*u_xx",
        {"u": "exp(-20*x^2)", "u_t": 0},
        lambda x: (bump(x - 1.2) + bump(x + 1.2)) / 2,
    ),
    "front": (
        "u_t + u*u_x = 0.2*u_xx",
        "0.5 - 0.5*tanh(1.25*x)",
        lambda x: 0.5 - 0.5 * np.tanh(1.25 * (x - 0.5)),
    ),
}


@pytest.mark.parametrize("case", CASES)
def test_the_solution_in_the_box_is_that_of_the_whole_space(rod, case):
    equation, start, truth = CASES[case]
    pde = rod(domain={"x": [-1, 1]}, equations=equation, initial=start, boundary="open")
    x, u = collocate(enclose(pde), 200)
    inside = np.abs(x) <= 1
    np.testing.assert_allclose(u[inside], truth(x[inside]), rtol=0, atol=2e-6)


def test_a_closed_problem_is_left_alone(rod):
    pde = rod()
    assert enclose(pde) is pde
    assert not margins(pde).any()


def test_transport_needs_a_margin_upstream_only(rod):
    pde = rod(equations="u_t + 3*u_x = 0", boundary="open")
    ((upstream, downstream),) = margins(pde)
    assert 3 <= upstream < 3.1
    assert downstream < 0.05


def test_margins_follow_the_units(rod):
    small = rod(equations="u_t = 0.1*u_xx - u_x", boundary="open")
    large = rod(
        domain={"x": [0, 1e3]},
        time=1e6,
        equations="u_t = 0.1*u_xx - 1e-3*u_x",
        initial="sin(pi*x/1e3)",
        boundary="open",
    )
    np.testing.assert_allclose(margins(large), 1e3 * margins(small), rtol=1e-6)


def test_reach_scales_what_is_added_and_closed_sides_stay(rod):
    pde = rod(boundary={"x-": {"value": "t"}, "x+": "open"})
    near, far = (enclose(pde, reach).axes[0] for reach in (1, 2))
    assert near.low == far.low == 0
    assert far.high - 1 == pytest.approx(2 * (near.high - 1))
    assert enclose(pde).sides["u"][0][0][0].value([np.zeros(1)], 0.5, np) == pytest.approx(0.5)


@pytest.mark.parametrize(("term", "counts"), [("u_xxx", [1, 2]), ("u_xxxx", [2, 2])])
def test_higher_orders_get_as_many_conditions_as_they_need(rod, term, counts):
    closed = enclose(rod(equations=f"u_t = -1e-3*{term}", boundary="open"))
    assert [len(side) for side in closed.sides["u"][0]] == counts


def test_an_enclosed_rate_can_be_traced(rod):
    closed = enclose(rod(equations="u_t = u_xx - u*u_x", initial="tanh(x)", boundary="open"))
    x = np.linspace(closed.axes[0].low, closed.axes[0].high, 9)

    def rate(x, xp):
        return closed.rate(dict.fromkeys(closed.partials, xp.cos(x)), [x], 0.0, xp)["u"]

    np.testing.assert_allclose(jax.jit(lambda x: rate(x, jnp))(x), rate(x, np), atol=1e-9)


@pytest.mark.parametrize(
    ("equations", "initial", "symbol"),
    [
        ("u_t = -0.01*u_xxx", {"u": "exp(-20*x^2)"}, lambda k: 0.01j * k**3),
        ("u_t = -0.002*u_xxxx", {"u": "exp(-20*x^2)"}, lambda k: -0.002 * k**4),
        (
            ["u_t = -0.2*v_xx", "v_t = 0.2*u_xx"],
            {"u": "exp(-20*x^2)", "v": 0},
            lambda k: -0.2j * k**2,
        ),
    ],
    ids=["Airy", "fourth order", "Schrödinger"],
)
def test_short_waves_do_not_come_back(rod, equations, initial, symbol):
    """What passes the sponge re-enters this periodic grid from the other side."""
    closed = enclose(
        rod(domain={"x": [-1, 1]}, equations=equations, initial=initial, boundary="open")
    )
    (axis,), count, unit = closed.axes, 256, np.eye(256 * len(initial))
    x, gap = np.linspace(axis.low, axis.high, count, endpoint=False, retstep=True)
    ik = 2j * np.pi * np.fft.fftfreq(count, gap)[:, None]
    spectra = dict(
        zip(closed.fields, np.fft.fft(unit.reshape(-1, count, len(unit)), axis=1), strict=True)
    )
    partials = {
        p: np.fft.ifft(ik ** len(p[1]) * spectra[p[0]], axis=0).real for p in closed.partials
    }
    system = np.concatenate(list(closed.rate(partials, [x[:, None]], 0.0, np).values()))
    u, inside = expm(system)[:count, :count] @ bump(x), np.abs(x) <= 1
    k, step = np.linspace(-50, 50, 4001, retstep=True)
    waves = np.exp(1j * k * x[inside, None] + symbol(k) - k**2 / 80)
    truth = waves.sum(axis=1).real * step / np.sqrt(80 * np.pi)
    np.testing.assert_allclose(u[inside], truth, rtol=0, atol=1e-5)
