"""Whether a solution stays a sum of Gaussians, and how narrow and tilted. It imports no JAX."""

from typing import NamedTuple

import numpy as np
from scipy.integrate import solve_ivp
from scipy.sparse.csgraph import connected_components
from sympy import Expr

from nivp.ansatz.frame.summands import summands
from nivp.problem.analysis.probes import at_points, scatter
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.program import Program
from nivp.problem.language.trees import TIME, Variable, outline, variable
from nivp.problem.model import Pde

# The `Extremes` beyond which a frame network's error is smaller than a train's.
NARROW = 0.02  # a width below this
TILTED = 0.05  # a tilt below this
CORRELATED = 0.07  # a correlation above this
UNCORRELATED = 1e-6  # a correlation below this is the round-off of `initial_covariance`

COVARIANCE_TOLERANCE = 1e-6  # the absolute one of the ODE for Σ, over the least initial variance
COVARIANCE_TIMES = 50  # the most steps of that ODE at which the extremes are looked for

# The test of whether the initial condition is a Gaussian.
PROBES = 64  # points at which its logarithm is compared with a quadratic
DIFFERENCE_DIVISOR = 16  # the step of the differences is the length of the axis over this
QUADRATIC_TOLERANCE = 1e-7  # of that comparison, both relative and absolute
LEAST_CURVATURE = 1e-9  # the second differences must be below minus this in every direction


class Extremes(NamedTuple):
    width: float  # the least standard deviation along an axis, as a share of the axis
    tilt: float  # the least eigenvalue of the correlation matrix: 1 if upright, 0 if flat
    # −½ log det of that matrix, the information that the axes share. A train's rank grows with it.
    # Axes that are correlated only in pairs are left out, since a train sets those side by side.
    correlation: float


def frame_advantage(pde: Pde) -> str | None:
    """Why a frame network suits the problem better than a tensor train, if it does."""
    found = [gaussian_extremes(part) for part in summands(pde)]
    widths, tilts, correlations = np.array([each or (1, 1, 0) for each in found]).T
    if not all(found):
        return None
    if tilts.min() < TILTED or correlations.max() > CORRELATED:
        shape = "strongly tilted"
    elif len(found) == 1 and widths.min() < NARROW:  # upright bumps cost a train one rank each
        shape = "narrow"
    else:
        return None
    what = "Gaussian" if len(found) == 1 else "a sum of Gaussians"
    return (
        f"the solution stays {what}, which this network holds exactly, and a trial of its "
        f"covariance finds it {shape}"
    )


def gaussian_extremes(pde: Pde) -> Extremes | None:
    """The extremes of the covariance Σ over the span, or None unless the solution stays Gaussian.

    A Gaussian stays one under u_t = tr(D ∇²u) − (Bx + b)·∇u + cu in open space, if the coefficients
    depend on t alone. Its covariance then obeys Σ′ = BΣ + ΣBᵀ + 2D.
    """
    d, name = pde.dimension, pde.fields[0]
    if len(pde.fields) > 1 or not all(pde.is_open(name, *end) for end in np.ndindex(d, 2)):
        return None
    coefficients, covariance = _coefficients(pde), initial_covariance(pde)
    if coefficients is None or covariance is None:
        return None

    def rate(t: float, flat: np.ndarray) -> np.ndarray:
        matrices = np.zeros((2, d, d))
        for place, value in coefficients({}, [], t, np).items():
            matrices[place] = value
        half = matrices[0] @ flat.reshape(d, d) + matrices[1]
        return np.asarray(half + half.T).ravel()

    least = COVARIANCE_TOLERANCE * np.diag(covariance).min()
    with np.errstate(all="ignore"):
        path = solve_ivp(rate, (pde.start, pde.end), covariance.ravel(), "RK23", atol=least)
    covariances = path.y.T.reshape(-1, d, d)[:: len(path.t) // COVARIANCE_TIMES + 1]
    deviations = np.sqrt(np.abs(np.diagonal(covariances, axis1=1, axis2=2)))
    if not (path.success and np.isfinite(deviations).all() and deviations.all()):
        return None
    correlations = covariances / deviations[:, None] / deviations[:, :, None]
    width = np.min(deviations / [axis.high - axis.low for axis in pde.axes])
    _, groups = connected_components(np.abs(correlations).max(axis=0) > UNCORRELATED)
    unpaired = np.bincount(groups)[groups] > 2
    shared = -np.linalg.slogdet(correlations[:, unpaired][:, :, unpaired])[1].min() / 2
    return Extremes(float(width), float(np.linalg.eigvalsh(correlations).min()), float(shared))


def _coefficients(pde: Pde) -> Program[tuple[int, int, int]] | None:
    """(0, i, j) -> Bᵢⱼ, and (1, i, j) -> the coefficient of ∂ᵢ∂ⱼu."""
    trees: dict[tuple[int, int, int], Expr] = {}
    calculus = Calculus()
    for term in pde.terms[pde.fields[0]]:
        if term.partial is None or len(axes := term.partial[1]) > 2:
            return None
        found = {(1, axes[0], axes[1]): term.coefficient} if len(axes) == 2 else {}
        if len(axes) == 1:
            found = {
                (0, axes[0], j): -calculus.by(term.coefficient, variable(j)) for j in term.axes
            }
        for tree in found.values() or [term.coefficient]:
            if any(isinstance(s, Variable) and s.axis != TIME for s in outline(tree).symbols):
                return None
        trees |= found
    return Program(trees)


def initial_covariance(pde: Pde) -> np.ndarray | None:
    """Σ = −(∇² log u)⁻¹ at the start, (d, d), or None unless u is a Gaussian.

    The Hessian comes from second differences, which are exact for a quadratic. That log u is one is
    checked at scattered points.
    """
    if (logarithm := pde.log_initial.get(pde.fields[0])) is None:
        return None
    points, d = scatter(pde.axes, PROBES), pde.dimension
    centre, steps = (
        points[:, 0],
        np.diag([(axis.high - axis.low) / DIFFERENCE_DIVISOR for axis in pde.axes]),
    )

    def at(offsets: np.ndarray) -> np.ndarray:
        return at_points(logarithm, list(np.moveaxis(centre + offsets, -1, 0)), pde.start)

    with np.errstate(all="ignore"):
        middle, after, before = at(np.zeros(d)), at(steps), at(-steps)
        hessian = at(steps[:, None] + steps) - after[:, None] - after + middle
        z = (points.T - centre) / np.diag(steps)
        quadratic = middle + z @ (after - before) / 2 + np.sum(z @ hessian * z, axis=1) / 2
        exact = np.allclose(
            quadratic, at(points.T - centre), QUADRATIC_TOLERANCE, QUADRATIC_TOLERANCE
        )
    if not (
        exact
        and np.isfinite(hessian).all()
        and np.linalg.eigvalsh(hessian).max() < -LEAST_CURVATURE
    ):
        return None
    return np.asarray(steps @ np.linalg.inv(-hessian) @ steps)
