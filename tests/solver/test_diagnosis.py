"""The cause that is named when a run is given up must be one that the solution shows."""

from types import SimpleNamespace

import numpy as np
import pytest
from solver_runs import problem

from nivp.problem.analysis.probes import at_points, initial_partial
from nivp.solver.diagnosis import likely_cause, stiffness


def cause(equation, reached):
    """For a run from 1 + x that has come to the field `reached`."""
    line = {"domain": {"x": [0, 1]}, "time": 1, "boundary": "open"}
    pde = problem(**line, equations=equation, initial="1 + x")
    later = problem(**line, equations="u_t = u", initial=reached)

    def partials(x, wanted):
        return {each: at_points(initial_partial(later, each), list(x.T), 0.0) for each in wanted}

    def values(x):
        return {"u": partials(x, [("u", ())])["u", ()]}

    snapshot = SimpleNamespace(time=0.5, fields=("u",), partials=partials, values=values)
    return likely_cause(pde, lambda: snapshot)


@pytest.mark.parametrize(
    ("equation", "reached", "words"),
    [
        ("u_t = u_xx + u^2", "1e4/(1 + x^2)", "probably blows up"),
        ("u_t = u*u_xx", "x - 0.3", "diffusion of u along x is negative at x = 0.000"),
        ("u_t + u*u_x = 0", "tanh(100*(0.6 - x))", "steep front at x = 0."),
        ("u_t = -u_x^2/u_xx", "sqrt(1 + x)", "divides by u_xx"),
    ],
)
def test_a_cause_is_named(equation, reached, words):
    assert words in cause(equation, reached)


def test_viscosity_is_not_advised_while_the_box_holds_no_front():
    assert cause("u_t + u*u_x = 0", "1 + x/2") is None


@pytest.mark.parametrize(("rate", "stiff"), [(1e5, True), (10, False)])
def test_a_fast_term_is_named_with_its_time(rate, stiff):
    equation = f"u_t = u_xx - {rate}*u"
    pde = problem(domain={"x": [0, 1]}, time=1, equations=equation, initial=1, boundary="periodic")
    assert ("acts within 1.0e-05" in (stiffness(pde) or "")) == stiff


def test_a_solution_that_cannot_be_read_names_no_cause():
    def unreadable():
        raise np.linalg.LinAlgError

    pde = problem(domain={"x": [0, 1]}, time=1, equations="u_t = u", initial=1, boundary="open")
    assert likely_cause(pde, unreadable) is None
