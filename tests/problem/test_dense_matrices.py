"""Equations with dense matrices, against the same sums in NumPy."""

import numpy as np
import pytest

from nivp.problem.language.trees import outline

RNG = np.random.default_rng(0)


def problem(rod, d, equation, check=False, **constants):
    keys = {"domain": {"x": {"size": d, "range": [1, 2]}}, "initial": 1, "boundary": "open"}
    return rod(**keys, check=check, equations=equation, constants=constants)


def diffusivity(pde, x):
    """The symmetric D of u_t = Σ Dᵢⱼ ∂ᵢ∂ⱼu + ... at one point."""
    found = np.zeros((len(x), len(x)))
    for (_, (_, axes)), slope in pde.rate.jacobian({}, list(x), 0.0, np).items():
        if len(axes) == 2:
            found[axes] = slope
    return (found + found.T) / 2


@pytest.mark.parametrize(
    ("d", "operator"),
    [
        (70, "generator(u, x, diag(s*x) @ cholesky(C))"),
        (6, "fokker_planck(u, x, diag(s*x) @ cholesky(C))"),
        (6, "generator(u, x, diag(x) @ (diag(s) @ cholesky(C)))"),
        (6, "trace(diag(s*x) @ C @ diag(s*x) @ hessian(u))/2"),
        (6, "trace(dot(C*outer(s*x, s*x), hessian(u)))/2"),
    ],
)
def test_correlated_noise_has_the_covariance_that_was_given(rod, d, operator):
    s, x = RNG.uniform(1, 2, (2, d))
    covariance = np.corrcoef(RNG.standard_normal((d, 3 * d)))
    covariance = (covariance + covariance.T) / 2
    pde = problem(rod, d, f"u_t = {operator}", s=s, C=covariance)
    expected = covariance * np.outer(s * x, s * x) / 2
    np.testing.assert_allclose(diffusivity(pde, x), expected, atol=1e-13)
    if "generator" in operator:
        assert outline(pde.rate.trees["u"]).size < 5 * d * (d + 3)


def test_a_noise_with_several_formulas_in_a_row(rod):
    a, x = RNG.standard_normal((3, 3)), RNG.uniform(1, 2, 3)
    a[0, 1] = 0
    pde = problem(rod, 3, "u_t = generator(u, 0, A @ diag(sqrt(x)) + eye(3)*x[0])", A=a)
    noise = a * np.sqrt(x) + np.eye(3) * x[0]
    np.testing.assert_allclose(diffusivity(pde, x), noise @ noise.T / 2)


def test_rounding_leaves_no_mixed_derivative_under_a_rotated_noise(rod):
    rotation = np.linalg.qr(RNG.standard_normal((5, 5)))[0]
    pde = problem(rod, 5, "u_t = generator(u, 0, Q)", Q=rotation)
    assert [axes for _, axes in pde.partials] == [(k, k) for k in range(5)]


def test_a_product_of_numeric_matrices_is_within_the_limit(rod):
    a = RNG.standard_normal((70, 70))
    pde = rod(constants={"A": a}, equations="u_t = (A @ transpose(A))[3, 5]*u_xx", check=False)
    assert float(pde.terms["u"][0].coefficient) == pytest.approx(a[3] @ a[5])


def test_a_complex_product_over_a_hundred_axes(rod):
    k, x = RNG.uniform(-1, 1, (2, 100))
    pde = rod(
        domain={"x": {"size": 100, "range": [-3, 3]}},
        complex=True,
        constants={"k": k},
        equations="i*u_t = -laplace(u)",
        initial="prod(1.2*exp(-x^2/2 + i*k*x))",
        check=False,
    )
    real, imag = (start(list(x), 0.0, np) for start in pde.initial.values())
    assert real + 1j * imag == pytest.approx(np.prod(1.2 * np.exp(-(x**2) / 2 + 1j * k * x)))
