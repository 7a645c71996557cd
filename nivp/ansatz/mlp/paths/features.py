"""Inputs of the network that the problem's own formulas suggest.

An MLP learns neither the least of a hundred numbers nor a norm to three digits, but the trees of
the data name such reductions over several axes. A set of features is a tree of plain arrays, so
that a stored solution does not depend on how they were found:

    forms        w·y, and w·x where x is not y
    quadratics   xᵀQ x + w·x + c
    norms        the root of such a quadratic
    extremes     soft maxima of gain·x + offset over some axes; a minimum has negative gains
"""

from collections.abc import Callable, Iterable, Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from sympy import Add, Expr

from nivp.ansatz.mlp.paths.process import Chart
from nivp.problem.language.program import Program
from nivp.problem.language.trees import TIME, Held, Variable, jets, outline
from nivp.progress import Tree

KINDS = ("forms", "position_forms", "quadratics", "norms", "extremes", "power_means")
MOST_FEATURES = 8  # of each kind: the rows of a dense matrix are no better than the axes themselves
MOST_SUMS = 64  # that are examined
PROBES, PROBES_PER_AXIS = 256, 2  # samples on which a sum is tested, and more for each axis
EXACT = 1e-8  # the relative misfit below which a sum counts as a linear or a quadratic form
SOFTEST = 0.75  # the lowest inverse temperature of a soft maximum, times its arguments' spread
TEMPERATURES = 5  # of each soft maximum; each is half the last
TIP = 1e-12  # the least value under a norm's root, over its mean, so that the slope stays finite


def find_features(trees: Iterable[Expr], chart: Chart, y: np.ndarray, t: float) -> Tree:
    """The features in some trees, the outermost first.

    Args:
        trees: Formulas of the problem. Parts that read the solution are only searched.
        chart: The coordinates.
        y: Samples (d, n) of where the paths go, with n well above d.
        t: The time at which the formulas are read.
    """
    finder = _Finder(chart, y, t)
    for tree in trees:
        finder.visit(tree, under_root=False)
    return finder.found


def evaluate(features: Tree, chart: Chart, y: Array) -> list[Array]:
    """The features at the points y (d, n), in blocks of rows (k, n)."""

    def typed(array: np.ndarray) -> Array:
        return jnp.asarray(array, y.dtype)

    def quadratic(own: Tree) -> Array:
        shifted, matrix = x - typed(own["centre"]), typed(own["matrix"])
        image = matrix[:, None] * shifted if matrix.ndim == 1 else matrix @ shifted
        return jnp.sum(shifted * (image + typed(own["slope"])), axis=0) + typed(own["level"])

    def extremes(own: Tree, of: Array) -> Array:
        chosen = of if len(own["axes"]) == len(of) else of[own["axes"]]
        return soft_maxima(typed(own["gains"]) * chosen + typed(own["offsets"]))

    x, rows = chart.positions(y), []
    for kind, of in (("forms", y), ("position_forms", x)):
        if features[kind]:
            rows.append(typed(np.array(features[kind])) @ of)
    rows += [quadratic(own)[None] for own in features["quadratics"]]
    rows += [jnp.sqrt(jnp.maximum(quadratic(own), TIP))[None] for own in features["norms"]]
    rows += [extremes(own, x) for own in features["extremes"]]
    rows += [
        jnp.exp(extremes(own, y) / float(own["gains"][0, 0])) for own in features["power_means"]
    ]
    return rows


def soft_maxima(arguments: Array) -> Array:
    """log(mean exp(β a)) / β over the rows of a (m, n), for β = 1, 2, 4, …: (TEMPERATURES, n)."""
    top = arguments.max(axis=0)
    powers, found = jnp.exp(arguments - top), []
    for k in range(TEMPERATURES):
        found.append(top + jnp.log(powers.mean(axis=0)) / 2**k)
        powers = powers * powers
    return jnp.stack(found)


