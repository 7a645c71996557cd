"""A boundary value that holds an integral, solved by each method against a closed form."""

from pathlib import Path

import numpy as np
import pytest

import nivp
from nivp.errors import InputError
from nivp.problem.analysis.weak_form import weak_form
from nivp.problem.build import build
from nivp.problem.spec import resolve
from nivp.reference.solve import solve_reference

COMMON = {"domain": {"x": [0, 1]}, "time": 0.5}
PROBLEMS = {
    "births": {
        "equations": "u_t + u_x = -0.3*u",
        "initial": "exp(-x)",
        "boundary": {"x-": {"value": "integral(u)/(1 - exp(-1))"}, "x+": "open"},
        "exact": "exp(0.7*t - x)",
    },
    "births on the high face": {
        "equations": "u_t = 2*u_x",
        "initial": "exp(x)",
        "boundary": {"x+": {"value": "integral(u)/(1 - exp(-1))"}, "x-": "open"},
        "exact": "exp(2*t + x)",
    },
    "diffusion": {
        "equations": "u_t = 0.3*u_xx",
        "initial": "cos(x)",
        "boundary": {"x-": {"derivative": 0}, "x+": {"value": "integral(u)*cot(1)"}},
        "exact": "exp(-0.3*t)*cos(x)",
    },
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_finite_differences(name):
    pde = build(resolve(COMMON | PROBLEMS[name], Path()))
    assert not pde.notes
    reference = solve_reference(pde, [0.0, 0.5], kind="finite_difference", points=41)
    exact = pde.exact["u"](reference.grid, 0.5, np)
    np.testing.assert_allclose(reference.values["u"][-1], exact, rtol=2e-4)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "kind"), [("births", "product"), ("births", "tensor_train"), ("diffusion", "product")]
)
def test_networks(name, kind):
    problem, x = COMMON | PROBLEMS[name], np.linspace(0, 1, 101)
    solution = nivp.solve(problem, network={"kind": kind}, tolerance=1e-3)
    exact = build(resolve(problem, Path())).exact["u"]([x], 0.5, np)
    assert np.linalg.norm(solution(x[:, None], 0.5)["u"] - exact) < 1e-3 * np.linalg.norm(exact)


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"boundary": {"value": "u/2"}}, "but not on u"),
        ({"equations": "u_t = -u_xxxx"}, "at most second order"),
        ({"equations": ["u_t = v_x", "v_t = u_x"], "initial": {"u": 0, "v": 0}}, "only derivative"),
    ],
)
def test_what_cannot_be_imposed_is_refused(rod, keys, cause):
    with pytest.raises(InputError, match=cause):
        rod(**{"boundary": {"value": "integral(u)"}} | keys)


def test_an_integral_in_a_diffusivity_does_not_make_it_vanish(rod):
    assert weak_form(rod(equations="u_t = integral(u)*u_xx")) is None
