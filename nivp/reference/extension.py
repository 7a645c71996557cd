"""How a grid goes on beyond an open face: as far as the equation's paths go.

No value is known where such an axis ends, and none is guessed. At a natural end the equation holds
as it stands. Where the axis is cut off, the outermost node follows from its neighbours, and what
that gets wrong reaches the box only with the chance that a path gets there.
"""

from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np
from scipy.special import exprel

from nivp.paths.axes import DEVIATIONS, OpenAxis, open_faces
from nivp.paths.coordinates import LINES, points_along
from nivp.paths.diffusion import diffusion_of
from nivp.paths.faces import followed_axes
from nivp.problem.analysis.probes import at_points
from nivp.problem.language.trees import jets
from nivp.problem.model import Pde
from nivp.reference.grading import GROWTH

# The first grid ends so many standard deviations of the paths out, and each finer one further, so
# that the difference between two grids shows the error of cutting the axis off too.
FIRST_DEVIATIONS, FURTHER_DEVIATIONS = 6.0, 0.5
# Paths that depend on the solution were drawn for its start alone. So their reach is stretched, by
# up to this factor at the last of the `DEVIATIONS`, and the grids explore more of it.
STRETCH = 2.0
STRETCHED_FIRST, STRETCHED_FURTHER = 4.5, 1.0
FEWER_IN_SPACE = 1.0  # deviations taken off in three dimensions, where the accuracy is lower
NODES_A_DEVIATION = 3  # on the first grid, where that is coarser than the spacing in the box
# z deviations out, the spacing is exp(z²/this) times as wide. At order 8, the error that this adds
# is made up for by the chance exp(−z²/2) that it matters.
COARSENING = 16.0
WIDEST_LOGARITHM = 0.5  # spacing in a logarithmic coordinate, so that a price itself is resolved
VANISHED = 1e-4  # a volatility below this share of that in the box counts as zero
EXPONENT_STRIDE = 0.05  # share of the axis between the samples from which a growth is read off
EXPONENT_MISFIT = 0.01  # relative, above which those samples follow no exponential
_EXPONENT_SAMPLES = 5  # the number of those samples
_SPACING_SAMPLES = 257  # entries of the table of spacings, beyond each face


class Closure(Enum):
    """What determines the outermost node."""

    EQUATION = auto()  # the diffusion vanishes, and the drift leads back in (Fichera 1956)
    ABSORBING = auto()  # it vanishes and the drift leads out, so that paths stop there
    ZERO_SLOPE = auto()  # it keeps the maximum principle, on which a reaction may depend
    EXTRAPOLATION = auto()  # a guessed value would be a cheap way out for a controlled path


