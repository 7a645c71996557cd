"""Spectral viscosity, which leads a Hamilton-Jacobi equation to its viscosity solution.

Without diffusion u_t = H(∇u) forms kinks, and many functions satisfy it between those. The right
one is the limit of vanishing viscosity (Crandall and Lions 1983). So along each such axis the
weight of a mode φ gains the rate

    − STRENGTH · α ∫ h (Q φ′) (Q u_x) dx.

Here α is the greatest speed |∂H/∂u_x|, h a cell's width over its degree, and Q keeps only the two
highest polynomial modes in each cell (Tadmor 1989; Lepsky 2000). A kink has much of those, and
meets about the viscosity of the Lax-Friedrichs scheme. A quadratic has none, and stays exact.
"""

import numpy as np
from numpy.polynomial.legendre import legvander

from nivp.ansatz.product.layout import Layout
from nivp.basis import modes
from nivp.basis.spline import SplineBasis
from nivp.problem.analysis.shocks import kinking_axes
from nivp.problem.model import Pde

STRENGTH = 0.5  # the viscosity of the highest mode, in units of α h
FILTER = (0.5, 1.0)  # the factors of Q on the highest mode but one, and on the highest


def viscosities(pde: Pde, layout: Layout) -> dict[int, list[np.ndarray]]:
    """By axis and field, the operator (free modes, modes) at unit speed.

    An axis with Gaussians gets none. Planning always gives splines to an axis with kinks.
    """
    found = {}
    for k in kinking_axes(pde):
        if isinstance(basis := layout.bases[k], SplineBasis):
            pairs = zip(layout.mixes, layout.free, strict=True)
            found[k] = [viscosity_matrix(basis, mixes[k])[: free[k]] for mixes, free in pairs]
    return found


def viscosity_matrix(basis: SplineBasis, mix: np.ndarray) -> np.ndarray:
    """−STRENGTH ∫ h (Q φᵢ′) (Q φⱼ′), (modes, modes), for the modes that `mix` makes of a basis."""
    on, edges = modes.rule(basis), np.array(basis.edges)
    nodes, roots = (each.reshape(len(edges) - 1, -1) for each in (on.nodes, np.sqrt(on.weights)))
    unit = 2 * (nodes - edges[:-1, None]) / np.diff(edges)[:, None] - 1
    polynomials = np.linalg.qr(roots[..., None] * legvander(unit, basis.degree - 1))[0]
    filtered = polynomials[..., -len(FILTER) :] * FILTER
    slopes = roots[..., None] * (basis(nodes, 1) @ mix)
    spacing = np.diff(edges) / basis.degree
    highest = np.einsum("c,cnm,cnj->cmj", np.sqrt(spacing), filtered, slopes)
    return np.asarray(-STRENGTH * np.tensordot(highest, highest, ((0, 1), (0, 1))))
