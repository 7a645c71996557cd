"""Integrals of one snapshot: named ones, masses, marginals and moments."""

import math

import numpy as np

from nivp.ansatz.sizing import MANY_DIMENSIONS
from nivp.problem.model import Axis, Pde
from nivp.problem.parts import densities
from nivp.reference.sampling import fills_box
from nivp.sampling.proposal import Proposal
from nivp.sampling.quadrature import GRID_DIMENSIONS
from nivp.solver.snapshot import Snapshot

SAMPLES = 32_768
COORDINATES = MANY_DIMENSIONS * SAMPLES  # of all samples together, to bound the work
# Gauss-Legendre points in 1, 2 and 3 dimensions.
NODES = (2048, 256**2, 64**3)


class Measures:
    """All estimates share one set of points and weights."""

    def __init__(self, snapshot: Snapshot, samples: int = SAMPLES) -> None:
        self.snapshot, dimension = snapshot, len(snapshot.axes)
        self.sampled = dimension > GRID_DIMENSIONS
        count = min(samples, COORDINATES // dimension // 128 * 128)
        if dimension > MANY_DIMENSIONS:  # where adapting to a broad solution only adds noise
            self.points, shares = Proposal.uniform(snapshot.axes).sample(
                count, np.random.default_rng(0)
            )
            self.weights = shares * math.prod(axis.high - axis.low for axis in snapshot.axes)
            self.values = snapshot.values(self.points)
            if fills_box(self.values[snapshot.fields[0]]):
                return
        count = count if self.sampled else NODES[dimension - 1]
        self.points, self.weights = snapshot.quadrature(count, seed=0)
        self.values = snapshot.values(self.points)

    def integrals(self, pde: Pde) -> dict[str, dict[str, float | None]]:
        """Each one's value, that of its absolute value, and the standard error of sampling."""
        integrands = {f"mass of {name}": self.values[name] for name in sorted(pde.positive)}
        if pde.integrals:
            wanted = pde.integral_partials
            partials = self.snapshot.partials(self.points, wanted) if wanted else {}
            for name, integrand in pde.integrals.items():
                with np.errstate(all="ignore"):
                    integrands[name] = integrand(partials, [*self.points.T], self.snapshot.time, np)
        found = {}
        for name, values in integrands.items():
            terms = self.weights * values
            found[name] = {
                "value": float(terms.sum()),
                "absolute": float(np.abs(terms).sum()),
                "standard_error": float(terms.std() * len(terms) ** 0.5) if self.sampled else None,
            }
        return found

    def marginal(self, field: str, axis: int, nodes: np.ndarray) -> np.ndarray:
        """The integral over all other axes, averaged over the cell around each node."""
        edges = np.concatenate([nodes[:1], (nodes[1:] + nodes[:-1]) / 2, nodes[-1:]])
        masses = np.histogram(self.points[:, axis], edges, weights=self._masses(field))[0]
        return masses / np.diff(edges)

    def moments(self, field: str) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance of each coordinate under |field|; those of the box if it is 0."""
        masses = np.abs(self._masses(field))
        masses = masses if masses.sum() > 0 else self.weights
        shares = masses / masses.sum()
        pairs = zip(self.snapshot.axes, self.points.T, strict=True)
        means, variances = zip(*(_moments(axis, x, shares) for axis, x in pairs), strict=True)
        return np.array(means), np.array(variances)

    def _masses(self, field: str) -> np.ndarray:
        return (
            self.weights * (self.values if field in self.values else densities(self.values))[field]
        )


def _moments(axis: Axis, x: np.ndarray, shares: np.ndarray) -> tuple[float, float]:
    length = axis.high - axis.low
    if axis.periodic:
        # A bump that straddles the seam is one bump, so the axis is cut opposite its centre.
        pull = shares @ np.exp(2j * np.pi * (x - axis.low) / length)
        if abs(pull) > 0.1:
            cut = axis.low + length * (np.angle(pull) / (2 * np.pi) - 0.5)
            x = cut + (x - cut) % length
    mean = float(shares @ x)
    wrapped = axis.low + (mean - axis.low) % length if axis.periodic else mean
    return wrapped, float(shares @ (x - mean) ** 2)
