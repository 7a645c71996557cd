import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nivp.boundary.conditions import check_sides, describe
from nivp.boundary.constraints import Constraints
from nivp.boundary.lift import lift
from nivp.errors import InputError
from nivp.galerkin.derivatives import partials
from nivp.problem.model import Axis, Condition, Formula, Pde

VALUE, SLOPE, ROBIN, GAINING = (1.0,), (0.0, 1.0), (2.0, 0.5), (2.0, -0.7)
SLOW = pytest.mark.slow
RATES = np.array([0.7, -0.4, 0.5, 0.3, -0.2])


def box(sides):
    axes = tuple(Axis(f"x{k}", -0.5 * k, 1.0 + k) for k in range(len(sides)))
    return Pde(axes, 0.0, 1.0, ("u",), (), lambda *_: {}, {}, {"u": tuple(sides)})


def manufactured(axis, weights):
    """The condition that sin(RATES·x + t) meets."""
    if weights is None:
        return ()
    a, b = (*weights, 0.0)[:2]

    def value(x, t, xp):
        phase = sum(rate * part for rate, part in zip(RATES, x, strict=False)) + t
        return a * xp.sin(phase) + b * RATES[axis] * xp.cos(phase)

    return (Condition(weights, Formula(value), False),)


def constant(weights, level):
    return (Condition(weights, Formula(lambda x, t, xp: level), level == 0),)


def violations(pde, reach):
    """The worst violation on each side, by a constrained function, on the middle of the side."""
    description = json.loads(json.dumps(describe(pde, "u")))
    constraints, lifted = Constraints(description), lift(pde, "u", description)

    def field(x):
        free = jnp.exp(jnp.sin(constraints.warp(x) @ RATES[: len(x)] + 1))
        return lifted(x, 0.3) + constraints.factor(x) * free

    read = jax.jit(jax.vmap(jax.value_and_grad(field)))
    unit = np.random.default_rng(0).uniform(-reach, reach, (40, pde.dimension))
    worst = []
    for axis, pair in enumerate(pde.sides["u"]):
        for end, side in zip((-1, 1), pair, strict=True):
            s = np.where(np.arange(pde.dimension) == axis, end, unit)
            x = constraints.low + (s + 1) / 2 * (constraints.high - constraints.low)
            u, gradient = read(x)
            for condition in side:
                a, b = (*condition.weights, 0.0)[:2]
                data = condition.value(list(x.T), 0.3, np)
                worst.append(np.abs(a * u + b * gradient[:, axis] - data).max())
    return np.array(worst)


@pytest.mark.parametrize(
    "kinds",
    [
        [(SLOPE, SLOPE)],
        [(VALUE, ROBIN), (ROBIN, SLOPE)],
        [(GAINING, None), (VALUE, VALUE), (None, VALUE)],
        pytest.param([(VALUE, VALUE), (VALUE, SLOPE), (ROBIN, VALUE), (VALUE, None)], marks=SLOW),
    ],
)
def test_compatible_sides_are_met_exactly(kinds):
    sides = [tuple(manufactured(axis, w) for w in pair) for axis, pair in enumerate(kinds)]
    assert violations(box(sides), reach=0.999).max() < 1e-9


@pytest.mark.parametrize(
    "sides",
    [
        [(constant(VALUE, 1), constant(VALUE, 0)), (constant(VALUE, 0), constant(VALUE, 0))],
        [(constant(SLOPE, 0), constant(ROBIN, 1)), (constant(VALUE, 2), constant(ROBIN, 1))],
        pytest.param(
            [(constant(VALUE, 1), ()), (constant(VALUE, 2), ()), (constant(ROBIN, 1), ())],
            marks=SLOW,
        ),
    ],
)
def test_conflicting_data_is_violated_only_near_the_corner(sides):
    assert violations(box(sides), reach=0.8).max() < 1e-3


def test_a_common_level_is_lifted_as_a_constant():
    sides = [(constant(SLOPE, 0), constant(ROBIN, 546)), (constant(VALUE, 273), ())]
    pde = box(sides)
    assert lift(pde, "u", describe(pde, "u"))(jnp.array([0.3, 0.9]), 0.0) == pytest.approx(273)


def test_two_conditions_on_a_side_are_refused():
    with pytest.raises(InputError, match="x0- of u has two conditions"):
        check_sides(box([(constant(VALUE, 0) + constant(SLOPE, 0), ())]))


def test_partials_match_the_closed_form():
    wanted = [(), (1,), (0, 0), (2, 2), (0, 2), (0, 1, 1), (1, 1, 1, 1), (0, 0, 2, 2)]
    point = jnp.array([0.1, 0.2, 0.3])
    found = jax.jit(lambda x: partials(lambda y: jnp.exp(y @ RATES[:3])[None], x, wanted))(point)
    for axes in wanted:
        expected = np.prod(RATES[list(axes)]) * np.exp(point @ RATES[:3])
        np.testing.assert_allclose(found[axes], [expected], rtol=1e-12)


def test_partials_trace_the_function_once_in_any_dimension():
    calls = []

    def function(x):
        calls.append(1)
        return jnp.sum(x**3)

    wanted = [(k,) * order for k in range(20) for order in (1, 2)]
    assert partials(function, jnp.arange(20.0), wanted)[(7, 7)] == 42
    assert len(calls) == 1
