"""Finds the kinks and jumps that lie along one sum, product or extreme, as in a basket's payoff."""

from collections import defaultdict
from dataclasses import dataclass
from functools import reduce

import numpy as np
from sympy import Expr

from nivp.linalg.train.algebra import Measure, Train
from nivp.linalg.train.folding import folded
from nivp.problem.analysis.features.intervals import axes_of, name_of, nodes
from nivp.problem.language.elementary import JUMPS
from nivp.problem.language.program import Program
from nivp.problem.language.trees import ONE, TIME, Held, jet, jets

_COMBINE = {"Add": np.add, "Mul": np.multiply, "max": np.maximum, "min": np.minimum}
_NEUTRAL = {"Add": 0.0, "Mul": 1.0, "max": -np.inf, "min": np.inf}
_STATE = jet("#")


@dataclass(frozen=True, eq=False)
class Reduction:
    """outer(a₁ ∘ a₂ ∘ ⋯), where each aᵢ depends on one axis at most."""

    outer: Expr
    operation: str
    parts: tuple[Expr, ...]

    def train(
        self, order: list[int], x: list[np.ndarray], measure: Measure, t: float, *limits: float
    ) -> Train:
        """On the nodes `x` of the axes in `order`. The `limits` are the last three of `folded`."""
        combine, by_axis = _COMBINE[self.operation], defaultdict(list)
        position = [x[order.index(axis)] for axis in range(len(order))]
        for k, values in Program(dict(enumerate(self.parts)))({}, position, t, np).items():
            by_axis[max(_space(self.parts[k]), default=None)].append(values)
        used = [k for k, axis in enumerate(order) if axis in by_axis]
        fixed = reduce(combine, by_axis[None], _NEUTRAL[self.operation])

        def outer(state: np.ndarray) -> np.ndarray:
            return Program({"": self.outer})({_STATE.partial: combine(state, fixed)}, [], t, np)[""]

        parts = [reduce(combine, by_axis[order[k]]) for k in used]
        weights = [measure[k] for k in used]
        cores = folded(outer, combine, parts, weights, limits[0], int(limits[1]), limits[2])
        train: Train = []
        for k, nodes_k in enumerate(x):
            rank = train[-1].shape[2] if train else 1
            train.append(cores.pop(0) if k in used else np.tile(np.eye(rank), (len(nodes_k), 1, 1)))
        return train


def as_reduction(tree: Expr) -> Reduction | None:
    """Cross approximation serves a smooth function as well, so only a rough one is sought."""
    inner = [] if jets(tree) else list(nodes([tree], lambda node: len(_space(node)) > 1))
    if not any(name_of(node) in {*JUMPS, "abs", "max", "min"} for node in inner):
        return None
    for node in inner:
        if name_of(node) in _COMBINE and _space(node) == _space(tree):
            parts, outer = _operands(node, name_of(node), ONE), tree.xreplace({node: _STATE})
            if not _space(outer) and all(len(_space(part)) <= 1 for part in parts):
                return Reduction(outer, name_of(node), tuple(parts))
    return None


def _space(tree: Expr) -> frozenset[int]:
    return axes_of(tree) - {TIME}


def _operands(node: Expr, operation: str, factor: Expr) -> list[Expr]:
    if len(_space(node)) > 1:
        if name_of(node) == operation or isinstance(node, Held):
            return [each for part in node.args for each in _operands(part, operation, factor)]
        varying = [part for part in node.args if _space(part)]
        if operation == "Add" and node.is_Mul and len(varying) == 1:
            return _operands(varying[0], operation, factor * node / varying[0])
    return [factor * node]
