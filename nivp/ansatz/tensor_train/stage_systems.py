"""The linear system (I − shift A) w = right of an implicit stage.

A has all the terms that are linear in an unknown itself, and the `Equation.exchange` between
unknowns. It is passed to `solve_sweep` as a Kronecker sum, which preconditions, and further terms.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import lru_cache

import numpy as np

from nivp.ansatz.tensor_train.integrator import Request
from nivp.ansatz.tensor_train.operator import Operator
from nivp.ansatz.tensor_train.polynomials import Atom, Monomial, Polynomial
from nivp.ansatz.tensor_train.system import System
from nivp.linalg.train.algebra import Measure, Train, add, apply_to_core, ranks, truncate
from nivp.linalg.train.arrays import Array
from nivp.linalg.train.projection import Space, padded
from nivp.linalg.train.solve import Eigen, Shifted, solve_sweep
from nivp.linalg.train.stacking import share_cores
from nivp.linalg.train.terms import Site, Term, kronecker_site, kronecker_sum

# The guess for unknowns that are solved as one train is rounded to this share of a rounding's
# error, and then gains so many spare ranks.
JOINT_ROUNDING, JOINT_SPARE = 0.01, 4

SiteOf = Callable[[int, Array], Site]  # (k, the unknown's core k) -> that site of a term


class StageSystem(ABC):
    def __init__(self, system: System, t: float, shift: float) -> None:
        self.system, self.t, self.shift = system, t, shift

    @abstractmethod
    def guess(self, trains: list[Train], request: Request) -> list[Train]:
        """The trains, with room for the ranks that the stage may need."""

    @abstractmethod
    def sweep(
        self, right: list[list[Term]], guess: list[Train], tolerances: np.ndarray
    ) -> list[Train]:
        """A better solution than the guess. Each argument has an entry for each unknown."""

    def lagging(self, stage: list[Train]) -> list[list[Term]]:
        """shift · (f(w) − A w), by unknown."""
        system = self.system
        terms = system.coupled(stage, self.t, linear=False)
        for f, w in enumerate(stage):
            if self._stabilized(f):
                terms[f].append(kronecker_sum(system.stabilizers(f), w).times(-1))
        return [[term.times(self.shift) for term in each] for each in terms]

    def _stabilized(self, field: int) -> bool:
        """Whether A holds the system's `damping`. Under linear diffusion it only preconditions."""
        system = self.system
        return system.damping[field].any() and system.equation.has_nonlinear_diffusion(field)

    def _operator_sites(self, polynomial: Polynomial) -> list[SiteOf]:
        """Of the terms of a polynomial that is linear in one unknown."""
        evaluator, t = self.system.evaluator, self.t

        def site_of(operator: Operator) -> SiteOf:
            known = [evaluator.node(node, t, {}) for node in operator.nodes[1:]]
            return lambda k, core: evaluator.site(operator, t, k, [core, *(u[k] for u in known)])

        return list(map(site_of, evaluator.operators(polynomial)))

    def _eigen(self, matrices: Sequence[Array], field: int) -> list[Eigen]:
        """Of each matrix on the functions that meet the boundary conditions, in the measure."""
        found, projectors = [], self.system.spaces[field].projectors
        for matrix, basis, projector in zip(
            matrices, self.system.grid.bases, projectors, strict=True
        ):
            matrix = matrix if projector is None else projector @ matrix @ projector
            found.append(_weighted_eigen(matrix, basis.norm_weights))
        return found


class SeparateFields(StageSystem):
    """Each unknown is solved for on its own, while the others lag."""

    def __init__(self, system: System, t: float, shift: float) -> None:
        super().__init__(system, t, shift)
        self._matrices = [self._matrix(field) for field in range(len(system.spaces))]

    def guess(self, trains: list[Train], request: Request) -> list[Train]:
        return [padded(w, r, request.rng) for w, r in zip(trains, request.ranks, strict=True)]

    def sweep(
        self, right: list[list[Term]], guess: list[Train], tolerances: np.ndarray
    ) -> list[Train]:
        return list(map(solve_sweep, self._matrices, right, guess, self.system.spaces, tolerances))

    def _matrix(self, field: int) -> Shifted:
        system, stiff = self.system, self.system.stiff(field, self.t)
        terms = [_kronecker_sites(stiff), *self._operator_sites(system.equation.linear[field])]
        if system.damping[field].any() and not self._stabilized(field):
            terms.append(_kronecker_sites([-matrix for matrix in system.stabilizers(field)]))
        eigen = self._eigen(stiff, field)
        return Shifted(self.shift, lambda k, core: [site(k, core) for site in terms], eigen)


