"""A second quadrature for sources with detail, made from their features.

A source may be far larger than the solution that it drives, if its lobes cancel or diffusion damps
them. An error of the solve's rule that is small beside the source is then large beside the
solution. So the source s, the rate of uniform fields, serves as a control variate:

    θ' = A f(u) + (A_fine - A) s
"""

import math
from typing import NamedTuple

import numpy as np

from nivp.ansatz.product.layout import Layout
from nivp.basis import modes
from nivp.basis.spline import SplineBasis
from nivp.problem.language.trees import ZERO, jets, substitute
from nivp.problem.model import Pde, Values

MOST_NODES = 400_000  # beyond which it would cost several times the rest of a velocity


class SourceRule(NamedTuple):
    nodes: list[Values]
    analyses: list[list[Values]]  # field -> axis -> (modes, nodes)


def source_rule(pde: Pde, layout: Layout) -> SourceRule | None:
    """None where no source has detail, or where the rule would be too large."""
    edges = [np.array(own.data) for own in layout.limits]
    unforced = all(
        substitute(tree, dict.fromkeys(jets(tree), ZERO)) == ZERO
        for tree in pde.rate.trees.values()
    )
    if unforced or not any(map(len, edges)):
        return None
    rules = list(map(_rule, layout.bases, edges))
    if math.prod(len(on.nodes) for on in rules) > MOST_NODES:
        return None
    analyses = [list(map(modes.analysis, layout.bases, mixes, rules)) for mixes in layout.mixes]
    return SourceRule([on.nodes for on in rules], analyses)


def _rule(basis: modes.LocalBasis, edges: np.ndarray) -> modes.Rule:
    """Nodes of no weight keep its size the same when cells move, so nothing is compiled again."""
    if not len(edges):
        return modes.rule(basis)
    on = modes.rule_across(basis, edges)
    if not isinstance(basis, SplineBasis):
        return on
    size = (len(basis.edges) - 1 + len(edges)) * (basis.degree + modes.EXTRA_NODES)
    padding = (0, size - len(on.nodes))
    return modes.Rule(np.pad(on.nodes, padding, mode="edge"), np.pad(on.weights, padding))
