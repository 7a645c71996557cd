"""The bases of one axis, and their quadratures."""

import numpy as np

from nivp.basis import modes
from nivp.basis.gaussian import GaussianLayer


def test_the_modes_of_a_large_layer_are_orthonormal_on_another_quadrature():
    layer = GaussianLayer(0.0, 1.0, False, 512)
    mix, fine = modes.mixing(layer, ((), ())), modes.rule(layer, panels=2)
    at = layer(fine.nodes) @ mix
    assert np.abs(np.linalg.eigvalsh((at.T * fine.weights) @ at) - 1).max() < 0.5
    weights = modes.analysis(layer, mix, fine) @ np.sin(300 * fine.nodes)
    assert np.abs(at @ weights - np.sin(300 * fine.nodes)).max() < 1e-6
