"""The differential operators of the language."""

import numpy as np
from sympy import Add, Expr, I

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.language import stochastic
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.complex_numbers import is_complex, real_and_imag
from nivp.problem.language.tensors import (
    Tensor,
    build,
    describe,
    each,
    inverse,
    scalar,
    square,
    tensor,
    whole,
)
from nivp.problem.language.trees import TIME, ZERO, constant, hold, variable

# name -> the least and most arguments
SIGNATURES = {
    "diff": (2, 9),
    "grad": (1, 2),
    "div": (1, 2),
    "laplace": (1, 2),
    "hessian": (1, 2),
    "christoffel": (1, 1),
    "dalembert": (2, 2),
    "generator": (3, 4),
    "fokker_planck": (3, 4),
}


class Operators:
    """One method for each name in SIGNATURES."""

    def __init__(self, calculus: Calculus, dimension: int, backward: bool = False) -> None:
        self._calculus, self._time_sign = calculus, -1 if backward else 1
        self.time = self._time_sign * variable(TIME)  # the user's t
        self._space = list(range(dimension))

    def diff(self, value: Tensor, *rest: Tensor) -> Tensor:
        """diff(E, x), diff(E, x, 2), diff(E, x, y). A vector coordinate gives the gradient."""
        steps: list[Tensor] = []
        for before, argument in zip((None, *rest), rest, strict=False):
            if argument.flat[0].is_Number and before is not None and not before.flat[0].is_Number:
                steps[-1:] = [before] * whole(argument, "the order", 0, limits.DIFF_COUNT)
            else:
                steps.append(argument)
        for coordinate in steps:
            value = self.grad(value, coordinate)
            value = value if coordinate.ndim else value[..., 0]
        return value

    def grad(self, value: Tensor, coordinate: Tensor | None = None) -> Tensor:
        axes = self._axes(coordinate)
        return build(
            (*value.shape, len(axes)),
            lambda *index: self._along(value[index[:-1]], axes[index[-1]]),
        )

    def div(self, value: Tensor, coordinate: Tensor | None = None) -> Tensor:
        axes, flux = self._axes(coordinate), np.atleast_1d(value)
        if flux.shape[-1] != len(axes):
            raise InputError(
                f"div over {len(axes)} coordinates needs a vector of {len(axes)}, but it got "
                f"{describe(value)}. To use only some coordinates, write div(F, x)."
            )
        return build(flux.shape[:-1], lambda *index: Add(*map(self._along, flux[index], axes)))

    def laplace(self, value: Tensor, coordinate: Tensor | None = None) -> Tensor:
        axes = self._axes(coordinate)
        return each(lambda entry: hold(Add(*(self._second(entry, a, a) for a in axes))), value)

    def hessian(self, value: Tensor, coordinate: Tensor | None = None) -> Tensor:
        return self.grad(self.grad(value, coordinate), coordinate)

    def christoffel(self, metric: Tensor) -> Tensor:
        """Γ[s, m, n] = ½ g^{sk} (∂ₘ g_{kn} + ∂ₙ g_{km} - ∂ₖ g_{mn})."""
        axes, raised = self._metric_axes(metric), inverse(metric)
        slope = build((len(axes),) * 3, lambda m, n, k: self._along(hold(metric[m, n]), axes[k]))
        lowered = build(
            slope.shape, lambda k, m, n: hold(slope[k, n, m] + slope[k, m, n] - slope[m, n, k])
        )
        return build(
            slope.shape,
            lambda s, m, n: constant(0.5) * hold(Add(*(raised[s] * lowered[:, m, n]))),
        )

    def dalembert(self, value: Tensor, metric: Tensor) -> Tensor:
        """g^{mn} (∂ₘ∂ₙu - Γ[s, m, n] ∂ₛu), with one coefficient for each derivative of u."""
        field, axes = scalar(value), self._metric_axes(metric)
        raised, symbols = inverse(metric), self.christoffel(metric)
        terms = [
            raised[m, n] * self._second(field, axes[m], axes[n])
            for m, n in np.ndindex(raised.shape)
            if raised[m, n] is not ZERO
        ]
        for axis, symbol in zip(axes, symbols, strict=True):
            terms.append(-hold(Add(*(raised * symbol).flat)) * self._along(field, axis))
        return tensor(Add(*terms))

    def generator(self, u: Tensor, drift: Tensor, noise: Tensor, x: Tensor | None = None) -> Tensor:
        axes = self._axes(x)
        return each(lambda entry: stochastic.generator(self._along, entry, drift, noise, axes), u)

    def fokker_planck(
        self, p: Tensor, drift: Tensor, noise: Tensor, x: Tensor | None = None
    ) -> Tensor:
        axes = self._axes(x)
        return each(lambda own: stochastic.fokker_planck(self._along, own, drift, noise, axes), p)

    def _along(self, tree: Expr, axis: int) -> Expr:
        if axis != TIME and not is_complex(tree):
            return self._calculus.along(tree, axis)
        real, imag = (self._calculus.along(part, axis) for part in real_and_imag(tree))
        return (self._time_sign if axis == TIME else 1) * (real + I * imag)

    def _second(self, tree: Expr, first: int, second: int) -> Expr:
        return self._along(self._along(tree, first), second)

    def _axes(self, coordinate: Tensor | None) -> list[int]:
        if coordinate is None:
            return self._space
        axes = {variable(axis): axis for axis in self._space} | {self.time: TIME}
        if not all(entry in axes for entry in coordinate.flat):
            raise InputError("a derivative must be taken along a coordinate, as in diff(u, x, 2).")
        return [axes[entry] for entry in coordinate.flat]

    def _metric_axes(self, metric: Tensor) -> list[int]:
        dimension = len(self._space)
        if len(square(metric)) not in (dimension, dimension + 1):
            raise InputError(
                f"a metric needs {dimension + 1} rows (time, then the axes) or {dimension} (the "
                f"axes alone), but it is {describe(metric)}."
            )
        if (metric != metric.T).any():
            raise InputError("a metric must be symmetric. Write the same entry on both sides.")
        return self._space if len(metric) == dimension else [TIME, *self._space]
