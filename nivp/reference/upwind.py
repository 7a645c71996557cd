"""Hamilton-Jacobi equations of first order, u_t = F(∇u, u, x, t), whose solutions have kinks.

Centred differences may converge to another weak solution. The local Lax-Friedrichs scheme

    u_t = F((p⁺ + p⁻)/2, u, x, t) + Σₖ αₖ (pₖ⁺ − pₖ⁻)/2,    αₖ ≥ |∂F/∂pₖ|,

is monotone with one-sided slopes p^± of first order, and so converges to the viscosity solution
(Crandall and Lions 1984). Here the slopes are the fifth-order WENO ones of Jiang and Peng 2000.
"""

from collections.abc import Mapping, Sequence
from itertools import product

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter

from nivp.paths.diffusion import has_paths
from nivp.problem.language.trees import jets
from nivp.problem.model import Partial, Pde
from nivp.reference.lines import StencilAxis

ORDER = 5  # of the WENO slopes; a `Scheme` of this order uses them
COURANT = 0.9  # the Courant number: a step h keeps h (Σₖ αₖ/Δxₖ + |∂F/∂u|) below it
NEIGHBOURHOOD = 3  # nodes along each axis, over which α bounds the speeds that a step can meet
GHOSTS = 3  # differences beyond each end
SMOOTH = 1e-6  # a smoothness indicator below this share of the squared slope counts as zero
# Passes over the grid, for both slopes along an axis and for one evaluation of the speeds.
SLOPES_WORK, SPEEDS_WORK = 60, 10

Slopes = dict[int, tuple[np.ndarray, np.ndarray]]  # axis -> (p⁻, p⁺)


def is_hamilton_jacobi(pde: Pde) -> bool:
    """Whether it is one equation of first order, whose speeds depend on the gradient."""
    if len(pde.fields) > 1 or pde.fluxes or any(len(axes) > 1 for _, axes in pde.partials):
        return False
    speeds = [tree for (_, (_, axes)), tree in pde.rate.jacobian.trees.items() if axes]
    read = {symbol.partial for tree in speeds for symbol in jets(tree)}
    return has_paths(pde) and any(axes and name in pde.fields for name, axes in read)


class LaxFriedrichs:
    """The slopes and the dissipation on one grid. Arrays have the grid's shape."""

    def __init__(self, pde: Pde, lines: Sequence[StencilAxis]) -> None:
        (self._name,), self._pde, self._lines = pde.fields, pde, lines
        self._x = np.ix_(*(line.x for line in lines))
        self._spacings = {}  # dx/d(index), by the same one-sided formulas
        for k, line in enumerate(lines):
            if (self._name, (k,)) in pde.partials:
                gaps = np.diff(np.append(line.x, line.axis.high) if line.axis.periodic else line.x)
                pair = weno(gaps, line.axis.periodic)
                self._spacings[k] = [each.reshape(self._x[k].shape) for each in pair]
        self._speeds = dict.fromkeys(self._spacings, np.zeros(()))

    def slopes(self, u: np.ndarray) -> Slopes:
        """The one-sided slopes p⁻ and p⁺ along each axis by which u is differentiated."""
        found = {}
        for k, (before, after) in self._spacings.items():
            lines, periodic = np.moveaxis(u, k, 0), self._lines[k].axis.periodic
            differences = np.diff(np.concatenate([lines, lines[:1]]) if periodic else lines, axis=0)
            left, right = (np.moveaxis(each, 0, k) for each in weno(differences, periodic))
            found[k] = left / before, right / after
        return found

    def gradient(self, slopes: Slopes) -> dict[Partial, np.ndarray]:
        return {(self._name, (k,)): (left + right) / 2 for k, (left, right) in slopes.items()}

    def dissipation(self, slopes: Slopes) -> np.ndarray:
        """Σₖ αₖ (pₖ⁺ − pₖ⁻)/2, with the α of the last `bound_speeds`."""
        return np.sum([self._speeds[k] * (b - a) / 2 for k, (a, b) in slopes.items()], axis=0)

    def bound_speeds(
        self, state: Mapping[Partial, np.ndarray], slopes: Slopes, times: Sequence[float]
    ) -> float:
        """Set α for a step, and give the longest step that is stable.

        ∂F/∂p is sampled where each slope is at its least, at its greatest and nearest to zero,
        within the range that it has around the node.
        """
        samples = []
        for left, right in slopes.values():
            low = minimum_filter(np.minimum(left, right), NEIGHBOURHOOD)
            high = maximum_filter(np.maximum(left, right), NEIGHBOURHOOD)
            samples.append((low, high, np.clip(0.0, low, high)))
        partials = [(self._name, (k,)) for k in slopes]
        bounds = dict.fromkeys([*partials, (self._name, ())], np.zeros(()))
        for t, *gradient in product(times, *samples):
            sampled = dict(state)
            sampled.update(zip(partials, gradient, strict=True))
            for (_, partial), slope in self._pde.rate.jacobian(sampled, self._x, t, np).items():
                if partial in bounds:
                    bounds[partial] = np.fmax(bounds[partial], np.abs(slope))
        self._speeds = {k: bounds[self._name, (k,)] for k in slopes}
        rates = (self._speeds[k] / np.minimum(*pair) for k, pair in self._spacings.items())
        return COURANT / (float(np.max(sum(rates, bounds[self._name, ()]))) + 1e-300)


def weno(differences: np.ndarray, periodic: bool) -> tuple[np.ndarray, np.ndarray]:
    """The left-biased and the right-biased derivative by the index, along the first axis.

    Args:
        differences: uᵢ₊₁ − uᵢ, of shape (n − 1, …) for n nodes, or (n, …) if they are periodic.
            Beyond an end, u goes on in a straight line.
        periodic: Whether the axis is periodic.

    Returns:
        Two arrays (n, …). Each is a central difference of fourth order, and a correction that
        leans away from a kink (Jiang and Peng 2000, section 2.1).
    """
    count, others = len(differences) + (not periodic), [(0, 0)] * (differences.ndim - 1)
    first = np.pad(differences, [(GHOSTS, GHOSTS), *others], "wrap" if periodic else "edge")
    second = np.diff(first, axis=0)
    central = 7 * (first[2 : count + 2] + first[3 : count + 3])
    central = (central - first[1 : count + 1] - first[4 : count + 4]) / 12
    floor = SMOOTH * (first[1:-1] ** 2 + SMOOTH * np.mean(first**2)) + 1e-100
    a, b = second[:-1], second[1:]
    common = floor + 13 * (a - b) ** 2
    # The weights of the three stencils that share a pair of second differences.
    leading, middle, trailing = (
        (common + 3 * each**2) ** -2 for each in (a - 3 * b, a + b, 3 * a - b)
    )
    fourth = np.diff(second, 2, axis=0)

    def at(values: np.ndarray, shift: int) -> np.ndarray:
        return values[shift : count + shift]

    def correction(
        outer: np.ndarray, centre: np.ndarray, inner: np.ndarray, far: np.ndarray
    ) -> np.ndarray:
        total = outer + 6 * centre + 3 * inner
        return (outer * far / 3 + inner * at(fourth, 1) / 2) / total - at(fourth, 1) / 12

    return (
        central - correction(at(leading, 0), at(middle, 1), at(trailing, 2), at(fourth, 0)),
        central + correction(at(trailing, 3), at(middle, 2), at(leading, 1), at(fourth, 2)),
    )