@dataclass(frozen=True, eq=False)
class Extension:
    """One open axis of a problem. Lengths are in its coordinate y, and places in the user's x."""

    pde: Pde
    index: int
    axis: OpenAxis
    stretched: bool = False

    def extent(self, level: float) -> tuple[float, float]:
        """The interval that the grid of this level of refinement covers."""
        deviations = FIRST_DEVIATIONS + FURTHER_DEVIATIONS * level
        if self.stretched:
            deviations = STRETCHED_FIRST + STRETCHED_FURTHER * level
        if self.pde.dimension == 3:
            deviations -= FEWER_IN_SPACE
        deviations = min(deviations, DEVIATIONS[-1])
        return self.axis.place(0, deviations), self.axis.place(1, deviations)

    def spacing(self, count: float) -> tuple[np.ndarray, np.ndarray]:
        """A table of y and the first grid's widest spacing, for `count` nodes in the box."""
        axis, to_y = self.axis, self.axis.coordinate
        faces = to_y(np.array([axis.low, axis.high]))
        in_box, places, widths = np.ptp(faces) / count, [], []
        for face, end, reach in zip(faces, self.extent(np.inf), axis.reach, strict=True):
            y = np.linspace(face, to_y(end), _SPACING_SAMPLES)
            deviation = (reach[2] - reach[0]) / DEVIATIONS[2] if reach else 0.0
            widest = max(in_box, deviation / NODES_A_DEVIATION)
            widest *= np.exp(axis.deviations(to_y.inverse(y)) ** 2 / COARSENING)
            if not to_y.linear:
                widest = np.minimum(widest, max(WIDEST_LOGARITHM, in_box))
            places.append(y)
            widths.append(np.minimum(widest, in_box + GROWTH * np.abs(y - face)))
        return np.append(places[0][::-1], places[1]), np.append(widths[0][::-1], widths[1])

    def closure(self, side: int, place: float) -> Closure | None:
        """The closure of a grid that ends at this place, or None if the face has conditions."""
        if (self.index, side) not in open_faces(self.pde):
            return None
        if place == self.axis.ends[side] and (natural := self._natural_closure(side, place)):
            return natural
        slopes = self.pde.rate.jacobian.trees.values()
        read = [symbol.partial[1] for tree in slopes for symbol in jets(tree)]
        return Closure.ZERO_SLOPE if read and not any(read) else Closure.EXTRAPOLATION

    def extrapolation(self, name: str, y: np.ndarray) -> np.ndarray:
        """The weights (3,) that give a field at the node y[0] from those at y[1], y[2] and y[3].

        They are exact for 1, y and exp(κy), where κ is the rate at which the initial condition
        grows there. This covers a call's payoff, a power and an exponential. In the limit κ → 0
        they are exact for a quadratic.
        """
        offsets = y[:4] - y[0]
        scaled, exponents = offsets / offsets[3], self._exponent(name, y) * offsets
        curved = scaled**2 if abs(exponents[3]) < 1e-6 else scaled * (exprel(exponents) - 1)
        functions = np.array([np.ones(4), scaled, curved / curved[3]])
        return np.linalg.solve(functions[:, 1:], functions[:, 0])

    def _exponent(self, name: str, y: np.ndarray) -> float:
        """κ if the initial condition is a + by + c exp(κy) from y[0] inward, and otherwise zero.

        The second differences of such a function, at a stride s, grow by the factor exp(κs).
        """
        stride = EXPONENT_STRIDE * (y[-1] - y[0])
        places = self.axis.coordinate.inverse(y[0] + stride * np.arange(_EXPONENT_SAMPLES))
        x, _ = points_along(self.pde, self.index, places)
        start = at_points(self.pde.initial[name], list(x.T), self.pde.start).reshape(LINES, -1)
        with np.errstate(all="ignore"):
            bends = np.diff(start / np.abs(start).max(), 2)
            outer, inner = bends[:, :-1].ravel(), bends[:, 1:].ravel()
            ratio = outer @ inner / (outer @ outer)
            misfit = np.linalg.norm(inner - ratio * outer) / np.linalg.norm(inner)
        return float(np.log(ratio) / stride) if ratio > 0 and misfit < EXPONENT_MISFIT else 0.0

    def _natural_closure(self, side: int, end: float) -> Closure | None:
        """The closure at an end where the diffusion vanishes, by the drift's sign (Fichera 1956).

        It is None if the diffusion does not vanish, if the data are not finite there, or if the
        drift leads out on only a part of the face.
        """
        pde, k, found = self.pde, self.index, set[Closure | None]()
        x, times = points_along(pde, k, np.array([end, (self.axis.low + self.axis.high) / 2]))
        for name in pde.fields:
            diffusion = diffusion_of(pde, name)
            with np.errstate(all="ignore"):
                process = diffusion.coefficients(diffusion.at_start(x), x, times)
            start = at_points(pde.initial[name], list(x.T), pde.start)
            on_end, inside = process.volatility[::2, k], process.volatility[1::2, k]
            outward = (2 * side - 1) * process.drift[::2, k]
            finite = np.isfinite(outward + (start + process.reaction)[::2]).all()
            if not (finite and on_end.max() <= VANISHED * inside.max()):
                return None
            leaves = outward > VANISHED * np.abs(process.drift[:, k]).max()
            found |= {Closure.ABSORBING if each else Closure.EQUATION for each in leaves}
        return found.pop() if len(found) == 1 else None


def extensions_of(pde: Pde) -> dict[int, Extension]:
    """The extension of each open axis whose extent follows from the paths, by its index.

    Other open axes end in the absorbing layer of `analysis/enclosure.py`.
    """
    axes = followed_axes(pde)
    if not any(along and jets(tree) for (_, (_, along)), tree in pde.rate.jacobian.trees.items()):
        return {k: Extension(pde, k, axis) for k, axis in axes.items()}
    return {k: Extension(pde, k, _stretched(axis), True) for k, axis in axes.items()}


def _stretched(axis: OpenAxis) -> OpenAxis:
    factors = np.interp(DEVIATIONS, (0, DEVIATIONS[-1]), (1, STRETCH))
    low, high = (tuple(factors * reach) if reach else () for reach in axis.reach)
    return replace(axis, reach=(low, high))
