"""The spectral basis against closed forms."""

import numpy as np
import pytest

from nivp.basis.spectral import SpectralBasis


@pytest.mark.parametrize("periodic", [True, False])
def test_a_layer_interpolates_differentiates_integrates_and_transfers(periodic):
    basis, x = SpectralBasis(1, 1 + 2 * np.pi, periodic, 81, 1e-12), np.linspace(1, 7, 50)
    values = np.exp(np.sin(basis.nodes))
    np.testing.assert_allclose(basis(x) @ values, np.exp(np.sin(x)), atol=1e-9)
    np.testing.assert_allclose(basis(x, 1) @ values, np.cos(x) * np.exp(np.sin(x)), atol=1e-7)
    assert basis.weights @ values == pytest.approx(2 * np.pi * np.i0(1), rel=1e-10)
    part = SpectralBasis(2, 4, False, 30, 1e-12)
    np.testing.assert_allclose(part.transfer(basis) @ values, np.exp(np.sin(part.nodes)), atol=1e-8)
    assert not basis(np.array([0.9, 8.0])).any()


@pytest.mark.parametrize("periodic", [True, False])
def test_a_layer_sums_by_parts_exactly(periodic):
    basis = SpectralBasis(-1, 3, periodic, 25, 1e-4)
    low, high = basis(np.array([-1.0, 3.0]))
    weak = basis.weights[:, None] * basis.derivative
    np.testing.assert_allclose(weak + weak.T, np.outer(high, high) - np.outer(low, low), atol=1e-11)