class JointFields(StageSystem):
    """The F unknowns are solved for as one train, with a further core whose F nodes stand for them.

    The constant rates of exchange are a matrix on that core. With the unknowns' mean transport and
    diffusion on the others, it makes the Kronecker sum.
    """

    def __init__(self, system: System, t: float, shift: float) -> None:
        super().__init__(system, t, shift)
        equation, count = system.equation, len(system.spaces)
        self.rates = _constant_rates(equation.one_site, equation.exchange)
        by_field = [system.derivative_terms(f, t, (1, 2, 3, 4)) for f in range(count)]
        self.mean = [np.mean(each, axis=0) for each in zip(*by_field, strict=True)]
        self._mean_eigen = self._eigen(self.mean, 0)
        # Each further term, with the unknown whose rate it is part of and the one that it acts on.
        self.terms: list[tuple[SiteOf, int, int]] = []
        for f in range(count):
            one_site = system.stiff(f, t) if self._stabilized(f) else system.one_site_operator(f, t)
            rest = [a - b for a, b in zip(one_site, self.mean, strict=True)]
            rest[0] = rest[0] - self.rates[f, f] * np.eye(len(rest[0]))
            self.terms.append((_kronecker_sites(rest), f, f))
            for g, polynomial in ({f: equation.linear[f]} | equation.varying_exchange[f]).items():
                self.terms += [(site, f, g) for site in self._operator_sites(polynomial)]

    def guess(self, trains: list[Train], request: Request) -> list[Train]:
        if share_cores(trains, len(trains[0]) - 1):  # as the stages before have left them
            return trains
        measure, most = self._measure(np.array(request.sizes)), self.system.max_rank
        joint = truncate(_joined(trains), measure, JOINT_ROUNDING * request.rounding, most)
        wanted = np.maximum(np.add(ranks(joint)[:-1], JOINT_SPARE), np.max(request.ranks, axis=0))
        return _parts(padded(joint, [*np.minimum(wanted, most), ranks(joint)[-1]], request.rng))

    def sweep(
        self, right: list[list[Term]], guess: list[Train], tolerances: np.ndarray
    ) -> list[Train]:
        measure, selectors = self._measure(tolerances), np.eye(len(guess))[:, :, None, None]
        terms = [
            Term(term.weight, [*term.sites, Site(None, (selector,))])
            for each, selector in zip(right, selectors, strict=True)
            for term in each
        ]
        eigen = [*self._mean_eigen, _weighted_eigen(self.rates, measure[-1][0])]
        space = Space(measure, [*self.system.spaces[0].projectors, None])
        matrix = Shifted(self.shift, self._sites, eigen)
        return _parts(solve_sweep(matrix, terms, _joined(guess), space, tolerances.max()))

    def _sites(self, k: int, core: Array) -> list[Site]:
        first = _kronecker_sites([*self.mean, self.rates])(k, core)
        if k < len(self.mean):
            return [first, *(site(k, core) for site, _, _ in self.terms)]
        selectors = np.eye(len(self.rates))
        moved = [
            apply_to_core(core, np.outer(selectors[f], selectors[g])) for _, f, g in self.terms
        ]
        return [first, *(Site(None, (each,)) for each in moved)]

    def _measure(self, sizes: np.ndarray) -> Measure:
        """That in which each unknown counts as if it were of the largest size."""
        measure = self.system.grid.measure
        return [*measure, np.tile((sizes.max() / sizes) ** 2, (len(measure[0]), 1))]


def stage_system(system: System, t: float, shift: float) -> StageSystem:
    return (JointFields if any(system.equation.exchange) else SeparateFields)(system, t, shift)


def _kronecker_sites(matrices: Sequence[Array]) -> SiteOf:
    return lambda k, core: kronecker_site(matrices[k], core, k, len(matrices))


def _constant_rates(one_site: list[Polynomial], exchange: list[dict[int, Polynomial]]) -> Array:
    """K (F, F), with K[f, g] the constant that multiplies unknown g in the rate of unknown f."""
    rates = np.zeros((len(one_site),) * 2, complex)
    for f, others in enumerate(exchange):
        for g, polynomial in ({f: one_site[f]} | others).items():
            rates[f, g] = polynomial.get(Monomial((), (Atom(g),)), 0.0)
    return rates if rates.imag.any() else rates.real


def _weighted_eigen(matrix: Array, weights: Array) -> Eigen:
    """The eigenvectors are orthonormal under the weights, if the matrix is self-adjoint in them."""
    root = np.sqrt(weights)[:, None]
    scaled = root * matrix / root.T
    values, vectors, inverse = _eigen_of(scaled.tobytes(), scaled.dtype, len(scaled))
    return Eigen(values, vectors / root, inverse * root.T)


@lru_cache(maxsize=256)
def _eigen_of(data: bytes, dtype: np.dtype, size: int) -> Eigen:
    """Most stages, steps and axes have the same matrix as an earlier one."""
    return Eigen.of(np.frombuffer(data, dtype).reshape(size, size))


def _joined(trains: list[Train]) -> Train:
    """One train with a further core. Trains that differ only in their last keep their ranks."""
    selectors = np.eye(len(trains))
    if not share_cores(trains, len(trains[0]) - 1):
        return add(
            *([*u, selector[:, None, None]] for u, selector in zip(trains, selectors, strict=True))
        )
    last = np.concatenate([train[-1] for train in trains], axis=2)
    return [*trains[0][:-1], last, selectors[:, :, None]]


def _parts(joint: Train) -> list[Train]:
    return [[*joint[:-2], joint[-2] @ column] for column in joint[-1]]