class _Finder:
    """Walks down trees, and tests each reduction that it meets on the samples."""

    def __init__(self, chart: Chart, y: np.ndarray, t: float) -> None:
        self.chart, self.y, self.t = chart, y[:, : PROBES + PROBES_PER_AXIS * len(y)], t
        self.x = chart.positions(self.y, np)
        self.found: Tree = {kind: [] for kind in KINDS}
        self.seen: set[Expr] = set()
        self.sums = 0

    def visit(self, node: Expr, under_root: bool) -> None:
        if node in self.seen or len(_axes(node)) < 2:
            return
        self.seen.add(node)
        name, parts = type(node).__name__, list(node.args)
        if name in ("max", "min"):
            parts = list(_chained(node, name))
            self._extreme([p for p in parts if len(_axes(p)) == 1 and not jets(p)], name)
        elif node.is_Add and self.sums < MOST_SUMS:
            self.sums += 1
            if not jets(node) and self._sum(node, under_root):
                return
            single = Add(*(p for p in parts if len(_axes(p)) == 1 and not jets(p)))
            if single != node and len(_axes(single)) > 1:
                self._sum(single, under_root=False)
        for part in parts:
            self.visit(part, name == "sqrt" or (under_root and isinstance(node, Held)))

    def _sum(self, node: Expr, under_root: bool) -> bool:
        """Keep a sum if it is a linear or a quadratic form, and say whether it is."""
        program = Program({"": node})

        def function(x: np.ndarray) -> np.ndarray:
            return np.asarray(program({}, list(x), self.t, np)[""])

        values = function(self.x)
        for kind, of in (("forms", self.y), ("position_forms", self.x)):
            if (line := _linear_fit(of, values)) is not None:
                self._keep(kind, line[0])
                return True
        if (form := _quadratic_fit(function, self.x, values)) is not None:
            self._keep("norms" if under_root else "quadratics", form)
        return form is not None

    def _extreme(self, arguments: list[Expr], name: str) -> None:
        """Keep a soft maximum or minimum of those arguments that are affine in their one axis."""
        lines = {}
        for argument in arguments:
            (axis,) = _axes(argument)
            values = Program({"": argument})({}, list(self.x), self.t, np)[""]
            if (line := _linear_fit(self.x[axis : axis + 1], values)) is not None:
                lines[axis] = line[0][0], line[1]
        if len(lines) < 2:
            return
        axes, sign = np.array(sorted(lines)), 1 if name == "max" else -1
        gains, offsets = np.array([lines[axis] for axis in axes]).T[:, :, None]
        common = np.ptp(offsets) <= EXACT * np.abs(gains * self.x[axes]).max()
        if common and np.all(self.chart.origins[axes] == 0) and np.all(gains > 0):
            # Prices spread in their logarithm, where a soft maximum is a power mean.
            kind, of, offsets = "power_means", self.y, np.log(gains / gains.mean())
            gains = np.ones_like(gains)
        else:
            kind, of = "extremes", self.x
        sharpness = sign * SOFTEST / np.mean(np.std(gains * of[axes], axis=1))
        self._keep(kind, {"axes": axes, "gains": sharpness * gains, "offsets": sharpness * offsets})

    def _keep(self, kind: str, feature: Tree | np.ndarray) -> None:
        if len(self.found[kind]) < MOST_FEATURES:
            self.found[kind].append(feature)


def _axes(node: Expr) -> list[int]:
    return [s.axis for s in outline(node).symbols if isinstance(s, Variable) and s.axis != TIME]


def _chained(node: Expr, name: str) -> Iterator[Expr]:
    """The arguments of nested maxima, or of nested minima."""
    for part in node.args:
        if type(part).__name__ == name:
            yield from _chained(part, name)
        else:
            yield part


def _is_equal(values: np.ndarray, model: np.ndarray) -> bool:
    return bool(np.ptp(values) > 0 and np.abs(values - model).max() <= EXACT * np.ptp(values))


def _linear_fit(of: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, float] | None:
    """w and c with values = w·of + c, if there are such."""
    if not np.isfinite(values).all():
        return None
    centred, spread = of - of.mean(axis=1, keepdims=True), of.std(axis=1)
    slope = np.linalg.lstsq(centred.T / spread, values - values.mean(), rcond=None)[0] / spread
    level = float(np.mean(values - slope @ of))
    return (slope, level) if _is_equal(values, slope @ of + level) else None


def _quadratic_fit(
    function: Callable[[np.ndarray], np.ndarray], x: np.ndarray, values: np.ndarray
) -> Tree | None:
    """The quadratic that differences of a function give, if it has these values at the points x.

    It is scaled to a mean size of one, and its matrix is a vector if it is diagonal.
    """
    d, centre, spread = len(x), x.mean(axis=1, keepdims=True), x.std(axis=1)
    steps = np.diag(spread)
    level, after, before = (function(centre + shift) for shift in (0, steps, -steps))
    pairs = function(centre + (steps[:, :, None] + steps[:, None, :]).reshape(d, -1)).reshape(d, d)
    with np.errstate(all="ignore"):
        matrix = (pairs - after[:, None] - after + level) / (2 * np.outer(spread, spread))
        slope, shifted = ((after - before) / (2 * spread))[:, None], x - centre
        for own in (np.diag(np.diag(matrix)), matrix):
            if _is_equal(values, level + np.sum(shifted * (own @ shifted + slope), axis=0)):
                size = np.abs(values).mean()
                kept = own if own is matrix else np.diag(own)
                parts = {"matrix": kept, "slope": slope, "level": level}
                return {"centre": centre} | {key: part / size for key, part in parts.items()}
    return None
