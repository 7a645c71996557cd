"""Integrals, potentials, and values and sources on a face, as trains.

Along an axis that a result lacks, its core has a single node until the last moment.
"""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from nivp.ansatz.tensor_train.polynomials import Face
from nivp.basis.laplacian import Eigenmodes, eigenmodes, partial_weights
from nivp.basis.nonlocals import boundary_modes
from nivp.basis.orthogonal import NodalBasis
from nivp.linalg.train.algebra import Measure, Train, add, apply_to_cores, scaled, truncate
from nivp.linalg.train.arrays import Array
from nivp.linalg.train.terms import Site, Term, contract_site, plain
from nivp.problem.model import Integral, Potential

# Of the trapezoidal rule for 1/x = ∫ exp(s − x eˢ) ds, whose error is about exp(−π²/SPACING).
SPACING = 0.5
NEGLIGIBLE = 1e-9  # share of that integral, and of the train that it makes
# The factors by which an operand and a potential are rounded more finely than the tolerance. The
# equations differentiate a potential, which amplifies what its rounding drops.
OPERAND_FINER, POTENTIAL_FINER = 10, 30

Bases = Mapping[int, NodalBasis]  # by axis, in the order of the cores
Matrices = dict[int, np.ndarray]  # by axis


def computed(
    own: Integral | Potential | Face,
    operands: Sequence[Sequence[Term]],
    bases: Bases,
    measure: Measure,
    tolerance: float,
) -> Train:
    """The train of a `Nonlocal` node, from the terms of its operands."""
    means = {k: basis.weights[None] / basis.length for k, basis in bases.items()}
    finals: Matrices = {}
    if not operands[0]:
        zero = plain([np.ones((basis.count, 1, 1)) for basis in bases.values()], 0.0)
        operands = [[zero], *operands[1:]]
    if isinstance(own, Potential):
        modes = _modes(own, tuple(bases.items()))
        found = _potential(own, operands, modes, means, tolerance)
        finals = {k: each.synthesis(0) for k, each in modes.items()}
    else:
        if isinstance(own, Integral):
            maps = {k: means[k] for k in bases if k not in own.axes}
            maps |= {k: _weights(bases[k], *limits) for k, limits in own.over.items()}
        else:
            basis = bases[own.axis]
            trace = basis(np.array([basis.high if own.side else basis.low]))
            maps = {own.axis: means[own.axis] if own.source else trace}
            finals = {own.axis: (trace / basis.weights).T} if own.source else {}
        pairs = zip(bases, measure, strict=True)
        measure = [w.sum(axis=1, keepdims=True) if k in maps else w for k, w in pairs]
        found = _summed(operands[0], [maps.get(k) for k in bases])
        found = truncate(found, measure, tolerance / OPERAND_FINER)
    cores = zip(bases.values(), found, strict=True)
    spread = [np.ones((a.count, 1)) if len(core) == 1 else None for a, core in cores]
    return apply_to_cores(
        found, [finals.get(k, ones) for k, ones in zip(bases, spread, strict=True)]
    )


@lru_cache(maxsize=1024)
def _weights(basis: NodalBasis, low: float, high: float) -> np.ndarray:
    return partial_weights(basis, basis.nodes, basis.weights, low, high)[None]


def _summed(terms: Sequence[Term], matrices: Sequence[np.ndarray | None]) -> Train:
    """The exact sum of terms in at most one train each, under a matrix along each axis."""
    trains = [scaled([_core(site) for site in term.sites], term.weight) for term in terms]
    return add(*(apply_to_cores(train, matrices) for train in trains))


def _core(site: Site) -> Array:
    if site.coefficients is None:
        return site.factors[0]
    rows = site.coefficients.shape[2] * site.factors[0].shape[2]
    return contract_site(np.eye(rows)[None], site)[0]


@lru_cache(maxsize=16)
def _modes(own: Potential, bases: tuple[tuple[int, NodalBasis], ...]) -> dict[int, Eigenmodes]:
    return {k: eigenmodes(a, a.nodes, a.weights, own.sides[k]) for k, a in bases if k in own.axes}


def _potential(
    own: Potential,
    operands: Sequence[Sequence[Term]],
    modes: Mapping[int, Eigenmodes],
    means: Matrices,
    tolerance: float,
) -> Train:
    """The weights of φ = g + Δ⁻¹(E − Δg) in the modes, for the lift g of the boundary values."""
    maps = means | {k: each.analysis for k, each in modes.items()}
    right, lifts, faces = [_summed(operands[0], list(maps.values()))], [], boundary_modes(own)
    for index, ((k, mode, _), data) in enumerate(zip(faces, operands[1:], strict=True)):
        if data:
            kept = {j: matrix.copy() for j, matrix in maps.items()}
            for j, later, _ in faces[index + 1 :]:
                kept[j][later] = 0
            unit = np.eye(len(maps[k]))[:, [mode]]
            lifts.append(_summed(data, list((kept | {k: unit @ means[k]}).values())))
            bent = np.pad(modes[k].coupling[:, [mode]], ((0, modes[k].coupling.shape[1]), (0, 0)))
            right.append(
                _summed(data, list((maps | {k: -own.weights[k] * bent @ means[k]}).values()))
            )
    even = [np.ones((1, len(matrix))) for matrix in maps.values()]
    source = truncate(add(*right), even, tolerance / OPERAND_FINER)
    rates = [tuple(-own.weights[k] * modes[k].eigenvalues) if k in modes else (0.0,) for k in maps]
    inverse = _inverse(tuple(rates), tuple(map(len, maps.values())), own.screening, own.floating)
    product = [
        (a[:, :, None, :, None] * b[:, None, :, None]).reshape(len(a), -1, a.shape[2] * b.shape[2])
        for a, b in zip(source, inverse, strict=True)
    ]
    return truncate(add(scaled(product, -1), *lifts), even, tolerance / POTENTIAL_FINER)


@lru_cache(maxsize=16)
def _inverse(
    rates: tuple[tuple[float, ...], ...], counts: tuple[int, ...], shift: float, floating: bool
) -> Train:
    """1 / (shift + Σₖ rates[k][iₖ]), as a sum of exponentials (Braess and Hackbusch 2005).

    It is zero for the further indices up to `counts`, and for the constant of a floating field.
    """
    lowest = [np.sort(each)[:2] for each in rates]
    least = shift + sum(each[0] for each in lowest)
    least = min(each[1] for each in lowest if len(each) > 1) if floating else least
    limits = NEGLIGIBLE / (shift + sum(map(max, rates))), -math.log(NEGLIGIBLE) / least
    times = np.exp(np.arange(math.log(limits[0]), math.log(limits[1]) + SPACING, SPACING))
    weights = SPACING * times * np.exp(-shift * times)
    cores = []
    for each, count in zip(map(np.array, rates), counts, strict=True):
        constant = np.arange(len(each)) == each.argmin()
        decays = np.exp(-np.outer(np.where(constant & floating, 0.0, each), times))
        factors = np.pad(np.column_stack([decays, constant]), ((0, count - len(each)), (0, 0)))
        cores.append(factors[:, :, None] * np.eye(len(times) + 1))
    cores[0] = np.append(weights, -weights.sum() * floating)[None] @ cores[0]
    cores[-1] = cores[-1].sum(axis=2, keepdims=True)
    return truncate(cores, [np.ones((1, count)) for count in counts], NEGLIGIBLE)
