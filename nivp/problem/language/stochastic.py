"""The operators of the process dX = b dt + σ dW, in Itô's reading of the noise."""

import math
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
from sympy import Add, Expr, Mul

from nivp.errors import InputError
from nivp.problem.language.elementary import apply
from nivp.problem.language.tensors import Tensor, describe
from nivp.problem.language.trees import ONE, ZERO, constant, factors, hold, whole_power

if TYPE_CHECKING:
    from scipy.sparse import csr_array

HALF = constant(0.5)
LONG_SUM = 64  # terms
ROUNDING = 1e-15  # a smaller correlation is what rounding leaves of a zero

Along = Callable[[Expr, int], Expr]  # the derivative along an axis


def generator(along: Along, u: Expr, drift: Tensor, noise: Tensor, axes: Sequence[int]) -> Expr:
    """The generator Σᵢ bᵢ ∂ᵢu + Σᵢⱼ Dᵢⱼ ∂ᵢ∂ⱼu, with D = σσᵀ / 2.

    Args:
        along: Differentiates a tree along an axis.
        u: The tree that it acts on.
        drift: b, a scalar or (n,).
        noise: σ, a scalar, its diagonal (n,), or (n, m) for m Wiener processes.
        axes: The n axes that move.
    """
    terms = [b * along(u, axis) for b, axis in zip(_drift(drift, len(axes)), axes, strict=True)]
    for (i, j), entry in _diffusivity(noise, len(axes)).items():
        terms.append(entry * along(along(u, axes[i]), axes[j]))
    return _sum(terms)


def fokker_planck(along: Along, p: Expr, drift: Tensor, noise: Tensor, axes: Sequence[int]) -> Expr:
    """Σᵢ ∂ᵢ(Σⱼ ∂ⱼ(Dᵢⱼ p) - bᵢ p). Each flux is differentiated whole, so the drift may jump."""
    fluxes = [[-b * p] for b in _drift(drift, len(axes))]
    for (i, j), entry in _diffusivity(noise, len(axes)).items():
        fluxes[i].append(along(entry * p, axes[j]))
    return _sum([along(Add(*flux), axis) for flux, axis in zip(fluxes, axes, strict=True)])


def _sum(terms: Sequence[Expr]) -> Expr:
    """A long sum is held, or SymPy would build each term anew whenever its sign changes."""
    return hold(Add(*terms)) if len(terms) > LONG_SUM else Add(*terms)


def _drift(drift: Tensor, size: int) -> list[Expr]:
    if drift.shape not in ((), (size,)):
        raise InputError(
            f"the drift is {describe(drift)}, but the process has {size} axes. Give an entry for "
            "each, or name the coordinate that moves as a fourth argument."
        )
    return list(np.broadcast_to(drift, (size,)))


def _diffusivity(noise: Tensor, size: int) -> dict[tuple[int, int], Expr]:
    """The upper triangle of D = σσᵀ / 2 without its zeros, doubled off the diagonal."""
    if noise.ndim > 2 or noise.shape[:1] not in ((), (size,)):
        raise InputError(
            f"the noise is {describe(noise)}, but the process has {size} axes. Give a number, a "
            f"vector of {size}, or a matrix of {size} rows with a column for each Wiener process."
        )
    if noise.ndim < 2:
        entries = enumerate(np.broadcast_to(noise, (size,)))
        return {(i, i): HALF * hold(_product(e, e)) for i, e in entries if e is not ZERO}
    rows, multiples = _separated(noise)
    gram = (multiples @ multiples.T).tocoo()
    norms = np.sqrt(gram.diagonal())
    terms = defaultdict(list)
    for m, n, value in zip(gram.row.tolist(), gram.col.tolist(), gram.data.tolist(), strict=True):
        (i, f), (j, g) = rows[m], rows[n]
        if i <= j and abs(value) > ROUNDING * norms[m] * norms[n]:
            terms[i, j].append(_product(f, g, constant(value / 2 * (1 if i == j else 2))))
    return {place: hold(Add(*terms[place])) for place in sorted(terms)}


def _separated(noise: Tensor) -> tuple[list[tuple[int, Expr]], "csr_array"]:
    """Each row of σ as Σ formula × numbers, so that σσᵀ takes one product of numeric matrices.

    A row of diag(s) @ L has the one formula sᵢ, however dense L is.

    Returns:
        The pairs (i, f) of a row and a formula in it, and a matrix M with a row for each pair, so
        that σ[i, k] is the sum of f M[pair, k] over the pairs of row i.
    """
    from scipy.sparse import csr_array  # slow to import, and few problems need it

    pairs: dict[tuple[int, Expr], int] = {}
    numbers, rows, columns = [], [], []
    for (i, k), entry in np.ndenumerate(noise):
        if entry is not ZERO:
            parts = factors(entry)
            formula = Mul(*(part for part in parts if not part.is_Number))
            numbers.append(math.prod(float(part) for part in parts if part.is_Number))
            rows.append(pairs.setdefault((i, formula), len(pairs)))
            columns.append(k)
    return list(pairs), csr_array((numbers, (rows, columns)), (len(pairs), noise.shape[1]), float)


def _product(left: Expr, right: Expr, number: Expr = ONE) -> Expr:
    """With √a √a as max(a, 0), which is smooth up to a = 0 and a variance beyond it too."""
    found = [number]
    for factor, count in Counter([*factors(left), *factors(right)]).items():
        if type(factor).__name__ == "sqrt":
            found += [apply("max", factor.args[0], ZERO)] * (count // 2) + [factor] * (count % 2)
        else:
            found.append(factor if count == 1 else whole_power(factor, count))
    return Mul(*found)
