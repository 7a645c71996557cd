"""Sweeps of the time-dependent variational principle (TDVP), for i ψ′ = H ψ with H Hermitian.

The projection of the equation on the tangent space of the trains of given ranks is a sum of one
term for each core, less one for each bond. Each is a small Schrödinger equation, solved exactly in
turn: a core forward in time, and a bond backward (Lubich, Oseledets and Vandereycken 2015;
Haegeman et al. 2016). That keeps the norm and the energy at any step, however stiff H is. What
remains is the error of the splitting, and that of the projection where H ψ leaves the tangent
space.

Here the inner product is the plain sum over nodes, and a core has the shape (n, r, F, r′). F is
the number of fields at one core, and 1 at all others.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from nivp.linalg.train.arrays import Array, adjoint, product, qr
from nivp.linalg.train.krylov import evolved


class OperatorCore(NamedTuple):
    """W[w, f, i, g, j, w′] = δᵢⱼ diagonal[i, w, f, g, w′] + Σₚ Dₚ[i, j] Mₚ[w, f, g, w′].

    w and w′ run over the operator's ranks, f and g over the fields, i and j over the nodes.
    """

    diagonal: Array
    dense: Sequence[tuple[Array, Array]]  # each (Dₚ, Mₚ); a derivative is one
    projector: Array | None  # (n, n), on the functions that meet the boundary conditions

    def reversed(self) -> "OperatorCore":
        dense = [(matrix, mix.swapaxes(0, 3)) for matrix, mix in self.dense]
        return OperatorCore(self.diagonal.swapaxes(1, 4), dense, self.projector)


class Site:
    """An operator core, laid out so that its contractions are matrix products.

    Attributes:
        dtype: The complex type in which they are done.
        mirrored: The same core, for a sweep in the opposite direction.
    """

    def __init__(
        self, core: OperatorCore, dtype: type = np.complex128, mirrored: "Site | None" = None
    ) -> None:
        def cast(array: Array) -> Array:
            return np.ascontiguousarray(array, dtype if array.dtype.kind == "c" else real)

        real: np.dtype = np.empty(0, dtype).real.dtype
        _, left_rank, self.fields, _, self.right_rank = core.diagonal.shape
        self.dtype, self.mirrored = dtype, mirrored or Site(core.reversed(), dtype, self)
        self.projector = None if core.projector is None else cast(core.projector)
        # Rows run over (f, w′, g), and columns over w.
        self.diagonal = cast(core.diagonal.transpose(0, 2, 4, 3, 1))
        self.diagonal = self.diagonal.reshape(len(self.diagonal), 1, -1, left_rank)
        self.dense = []
        for matrix, mix in core.dense:
            rows = mix.transpose(1, 3, 2, 0).reshape(self.fields * self.right_rank, -1)
            used = np.flatnonzero(rows.any(axis=1))
            self.dense.append((cast(matrix), cast(rows[used].reshape(1, 1, -1, left_rank)), used))

    def projected(self, core: Array) -> Array:
        return core if self.projector is None else _along(self.projector, core)

    def contraction(self, left: Array) -> Callable[[Array], Array]:
        """The map from a core A to T, its product with H and the left environment L.

            T[i, a′, f, w′, b] = Σ L[a′, w, a] W[w, f, i, g, j, w′] A[j, a, g, b]

        L and W are multiplied once, so each use costs O(n r³ w + n² r²) for the operator's rank w.
        T is returned as a matrix whose columns are (w′, b).
        """
        size = len(left) * self.fields

        def with_left(mix: Array) -> Array:
            """For each node, a matrix whose columns are (a, g)."""
            blocks = product(mix, left).reshape(len(mix), -1, self.fields, len(left))
            return blocks.mT.reshape(len(mix), -1, size)

        diagonal = with_left(self.diagonal)
        dense = [(matrix, with_left(mix), used) for matrix, mix, used in self.dense]

        def contracted(core: Array) -> Array:
            core = core.reshape(len(core), size, -1)
            shape = len(core), len(left), -1, core.shape[2]
            result = (diagonal @ core).reshape(shape)
            for matrix, mix, used in dense:
                part = (mix @ _along(matrix, core)).reshape(shape)
                for index, row in enumerate(used):
                    result[:, :, row] += part[:, :, index]
            return result.reshape(-1, self.right_rank * core.shape[2])

        return contracted

    def evolved(self, left: Array, right: Array, core: Array, t: float, tolerance: float) -> Array:
        """Apply exp(−i t H) to a core (n, r, F, r′), within a relative `tolerance`.

        H is projected on the orthonormal functions of all other axes, whose environments are
        `left` (r, w, r) and `right` (r′, w′, r′).
        """
        if len(left) > len(right):  # the smaller environment is the cheaper one to multiply out
            return _mirror(self.mirrored.evolved(right, left, _mirror(core), t, tolerance))
        contracted, closing = self.contraction(left), right.reshape(len(right), -1).T

        def apply(x: Array) -> Array:
            return self.projected((contracted(x) @ closing).reshape(x.shape))

        return evolved(apply, core, t, tolerance)

    def update_environment(self, left: Array, basis: Array) -> Array:
        """L′[b′, w′, b] = Σ conj(A[i, a′, f, b′]) T[i, a′, f, w′, b], for a left-orthonormal A."""
        basis, columns = self.projected(basis), basis.shape[3]
        found = basis.reshape(-1, columns).conj().T @ self.contraction(left)(basis)
        return found.reshape(columns, self.right_rank, columns)


class Swept(NamedTuple):
    train: list[Array]
    # Each core as the last sweep left it between orthonormal functions of the other axes.
    centres: list[Array]


def sweeps(
    sites: Sequence[Site],
    train: Sequence[Array],
    ranks: Sequence[int],
    times: Sequence[float],
    tolerance: float,
    backward: bool = True,
) -> Swept:
    """The train after one sweep for each of the `times`, in alternating directions.

    One sweep is of first order. Two of equal length are symmetric, and so of second order.

    Args:
        sites: The cores of H.
        train: ψ, in any gauge.
        ranks: Those to which lower ones are raised first, as far as the shapes allow.
        times: What each sweep advances ψ by.
        tolerance: The relative error of each local exponential.
        backward: Whether the first sweep begins at the last core.
    """
    directed = {False: sites, True: [site.mirrored for site in reversed(sites)]}
    cores: list[Array] = [core.astype(sites[0].dtype) for core in train]
    cores, environments = _expanded(
        directed[not backward],
        cores if backward else _reversed(cores),
        ranks if backward else ranks[::-1],
    )
    for t in times:
        (cores, centres), environments = _sweep(
            directed[backward], _reversed(cores), environments[::-1], t, tolerance
        )
        backward = not backward
    if not backward:
        cores, centres = _reversed(cores), _reversed(centres)
    return Swept([core.astype(complex) for core in cores], centres)


def _expanded(
    sites: Sequence[Site], cores: Sequence[Array], ranks: Sequence[int]
) -> tuple[list[Array], list[Array]]:
    """The same function in left-orthonormal cores of these ranks, and their left environments.

    A sweep cannot raise a rank by itself. So each basis first gains the leading directions in
    which H moves its core (subspace expansion; Hubig, McCulloch, Schollwöck and Wolf 2015).
    """
    left_environments, result, core = [np.ones((1, 1, 1), cores[0].dtype)], [], cores[0]
    for site, following, rank in zip(sites, cores[1:], ranks, strict=False):
        matrix = core.reshape(-1, core.shape[3])
        basis, bond = qr(matrix)
        if (missing := min(rank, len(basis)) - len(bond)) > 0:
            moved = site.contraction(left_environments[-1])(core)
            moved = site.projected(moved.reshape(len(core), -1)).reshape(moved.shape)
            moved -= basis @ (adjoint(basis) @ moved)
            basis = qr(np.hstack([basis, _leading(moved, missing)]))[0]
            bond = adjoint(basis) @ matrix
        result.append(basis.reshape(*core.shape[:3], -1))
        left_environments.append(site.update_environment(left_environments[-1], result[-1]))
        core = _absorbed(bond, following)
    return [*result, core], left_environments


def _leading(matrix: Array, count: int) -> Array:
    """Up to `count` columns that span about the leading left singular vectors, by one power
    iteration on a random sketch (Halko, Martinsson and Tropp 2011)."""
    count = min(count, matrix.shape[1])
    mixing = np.random.default_rng(0).standard_normal((matrix.shape[1], count))
    guess = qr(matrix @ mixing.astype(matrix.dtype))[0]
    return qr(matrix @ qr(adjoint(adjoint(guess) @ matrix))[0])[0]


def _sweep(
    sites: Sequence[Site],
    cores: Sequence[Array],
    right_environments: Sequence[Array],
    t: float,
    tolerance: float,
) -> tuple[Swept, list[Array]]:
    """Left to right over right-orthonormal cores: the new ones, and their left environments."""
    left_environments, core = [np.ones((1, 1, 1), cores[0].dtype)], cores[0]
    bases, centres = [], []
    for k, (site, right) in enumerate(zip(sites, right_environments, strict=True)):
        centres.append(site.evolved(left_environments[-1], right, core, t, tolerance))
        if k < len(sites) - 1:
            basis, bond = qr(centres[-1].reshape(-1, core.shape[3]))
            bases.append(basis.reshape(*core.shape[:3], -1))
            left_environments.append(site.update_environment(left_environments[-1], bases[-1]))
            apply = partial(_apply_to_bond, left_environments[-1], right)
            core = _absorbed(evolved(apply, bond, -t, tolerance), cores[k + 1])
    return Swept([*bases, centres[-1]], centres), left_environments


def _absorbed(bond: Array, core: Array) -> Array:
    merged = bond @ core.reshape(*core.shape[:2], -1)
    return merged.reshape(len(core), len(bond), *core.shape[2:])


def _apply_to_bond(left: Array, right: Array, bond: Array) -> Array:
    """C′[a′, b′] = Σ L[a′, w, a] C[a, b] R[b′, w, b]."""
    inner = (left.reshape(-1, len(bond)) @ bond).reshape(len(left), -1)
    return inner @ right.reshape(len(right), -1).T


def _along(matrix: Array, core: Array) -> Array:
    return product(matrix, core.reshape(len(core), -1)).reshape(core.shape)


def _mirror(core: Array) -> Array:
    return np.ascontiguousarray(core.swapaxes(1, 3))


def _reversed(cores: Sequence[Array]) -> list[Array]:
    return [_mirror(core) for core in reversed(cores)]
