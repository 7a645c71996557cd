import jax
import jax.numpy as jnp
import numpy as np
import pytest
from solver_runs import problem

from nivp.ansatz.frame.interactions import interactions, orthonormal
from nivp.ansatz.persistence import HORIZON, LEAST, diffusion_lengths, lasting_share


@pytest.mark.parametrize("kind", ["hermite", "legendre", "fourier"])
def test_each_family_of_functions_is_orthonormal(kind):
    nodes, weights = {
        "hermite": np.polynomial.hermite_e.hermegauss(40),
        "legendre": np.polynomial.legendre.leggauss(40),
        "fourier": (np.arange(40) * np.pi / 20, np.ones(40)),
    }[kind]
    rows = jax.vmap(lambda x: orthonormal(x[None], kind == "hermite", kind == "fourier")[:, 0])(
        nodes
    )
    assert np.allclose(rows.T * weights / weights.sum() @ rows, np.eye(rows.shape[1]), atol=1e-9)


def test_interaction_units_have_the_derivatives_of_their_polynomial():
    degrees, point = np.array([[1, 1, 0], [2, 0, 1]]), jnp.array([0.3, -1.2, 0.7])

    def ours(v):
        return interactions(orthonormal(v[:3], True, None), degrees, v[3:])

    def plain(v):
        return v[3] * v[0] * v[1] + v[4] * (v[0] ** 2 - 1) / np.sqrt(2) * v[2]

    at = jnp.append(point, jnp.array([2.0, -3.0]))
    assert np.allclose(jax.hessian(ours)(at), jax.hessian(plain)(at))


def test_diffusion_lengths_come_from_the_equation():
    pde = problem(
        "1", domain={"x": [0, 1], "y": [0, 1]}, time=5, equations="u_t = u*u_xx + u_y",
        boundary="periodic",
    )  # fmt: skip
    lengths = diffusion_lengths(pde, "u", np.full((2, 2), 0.5), np.array([1.0, 4.0]), 0.0)
    assert np.allclose(lengths**2, 2 * HORIZON * 5 * np.array([[1, 0], [4, 0]]))


@pytest.mark.parametrize(("wavenumber", "share"), [(1, np.exp(-0.005)), (10, 0.607), (99, LEAST)])
def test_a_residual_lasts_as_the_heat_equation_says(wavenumber, share):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 2 * np.pi, 50_000)
    pair = np.stack([x, x + 0.1 * rng.standard_normal(len(x))])
    found = lasting_share(np.sin(wavenumber * pair), np.ones_like(pair))
    assert found == pytest.approx(share, abs=0.02)
