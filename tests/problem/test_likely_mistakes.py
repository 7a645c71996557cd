"""Text that likely means something else, and axes that are parameters."""

import numpy as np
import pytest

from nivp.errors import InputError
from nivp.problem.analysis.enclosure import enclose, margins

PLANE = {"domain": {"x": {"size": 2, "range": [0, 1]}}, "initial": 1, "boundary": "periodic"}
MATRICES = {"C": [[1, 0.3], [0.3, 1]], "D": [[1, 0], [0, 2]], "S": [[1, 0], [0.5, 1]]}


@pytest.mark.parametrize(
    ("right", "warned"),
    [
        ("trace(C*hessian(u))/2", True),
        ("trace(dot(S*transpose(S), hessian(u)))", True),
        ("div(C*S*grad(u))", True),
        ("div(S^2*grad(u))", True),
        ("trace(dot(C, hessian(u)))", False),
        ("sum(C*hessian(u))", False),
        ("trace(D*hessian(u))", False),
        ("trace(dot(C*outer([1, 2], [1, 2]), hessian(u)))", False),
    ],
)
def test_entrywise_matrix_arithmetic_names_dot(rod, right, warned):
    notes = rod(**PLANE, constants=MATRICES, equations=f"u_t = {right}").notes
    assert ["dot(A" in note for note in notes] == [True] * warned


def test_the_product_stays_entrywise(rod):
    pde = rod(**PLANE, constants=MATRICES, equations="u_t = trace(C*hessian(u))")
    assert pde.partials == (("u", (0, 0)), ("u", (1, 1)))


@pytest.mark.parametrize(
    ("equation", "faces"),
    [
        ("u_t + u_x = 0", "x+"),
        ("u_t + (x - 0.5)*u_x = 0", "x-, x+"),
        ("u_t = (1 + u)*u_x", "x-"),
        ("u_t + cos(100*t)*u_x = 0", None),
        ("u_t + u_x = 0.01*u_xx", None),
    ],
)
def test_a_value_where_all_flows_out_is_noted(rod, equation, faces):
    notes = rod(equations=equation, time=1).notes
    assert [f"only flows out through {faces}, so" in note for note in notes] == [True] * bool(faces)


@pytest.mark.parametrize(
    ("keys", "hint"),
    [
        ({"time": [3, 1]}, "let the times rise .* `terminal`"),
        ({"initial": "0.1*rand()"}, "numpy.save"),
        ({"initial": "0.1*np.random.rand(100)"}, "numpy.save"),
        ({"initial": "dirac(x - 0.5)"}, r"Write delta\("),
        ({"final": "x"}, "under `terminal`"),
        ({"equations": "u_t = u_xx + ∫u dx"}, r"Write integral\("),
        ({"equations": "u_t = u_xx + integrate(u, x)"}, r"Write integral\("),
        ({"equations": "u_t = generator(u, 1)"}, r"not 2\.$"),
    ],
)
def test_refusals_say_what_to_write(rod, keys, hint):
    with pytest.raises(InputError, match=hint):
        rod(**keys)


FAMILY = {"domain": {"x": [0, 1], "nu": [0.1, 1]}, "equations": "u_t = nu*u_xx"}


@pytest.mark.parametrize(
    "boundary", [{"x": {"value": 0}}, {"all": {"value": 0}, "nu": "open"}, "open"]
)
def test_a_parameter_has_no_condition_and_no_margin(rod, boundary):
    pde = rod(**FAMILY, boundary=boundary)
    assert pde.is_parameter(1) and not pde.is_parameter(0) and pde.notes == ()
    assert not margins(pde)[1].any() and enclose(pde).axes[1] == pde.axes[1]
    assert enclose(pde).sides["u"][1] == ((), ())
    assert np.all(margins(pde)[0] > 0) == (boundary == "open")


@pytest.mark.parametrize("boundary", [{"derivative": 0}, "periodic"])
def test_a_condition_on_a_parameter_is_noted(rod, boundary):
    (note,) = rod(**FAMILY, initial="cos(2*pi*x)", boundary=boundary).notes
    assert "Nothing is differentiated along" in note and "nu" in note
