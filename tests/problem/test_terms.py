"""A problem keeps its expression trees."""

import numpy as np
import pytest

from nivp import Problem
from nivp.problem.language.program import Program, formula
from nivp.problem.language.trees import ONE, TIME, depends_on, jet, variable


def test_formulas_keep_their_trees_with_what_is_pinned_substituted():
    pde = Problem(
        domain={"x": [0, 1], "y": [0, 2]},
        time=1,
        equations="u_t = u_xx + x*u_yy",
        initial="where(t > 0, y/t, x + t)",
        boundary={"value": "x + y*t"},
        integrals={"energy": "u^2"},
    ).build(check=False)
    assert pde.rate.trees == {"u": jet("u", (0, 0)) + variable(0) * jet("u", (1, 1))}
    assert pde.initial["u"].tree == variable(0)
    assert pde.integrals["energy"].tree == jet("u") ** 2
    top = pde.sides["u"][1][1][0].value.tree
    assert depends_on(top, TIME) and not depends_on(top, 1)
    assert formula(top)([0.25, 7.0], 3.0, np) == pytest.approx(6.25)


def mixed():
    return Problem(
        domain={"x": [0, 1], "y": [0, 2], "z": [0, 1]},
        time=1,
        definitions={"flux": "u_x + y*u"},
        equations="u_t = (1 + t)*flux + where(z < 0.5, u_x, 2) - x*u*u_y + 3*sin(u_z)",
        initial=0,
        boundary="periodic",
    ).build(check=False)


def test_terms_say_which_are_linear_and_which_axes_they_touch():
    found = {t.factor: (t.partial, t.affine, set(t.axes)) for t in mixed().terms["u"]}
    assert found.pop(jet("u", (0,))) == (("u", (0,)), True, {0, 2})
    assert found.pop(jet("u")) == (("u", ()), True, {1})
    assert found.pop(ONE) == (None, True, {2})
    assert found.pop(jet("u") * jet("u", (1,))) == (None, False, {0, 1})
    assert list(found.values()) == [(None, False, {2})]


def test_terms_sum_to_the_rate_and_the_jacobian_is_its_derivative():
    pde, rng = mixed(), np.random.default_rng(0)
    state, at = {p: rng.random(20) for p in pde.partials}, (rng.random((3, 20)), 0.3, np)
    terms = Program({k: t.coefficient * t.factor for k, t in enumerate(pde.terms["u"])})
    np.testing.assert_allclose(sum(terms(state, *at).values()), pde.rate(state, *at)["u"])
    slopes = pde.rate.jacobian(state, *at)
    for partial, value in state.items():
        after, before = (pde.rate(state | {partial: value + h}, *at)["u"] for h in (1e-6, -1e-6))
        assert (after - before) / 2e-6 == pytest.approx(slopes["u", partial], abs=1e-8)
