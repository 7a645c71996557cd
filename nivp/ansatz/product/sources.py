"""A second quadrature for sources with detail, made from their features.

A source may be far larger than the solution that it drives, if its lobes cancel or diffusion damps
them. An error of the solve's rule that is small beside the source is then large beside the
solution. So the source s, the rate of uniform fields, serves as a control variate:

    θ' = A f(u) + (A_fine - A) s

Here θ are the coefficients, f is the rate, and A and A_fine project values on the modes, from the
nodes of the solve's rule and from those of this finer one.
"""

import math
from typing import NamedTuple

import numpy as np

from nivp.ansatz.product.layout import Layout
from nivp.basis import modes
from nivp.basis.spline import SplineBasis
from nivp.problem.language.trees import ZERO, jets, substitute
from nivp.problem.model import Pde, Values

MOST_NODES = 400_000  # a larger rule would cost several times as much as the rest of θ'


class SourceRule(NamedTuple):
    """The nodes of the finer rule, and the factors of the Kronecker product A_fine."""

    nodes: list[Values]  # axis -> (nodes,)
    analyses: list[list[Values]]  # field -> axis -> (modes, nodes)


def source_rule(pde: Pde, layout: Layout) -> SourceRule | None:
    """The rule that breaks at the data's edges as well as at those of the bases.

    It is None if no source has detail, or if it would have more than MOST_NODES nodes.
    """
    edges = [np.array(limits.data) for limits in layout.limits]
    unforced = all(
        substitute(tree, dict.fromkeys(jets(tree), ZERO)) == ZERO
        for tree in pde.rate.trees.values()
    )
    if unforced or not any(map(len, edges)):
        return None
    rules = list(map(_padded_rule, layout.bases, edges))
    if math.prod(len(rule.nodes) for rule in rules) > MOST_NODES:
        return None
    analyses = [list(map(modes.analysis, layout.bases, mixes, rules)) for mixes in layout.mixes]
    return SourceRule([rule.nodes for rule in rules], analyses)


def _padded_rule(basis: modes.LocalBasis, edges: np.ndarray) -> modes.Rule:
    """A composite Gauss rule of one axis, which breaks at `edges` too.

    An edge that the splines share adds no cell. Nodes of zero weight make up for that, so that the
    size stays the same when cells move, and nothing is compiled again.
    """
    if not len(edges):
        return modes.rule(basis)
    rule = modes.rule_across(basis, edges)
    if not isinstance(basis, SplineBasis):
        return rule
    size = (len(basis.edges) - 1 + len(edges)) * (basis.degree + modes.EXTRA_NODES)
    padding = (0, size - len(rule.nodes))
    return modes.Rule(np.pad(rule.nodes, padding, mode="edge"), np.pad(rule.weights, padding))
