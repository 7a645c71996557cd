"""Polynomials under a weight, against Hermite's and against closed forms."""

import numpy as np
import pytest
from numpy.polynomial.hermite_e import hermegauss

from nivp.basis.orthogonal import OrthogonalBasis, basis_from_tree, basis_tree
from nivp.basis.spectral import SpectralBasis
from nivp.paths.coordinates import Coordinate

NORMAL = tuple(-(np.linspace(-9, 9, 257) ** 2) / 2)
FLAT = (0.0,) * 5


def test_a_normal_weight_gives_the_gauss_hermite_rule():
    basis, (nodes, weights) = OrthogonalBasis(-9, 9, 7, Coordinate(), NORMAL), hermegauss(7)
    np.testing.assert_allclose(basis.nodes, nodes, atol=1e-4)
    np.testing.assert_allclose(basis.norm_weights, weights / weights.sum(), rtol=1e-3)
    np.testing.assert_allclose(basis.analysis @ basis.synthesis, np.eye(7), atol=1e-12)


@pytest.mark.parametrize(
    "coordinate", [Coordinate(), Coordinate(0.0), Coordinate(0.0, 4.0), Coordinate(None, 4.0)]
)
@pytest.mark.parametrize("order", range(5))
def test_derivatives_are_those_in_x_whatever_the_coordinate(coordinate, order):
    basis, x = OrthogonalBasis(1, 3, 30, coordinate, FLAT), np.linspace(1.1, 2.9, 7)
    found = basis(x, order) @ np.sin(basis.nodes)
    np.testing.assert_allclose(found, np.sin(x + order * np.pi / 2), atol=1e-6)


def test_a_quadratic_takes_three_functions_and_keeps_through_transfers():
    small, x = OrthogonalBasis(-9, 9, 3, Coordinate(), NORMAL), np.linspace(-8, 8, 9)
    values = small.nodes**2 - small.nodes
    for other in (small, small.resized(12), SpectralBasis(-9, 9, False, 60, 1e-12)):
        moved = other.transfer(small) @ values
        np.testing.assert_allclose(other(x) @ moved, x**2 - x, atol=1e-6)
        np.testing.assert_allclose(small.transfer(other) @ moved, values, atol=1e-6)
    assert not small(np.array([-9.1, 10.0])).any()


def test_a_layer_of_either_family_comes_back_from_its_tree():
    for basis in (
        OrthogonalBasis(1, 3, 5, Coordinate(0.0), FLAT),
        SpectralBasis(0, 1, True, 9, 0.1),
    ):
        assert basis_from_tree(basis_tree(basis)) == basis
