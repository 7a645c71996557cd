"""The integrators and the step controller, on ordinary differential equations."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from nivp.stepping.budget import Budget
from nivp.stepping.control import WINDOW, Controller
from nivp.stepping.dynamics import Defect, Stiffness
from nivp.stepping.runge_kutta import attempt_step
from nivp.stepping.stiffness import probe_stiffness
from nivp.stepping.switching import Switch
from nivp.stepping.tableaus import TABLEAUS


class Ode:
    """As much of a `Dynamics` as a step needs."""

    def __init__(self, velocity):
        self.velocity = jax.jit(velocity)
        self.jacobian = jax.jit(jax.jacfwd(velocity))

    def distance(self, params, change, t):
        return float(np.linalg.norm(change))

    def step(self, tableau, y, t, h, tolerance):
        matrix = np.eye(len(y)) - h * tableau.diagonal * np.asarray(self.jacobian(y, t))
        resolvent = (lambda r: np.linalg.solve(matrix, r)) if tableau.diagonal else None
        return attempt_step(self, tableau, y, self.velocity(y, t), t, h, tolerance, resolvent)

    def march(self, tableau, y, steps, tolerance=1e-11):
        for k in range(steps):
            y = self.step(tableau, y, k / steps, 1 / steps, tolerance).params
        return np.asarray(y)


# y = (exp(sin 3t), 1/(1 + t²))
CURVED = Ode(lambda y, t: jnp.array([3 * jnp.cos(3 * t) * y[0], -2 * t * y[1] ** 2]))


def slope_of(sizes, errors):
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]


@pytest.mark.parametrize("name", TABLEAUS)
def test_the_error_falls_at_the_stated_order(name):
    # The leading error of rk34 nearly cancels on this problem, and shows only in shorter steps.
    tableau, counts = TABLEAUS[name], np.array([16, 32, 64]) * (8 if name == "rk34" else 1)
    ends = [CURVED.march(tableau, jnp.ones(2), count) for count in counts]
    errors = np.linalg.norm(np.array(ends) - [np.exp(np.sin(3)), 0.5], axis=1)
    assert slope_of(1 / counts, errors) == pytest.approx(tableau.order, abs=0.35)


@pytest.mark.parametrize("name", TABLEAUS)
def test_a_steps_estimate_is_the_local_error_of_one_order_less(name):
    tableau, sizes = TABLEAUS[name], [0.04, 0.02, 0.01]
    errors = [CURVED.step(tableau, jnp.ones(2), 0.3, h, 1e-12).error for h in sizes]
    assert slope_of(sizes, errors) == pytest.approx(tableau.order, abs=0.35)


def test_only_the_implicit_step_survives_stiffness():
    stiff = Ode(lambda y, t: -1e6 * (y - jnp.cos(t)) - jnp.sin(t))
    assert stiff.march(TABLEAUS["implicit"], jnp.ones(1), 5) == pytest.approx(np.cos(1), abs=1e-7)
    assert stiff.step(TABLEAUS["rk45"], jnp.ones(1), 0.0, 0.2, 1e-6).error > 1


@pytest.mark.parametrize("matrix", [[[-900.0, 0], [5, -1]], [[0, 1], [-810_000.0, 0]]])
def test_the_probe_finds_the_spectral_radius_of_decay_and_of_waves(matrix):
    dynamics = Ode(lambda y, t: jnp.array(matrix) @ y)
    found = probe_stiffness(dynamics, jnp.ones(2), 0.0)
    assert found.radius == pytest.approx(900, rel=0.01)
    assert found.undamped == (np.linalg.eigvals(matrix).real == 0).all()


@pytest.mark.parametrize("seed", range(5))
def test_steps_land_on_the_stop_without_a_sliver(seed):
    controller, room = Controller(step=np.random.default_rng(seed).uniform(0.01, 0.4)), 1.0
    while room > 0:
        h = controller.size(room)
        assert controller.step / 2 <= h <= 1.02 * controller.step
        room -= h
    assert room == 0


def test_implicit_steps_are_tried_when_stiff_and_left_when_they_do_not_pay():
    switch = Switch()
    assert not switch.review(1e-4, 10, 1.0, lambda: Stiffness(10.0), cost=4)
    assert not switch.review(1e-4, 10, 1.0, lambda: Stiffness(3e4, curable=False), cost=4)
    for stiffness, implicit in ((3e4, True), (1e6, True), (3e4, False)):
        switch.review(1e-4, switch.review_at, 1.0, lambda r=stiffness: Stiffness(r), cost=4)
        assert switch.implicit == implicit


@pytest.mark.parametrize(
    ("matrix", "step"), [([[0, 1e3], [-1e3, 0]], 1.5e-3), ([[-1e4, 0], [0, -1]], 3.32e-4)]
)
def test_long_explicit_runs_let_the_fastest_mode_fade(matrix, step):
    dynamics, switch = Ode(lambda y, t: jnp.array(matrix) @ y), Switch()

    def gain(h):
        start = jnp.array([1.0, 0.0])
        return np.linalg.norm(dynamics.step(TABLEAUS["rk45"], start, 0.0, h, 1.0).params)

    switch.restrain(step, 0, 1.0, lambda: probe_stiffness(dynamics, jnp.ones(2), 0.0))
    assert gain(Controller(step).size(1.0, switch.ceiling)) < 1 < gain(step)


@pytest.mark.parametrize(("undamped", "expected"), [(False, 0.03), (True, None)])
def test_a_short_run_is_held_back_by_diffusion_but_not_by_waves(undamped, expected):
    switch = Switch()
    switch.restrain(0.05, 0, 1.0, lambda: Stiffness(100.0, undamped))
    assert switch.ceiling == pytest.approx(expected)


def test_a_ceiling_rises_when_a_smaller_network_allows_it():
    switch = Switch(review_at=500)
    switch.restrain(1e-3, 50, 1.0, lambda: Stiffness(3e4))
    held = switch.ceiling
    switch.network_changed()
    assert switch.review_at <= 50
    switch.restrain(held, 50, 10 * held, lambda: Stiffness(1e4))
    assert switch.ceiling == pytest.approx(3 * held)


def test_a_stall_is_noticed():
    controller = Controller(step=1e-9, steps=WINDOW)
    assert not controller.stalled(0.5, 0.5)
    assert controller.stalled(0.5 + 1e-7, 0.5)


@pytest.mark.parametrize(
    ("force", "end", "name", "tolerance"),
    [
        (jnp.sin, 8, "rk45", 1e-3),
        (jnp.sin, 8, "rk45", 1e-6),
        (jnp.sin, 8, "rk23", 1e-4),
        (jnp.positive, 63, "rk23", 1e-5),
    ],
)
def test_the_budget_is_within_a_factor_of_three_of_the_steps_error(force, end, name, tolerance):
    """A pendulum's few long steps need SAFETY, and an oscillator's many need COHERENT_SHARE."""
    ode = Ode(lambda y, t: jnp.array([y[1], -force(y[0])]))
    tableau, controller, budget = TABLEAUS[name], Controller(end / 20), Budget(fit=0.0)
    y, t, exact = jnp.array([1.5, 0.0]), 0.0, Defect(np.zeros(1), *np.ones((3, 1)))
    truth = solve_ivp(
        lambda t, y: ode.velocity(y, t), (0, end), y, "DOP853", rtol=1e-11, atol=1e-11
    )
    while t < end:
        h = controller.size(end - t)
        taken = ode.step(tableau, y, t, h, tolerance)
        error = taken.error / np.linalg.norm(taken.params)
        if error > tolerance:
            controller.reject(h, error / tolerance, tableau.order)
            continue
        controller.accept(h, error / tolerance, tableau.order, retried=False, steady=False)
        budget.add_step(h, error, exact)
        y, t = taken.params, end if h == end - t else t + h
    assert 1 / 3 < budget.total / (np.linalg.norm(y - truth.y[:, -1]) / np.linalg.norm(y)) < 3
