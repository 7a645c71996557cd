"""A problem keeps its expression trees."""

import numpy as np
import pytest

from nivp import Problem
from nivp.problem.language.program import formula
from nivp.problem.language.trees import TIME, depends_on, jet, variable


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
