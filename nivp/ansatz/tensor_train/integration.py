"""The integral of an expression in stored trains, by contracting its terms one axis at a time."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from sympy import Expr

from nivp.ansatz.tensor_train.evaluation import Evaluator
from nivp.ansatz.tensor_train.operator import Nodes
from nivp.ansatz.tensor_train.polynomials import Polynomial
from nivp.ansatz.tensor_train.reading import StoredTrains
from nivp.ansatz.tensor_train.separation import Separation
from nivp.linalg.train.algebra import apply_to_cores, ranks
from nivp.linalg.train.terms import integral_of_terms
from nivp.problem.analysis.features.intervals import axes_of, is_opaque, name_of, nodes
from nivp.problem.language.elementary import JUMPS
from nivp.problem.language.interpolation import Tabulated
from nivp.problem.language.trees import TIME, jets
from nivp.problem.model import Pde
from nivp.sampling.cells import Line

# Of the trains for what is not a product of two fields and functions of single axes.
TOLERANCE, MAX_RANK = 1e-7, 48
# The relative cutoff of the pseudo-inverse from a rule's nodes to the basis. A function that those
# nodes cannot tell from zero is as small as this throughout the box.
CUTOFF = 1e-11
ROUGH = {*JUMPS, "abs", "max", "min", "mod", "atan2"}
CHOICES = {"where", "and", "or"}  # which are as rough as the comparisons within them


def is_smooth(tree: Expr) -> bool:
    """Whether every jump and kink lies on a plane across an axis, where a rule can have an edge."""
    for node in nodes([tree], lambda node: bool(jets(node)) or len(axes_of(node) - {TIME}) > 1):
        rough = name_of(node) in ROUGH or isinstance(node, Tabulated) or is_opaque(node)
        if rough and name_of(node) not in CHOICES:
            return False
    return True


class Contraction:
    def __init__(
        self, stored: StoredTrains, fields: Sequence[str], pde: Pde, tree: Expr, t: float
    ) -> None:
        ranked = sorted(zip(stored.parts, fields, strict=True))
        unknowns = tuple(
            tuple(name for (own, _), name in ranked if own == k) for k in range(len(stored.trains))
        )
        self.stored, self.t = stored, t
        self.separation, self.polynomial = _expanded(pde, unknowns, tree)

    @property
    def exact(self) -> bool:
        """Whether it needs no trains but the fields and their conjugates."""
        own = sum(map(len, self.separation.fields))
        return len(self.separation.nodes) == own

    def __call__(self, rules: Sequence[Line]) -> float:
        """With a rule for each core. NaN if a part needs too high a rank, or is not finite."""
        stored, x = self.stored, [rule.nodes for rule in rules]
        values = [basis(line) for basis, line in zip(stored.bases, x, strict=True)]

        def derivative(k: int, order: int) -> np.ndarray:
            if not order:
                return np.eye(len(x[k]))
            return np.asarray(stored.bases[k](x[k], order) @ np.linalg.pinv(values[k], CUTOFF))

        measure = [rule.weights[None] / rule.weights.sum() for rule in rules]
        on = Nodes(stored.order, x, measure, TOLERANCE, MAX_RANK, 0, derivative)
        trains = {k: apply_to_cores(train, values) for k, train in enumerate(stored.trains)}
        try:
            terms = Evaluator(self.separation, on).terms(self.polynomial, self.t, trains)
        except FloatingPointError:
            return np.nan
        made = [train for k, train in trains.items() if k >= sum(map(len, self.separation.fields))]
        if any(MAX_RANK in ranks(train) for train in made):
            return np.nan
        return integral_of_terms(terms, [rule.weights for rule in rules]).real


@lru_cache(maxsize=32)
def _expanded(
    pde: Pde, unknowns: tuple[tuple[str, ...], ...], tree: Expr
) -> tuple[Separation, Polynomial]:
    separation = Separation(pde, list(unknowns))
    return separation, separation.quadratic(separation.expand(tree))
