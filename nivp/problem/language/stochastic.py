"""The operators of the process dX = b dt + σ dW, in Itô's reading of the noise."""

from collections import Counter
from collections.abc import Callable, Sequence

import numpy as np
from sympy import Add, Expr, Mul

from nivp.errors import InputError
from nivp.problem.language.elementary import apply
from nivp.problem.language.tensors import Tensor, describe
from nivp.problem.language.trees import ZERO, constant, factors, hold, whole_power

Along = Callable[[Expr, int], Expr]  # the derivative along an axis


def generator(along: Along, u: Expr, drift: Tensor, noise: Tensor, axes: Sequence[int]) -> Expr:
    """Σᵢ bᵢ ∂ᵢu + Σᵢⱼ Dᵢⱼ ∂ᵢ∂ⱼu, with D = σσᵀ / 2."""
    terms = [b * along(u, axis) for b, axis in zip(_drift(drift, len(axes)), axes, strict=True)]
    for (i, j), entry in _diffusivity(noise, len(axes)).items():
        terms.append(entry * along(along(u, axes[i]), axes[j]))
    return Add(*terms)


def fokker_planck(along: Along, p: Expr, drift: Tensor, noise: Tensor, axes: Sequence[int]) -> Expr:
    """Σᵢ ∂ᵢ(Σⱼ ∂ⱼ(Dᵢⱼ p) - bᵢ p). Each flux is differentiated whole, so the drift may jump."""
    fluxes = [[-b * p] for b in _drift(drift, len(axes))]
    for (i, j), entry in _diffusivity(noise, len(axes)).items():
        fluxes[i].append(along(entry * p, axes[j]))
    return Add(*(along(Add(*flux), axis) for flux, axis in zip(fluxes, axes, strict=True)))


def _drift(drift: Tensor, size: int) -> list[Expr]:
    if drift.shape not in ((), (size,)):
        raise InputError(
            f"the drift is {describe(drift)}, but the process has {size} axes. Give an entry for "
            "each, or name the coordinate that moves as a fourth argument."
        )
    return list(np.broadcast_to(drift, (size,)))


def _diffusivity(noise: Tensor, size: int) -> dict[tuple[int, int], Expr]:
    """The entries of σσᵀ / 2 that are not zero."""
    if noise.ndim > 2 or noise.shape[:1] not in ((), (size,)):
        raise InputError(
            f"the noise is {describe(noise)}, but the process has {size} axes. Give a number, a "
            f"vector of {size}, or a matrix of {size} rows with a column for each Wiener process."
        )
    if noise.ndim == 2:
        rows = [{k: entry for k, entry in enumerate(row) if entry is not ZERO} for row in noise]
    else:
        rows = [{k: entry} for k, entry in enumerate(np.broadcast_to(noise, (size,)))]
    entries = {
        (i, j): Add(*(_product(entry, other[k]) for k, entry in row.items() if k in other))
        for i, row in enumerate(rows)
        for j, other in enumerate(rows)
    }
    return {place: constant(0.5) * hold(e) for place, e in entries.items() if e is not ZERO}


def _product(left: Expr, right: Expr) -> Expr:
    """With √a √a as max(a, 0), which is smooth up to a = 0 and a variance beyond it too."""
    found = []
    for factor, count in Counter([*factors(left), *factors(right)]).items():
        if type(factor).__name__ == "sqrt":
            found += [apply("max", factor.args[0], ZERO)] * (count // 2) + [factor] * (count % 2)
        else:
            found.append(whole_power(factor, count))
    return Mul(*found)
