import numpy as np
import pytest
from scipy.special import gammainc, gammaln

from nivp.ansatz.product.viscosity import viscosity_matrix
from nivp.basis import modes
from nivp.basis.quadrature import weighted_gauss
from nivp.basis.refinement import evened, filled
from nivp.basis.spline import SplineBasis
from nivp.paths.axes import OpenAxis
from nivp.paths.coordinates import Coordinate

REACH = (0.0, 1.0, 2.0, 3.0, 4.0)
PRICE = OpenAxis(50.0, 150.0, Coordinate(0.0), (0.0, None), (REACH, REACH))
LAYER = SplineBasis((3.0, 4.0, 50.0, 150.0, 1500.0, 2000.0), False, 8, 1, PRICE, (True, True))


def test_a_weighted_rule_is_exact_up_to_twice_its_nodes():
    nodes, weights = weighted_gauss(np.array([0.0, 3.0, 20.0]), 6, lambda x: np.exp(-x))
    for power in range(12):
        wanted = np.exp(gammaln(power + 1)) * gammainc(power + 1, 20)
        assert np.sum(weights * nodes**power) == pytest.approx(wanted, rel=1e-11)


def test_the_weights_within_the_box_are_those_of_its_mean():
    on = modes.rule(evened(LAYER, 80))
    assert on.box_weights.sum() == pytest.approx(1)
    assert on.box_weights @ on.nodes == pytest.approx(100)
    assert on.weights.sum() > 1


def test_the_free_modes_are_orthonormal_and_quadratic_in_the_last_cells():
    basis = filled(LAYER, 80)
    assert (basis.edges[:2], basis.edges[-2:]) == (LAYER.edges[:2], LAYER.edges[-2:])
    free = basis.count - len(modes.constraints(basis, ((), ())))
    mix, on = modes.mixing(basis, ((), ()))[:, :free], modes.rule(basis)
    values = basis(on.nodes) @ mix
    np.testing.assert_allclose(values.T * on.weights @ values, np.eye(free), atol=1e-9)
    outer = basis(np.linspace(1500, 2000, 4)) @ mix
    assert np.abs(np.diff(outer, 3, axis=0)).max() < 1e-8 * np.abs(outer).max()
    parabola = values.T @ (on.weights * on.nodes**2)
    np.testing.assert_allclose(values @ parabola, on.nodes**2, rtol=1e-7)


def test_spectral_viscosity_damps_a_kink_and_spares_a_quadratic():
    basis = evened(SplineBasis((-1.0, 0.3, 1.0), False, 4, 2), 40)
    mix, on = modes.mixing(basis, ((), ())), modes.rule(basis)
    matrix, analysis = viscosity_matrix(basis, mix), modes.analysis(basis, mix, on)
    assert np.linalg.eigvalsh(matrix).max() < 1e-9
    assert np.linalg.norm(matrix @ analysis @ on.nodes**2) < 1e-9
    assert np.linalg.norm(matrix @ analysis @ np.abs(on.nodes)) > 1e-2
