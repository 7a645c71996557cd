"""Slices, matrix products, and the operators of a drift and a noise."""

import numpy as np
import pytest

from nivp.errors import InputError
from nivp.problem.language.program import formula
from nivp.problem.language.scope import Scope

A = np.array([[2.0, 0.5, 0.1], [0.5, 1.0, -0.3], [0.1, -0.3, 3.0]])
X = np.array([0.3, 1.1, 0.7])


def value(text, x=X, **constants):
    scope = Scope({"A": A.tolist(), **constants}, {}, {"x": list(range(len(x)))})
    return np.vectorize(lambda tree: formula(tree)(list(x), 0.4, np))(scope.read(text))


@pytest.mark.parametrize(
    "text",
    [
        *("x[1:]", "x[:-1]", "x[::2]", "x[::-1]", "x[:]", "x[1:9]", "x[-2:][0]", "x[0:1+1:]"),
        *("A[:, 0]", "A[1, :2]", "A[1:, ::2]", "x[1:]*x[:-1]"),
        *("A @ A", "x @ A @ x", "2*A[:2] @ x", "A @ x*x", "-x @ x/2"),
    ],
)
def test_slices_and_products_are_pythons(text):
    assert value(text) == pytest.approx(eval(text, {"A": A, "x": X}))


def test_the_generator_of_a_quadratic():
    noise = np.diag(X) @ np.linalg.cholesky(A)
    wanted = np.sin(X) @ (2 * A @ X) + np.trace(noise @ noise.T @ A)
    assert value("generator(x @ A @ x, sin(x), diag(x) @ cholesky(A))") == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("noise", "matrix"),
    [
        ("t", "t*eye(3)"),
        ("1 + x", "diag(1 + x)"),
        ("[[1], [x[0]], [0]]", "outer([1, x[0], 0], [0.6, 0.8])"),
    ],
)
def test_forms_of_the_noise(noise, matrix):
    text = "generator(sin(prod(x)), 0, {})"
    assert value(text.format(noise)) == pytest.approx(value(text.format(matrix)))


def test_fokker_planck_is_the_adjoint():
    process = "[sin(x[1]), cos(x[0] + x[1])], [[2 + sin(x[0]), 1], [cos(x[1]), sin(x[0])]]"
    u, p = "exp(sin(x[0] - x[1]))", "(2 + cos(x[0])*sin(2*x[1] + 1))"
    grid = np.meshgrid(*[np.linspace(0, 2 * np.pi, 32, endpoint=False)] * 2)
    scope = Scope({}, {}, {"x": [0, 1]})
    left, right = (
        formula(scope.scalar(text))(grid, 0.0, np).mean()
        for text in (f"{p}*generator({u}, {process})", f"{u}*fokker_planck({p}, {process})")
    )
    assert abs(left) > 0.01
    assert left == pytest.approx(right, abs=1e-12)


def test_a_square_root_noise_is_smooth_at_zero():
    assert value("fokker_planck(exp(x[0]), 0, 3*sqrt(x))", np.zeros(1)) == pytest.approx(9)


def test_some_axes_may_stay():
    assert value("generator(prod(x^2), 1, 2, x[2])") == pytest.approx(0.33**2 * (1.4 + 4))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x[3:]", "is empty"),
        ("x[::0]", "step of a slice"),
        ("x[0.5:]", "whole number"),
        ("x[]", "expected a number"),
        ("x[1:] @ A", "no dot product"),
        ("generator(x[0], [1, 2], 1)", "drift is a vector of 2, but the process has 3"),
        ("fokker_planck(x[0], 0, A[1:])", "noise is a 2 by 3 matrix"),
        ("cholesky(A - 1)", "not positive definite"),
        ("cholesky([[1, 0], [0.5, 1]])", "not symmetric"),
    ],
)
def test_misuse(text, message):
    with pytest.raises(InputError, match=message):
        value(text)


def test_a_users_own_name_wins(rod):
    pde = rod(definitions={"generator": "2*x"}, equations="u_t = u_xx + generator(x)")
    assert pde.equations == ("u_t = u_xx + 2*x",)
