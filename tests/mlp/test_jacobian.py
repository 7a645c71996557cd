import jax
import jax.numpy as jnp
import numpy as np
import pytest

from nivp.ansatz.mlp.network import Mlp, embed, embedding_size


@pytest.mark.parametrize("activation", ["swish", "tanh", "relu"])
def test_the_factors_equal_the_autodiff_jacobian(activation):
    mlp, rng = Mlp(3, 5, 2, activation), np.random.default_rng(0)
    params, vector = mlp.initial(rng), rng.normal(size=mlp.size)
    features, (weights, values) = rng.normal(size=(11, 3)), rng.normal(size=(2, 11))

    @jax.jit
    def both(params):
        j = mlp.factorise(params, features, jnp.asarray(weights))
        found = j.rows(), j.apply(jnp.asarray(vector)), j.transpose(values), j.kernel(j)
        return (*found, j.diagonal()), jax.jacrev(lambda own: weights * mlp(own, features))(params)

    found, j = jax.device_get(both(params))
    expected = j, j @ vector, j.T @ values, j @ j.T, (j**2).sum(axis=1)
    for ours, truth in zip(found, expected, strict=True):
        np.testing.assert_allclose(ours, truth, atol=1e-13)


def test_the_network_is_the_papers():
    point, octaves = np.array([0.3, -0.8]), np.arange(6)
    angles = np.outer(point, 2.0**octaves * np.pi / 2)
    expected = 1.5 * 2.0**-octaves * np.stack([np.sin(angles), np.cos(angles)])
    np.testing.assert_allclose(embed(point, (False, False), 5), expected.ravel(), atol=1e-14)
    assert Mlp(embedding_size((False, False), 5), 100, 3, "swish").size == 22_801


@pytest.mark.parametrize("octaves", [None, 2])
def test_only_a_periodic_axis_wraps(octaves):
    corner, across, along = (
        embed(np.array(point), (True, False), octaves)
        for point in ([-1.0, -1.0], [1.0, -1.0], [-1.0, 1.0])
    )
    assert len(corner) == embedding_size((True, False), octaves)
    np.testing.assert_allclose(corner, across, atol=1e-14)
    assert np.abs(corner - along).max() > 1
