"""Krylov methods and TDVP sweeps, against dense matrices."""

from functools import reduce

import numpy as np
import pytest
from scipy.linalg import expm

from nivp.linalg.train import tdvp
from nivp.linalg.train.algebra import inner, ranks
from nivp.linalg.train.arrays import svd
from nivp.linalg.train.krylov import evolved, gmres
from nivp.linalg.train.stacking import stacked, stacked_measure, unstacked

NODES, FIELDS = 4, (1, 2, 1, 1)


def complex_normal(rng, *shape):
    return rng.standard_normal(shape) + 1j * rng.standard_normal(shape)


def hermitian(rng, size):
    matrix = complex_normal(rng, size, size)
    return (matrix + matrix.conj().T) / 2


def chain(rng):
    """Σ Kₖ + Σ xₖ xₖ₊₁ as an operator train and as a matrix. At core 1, x also mixes two fields."""
    cores, owns, places = [], [], []
    for k, fields in enumerate(FIELDS):
        own, x, mixing = hermitian(rng, NODES), rng.standard_normal(NODES), hermitian(rng, fields)
        diagonal = np.zeros((NODES, 3, fields, fields, 3), complex)
        mix = np.zeros(diagonal.shape[1:])
        diagonal[:, 0, :, :, 0] = diagonal[:, 2, :, :, 2] = mix[0, :, :, 2] = np.eye(fields)
        diagonal[:, 0, :, :, 1] = diagonal[:, 1, :, :, 2] = np.multiply.outer(x, mixing)
        rows, columns = slice(3 if k else 1), slice(2 if k == len(FIELDS) - 1 else 0, 3)
        dense = [(own, mix[rows, :, :, columns])]
        cores.append(tdvp.OperatorCore(diagonal[:, rows, :, :, columns], dense, None))
        owns.append(np.kron(own, np.eye(fields)))
        places.append(np.kron(np.diag(x), mixing))

    def spread(factors):
        return reduce(np.kron, [factors.get(k, np.eye(len(m))) for k, m in enumerate(owns)])

    matrix = sum(spread({k: own}) for k, own in enumerate(owns))
    return cores, matrix + sum(spread({k: places[k], k + 1: places[k + 1]}) for k in range(3))


def random_train(rng, inner_ranks):
    bonds = [1, *inner_ranks, 1]
    train = [complex_normal(rng, NODES, bonds[k], f, bonds[k + 1]) for k, f in enumerate(FIELDS)]
    return [train[0] / np.linalg.norm(full(train)), *train[1:]]


def full(train):
    return np.einsum("iafb,jbgc,kchd,ldme->ifjgkhlm", *train, optimize=True).ravel()


@pytest.mark.parametrize("t", [0.01, -1.0, 12.0])
def test_a_lanczos_exponential_is_within_its_tolerance(t):
    rng = np.random.default_rng(0)
    matrix, start = hermitian(rng, 120), complex_normal(rng, 120)
    found = evolved(lambda v: matrix @ v, start, t, 1e-7)
    assert np.linalg.norm(found - expm(-1j * t * matrix) @ start) < 1e-6 * np.linalg.norm(start)


@pytest.mark.parametrize("unit", [1, 1j])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-9])
def test_gmres_stops_at_the_first_residual_within_its_tolerance(unit, tolerance):
    rng, products = np.random.default_rng(6), []
    matrix = np.eye(60) + unit * rng.standard_normal((60, 60)) / 20
    right = unit * rng.standard_normal((6, 10))

    def apply(x):
        products.append(x)
        return (matrix @ x.ravel()).reshape(x.shape)

    residual = np.linalg.norm(matrix @ gmres(apply, right, tolerance).ravel() - right.ravel())
    assert tolerance / 10 < residual <= 1.01 * tolerance
    assert len(products) < 30


def test_gmres_ends_in_an_invariant_space():
    np.testing.assert_allclose(gmres(lambda x: 4 * x, np.ones(5), 0.0), 0.25)


@pytest.mark.parametrize("backward", [False, True])
@pytest.mark.parametrize(("dtype", "error"), [(np.complex128, 1e-8), (np.complex64, 1e-4)])
def test_one_sweep_at_full_rank_is_exact(backward, dtype, error):
    rng = np.random.default_rng(1)
    (cores, matrix), train = chain(rng), random_train(rng, [4, 16, 4])
    sites = [tdvp.Site(core, dtype) for core in cores]
    found = tdvp.sweeps(sites, train, [4, 16, 4], [0.7], error / 100, backward).train
    assert np.linalg.norm(full(found) - expm(-0.7j * matrix) @ full(train)) < error


def test_sweeps_at_low_rank_keep_norm_and_energy_and_are_of_second_order():
    rng = np.random.default_rng(2)
    (cores, matrix), train = chain(rng), random_train(rng, [2, 3, 2])
    sites, start = list(map(tdvp.Site, cores)), full(train)
    ends = [
        full(tdvp.sweeps(sites, train, [2, 3, 2], [0.2 / n] * n, 1e-12).train) for n in (4, 8, 16)
    ]
    for end in ends:
        assert np.linalg.norm(end) == pytest.approx(1, abs=1e-10)
        assert np.vdot(end, matrix @ end) == pytest.approx(np.vdot(start, matrix @ start), abs=1e-9)
    coarse, fine = np.linalg.norm(np.diff(ends, axis=0), axis=1)
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.2)


def test_a_product_state_gains_the_directions_in_which_it_moves():
    rng = np.random.default_rng(3)
    (cores, matrix), train = chain(rng), random_train(rng, [1, 1, 1])
    exact, sites = expm(-1e-3j * matrix) @ full(train), list(map(tdvp.Site, cores))
    kept, raised = (
        np.linalg.norm(full(tdvp.sweeps(sites, train, [r] * 3, [5e-4] * 2, 1e-12).train) - exact)
        for r in (1, 3)
    )
    assert raised < kept / 100


def test_stacked_trains_come_apart_again_and_share_their_ranks():
    rng, measure = np.random.default_rng(4), [np.ones((1, 3))] * 3
    trains = [[rng.standard_normal((3, *r)) for r in ((1, 2), (2, 2), (2, 1))] for _ in range(2)]
    joint = stacked(trains, 1)
    squares = sum(inner(train, train, measure) for train in trains)
    assert inner(joint, joint, stacked_measure(measure, 1, 2)) == pytest.approx(squares)
    parts = unstacked(joint, 1, 2)
    for part, train in zip(parts, trains, strict=True):
        np.testing.assert_allclose(*(np.einsum("iab,jbc,kcd->ijk", *u) for u in (part, train)))
    assert ranks(stacked(parts, 1)) == ranks(joint) == [4, 4]


def test_an_svd_that_fails_is_done_by_the_slower_driver(monkeypatch):
    def failing(*_, **__):
        raise np.linalg.LinAlgError

    monkeypatch.setattr(np.linalg, "svd", failing)
    matrix = np.random.default_rng(5).standard_normal((6, 4))
    left, values, right = svd(matrix)
    np.testing.assert_allclose(left * values @ right, matrix)
    with pytest.raises(np.linalg.LinAlgError):
        svd(matrix * np.nan)
