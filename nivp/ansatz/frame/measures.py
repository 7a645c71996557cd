"""Integrals, marginals and samples of a sum of bumps, which no single proposal would all find."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from nivp.ansatz.measures.base import Reader
from nivp.ansatz.measures.sampled import Draw, SampledMeasures, Weighted, evenly
from nivp.ansatz.reading import Frozen
from nivp.problem.model import Axis, Partial
from nivp.sampling.proposal import Proposal

# (a network, points (n, d), derivatives) -> each derivative (n, 1), as `Ansatz.read` gives them.
Read = Callable[[Frozen, np.ndarray, tuple], dict[tuple[int, ...], np.ndarray]]


@dataclass
class PartReader:
    """One network of a sum, as a snapshot of its own."""

    time: float
    fields: tuple[str, ...]
    axes: tuple[Axis, ...]
    frozen: Frozen
    error_estimate: float
    read: Read
    region: None = None

    def partials(self, points: np.ndarray, wanted: Sequence[Partial]) -> dict[Partial, np.ndarray]:
        found = self.read(self.frozen, points, tuple(axes for _, axes in wanted))
        return {(name, axes): found[axes][:, 0] for name, axes in wanted}


class SumMeasures(SampledMeasures):
    """∫ g = Σⱼ ∫ g πⱼ, with πⱼ = |uⱼ| / Σᵢ |uᵢ|, and each term on points that follow uⱼ."""

    def __init__(
        self, reader: Reader, parts: Sequence[tuple[Frozen, Proposal]], read: Read, rough: bool
    ) -> None:
        super().__init__(reader, parts[0][1], rough)
        shared = reader.time, reader.fields, reader.axes
        self.parts = [
            SampledMeasures(PartReader(*shared, frozen, reader.error_estimate, read), first, rough)
            for frozen, first in parts
        ]

    def marginal(self, name: str, axes: Sequence[int], points: np.ndarray) -> np.ndarray:
        return np.sum([part.marginal(name, axes, points) for part in self.parts], axis=0)

    def _draw(self, names: tuple[str, ...]) -> Draw:
        return self._from_all_parts if names else super()._draw(names)

    def _from_all_parts(self, unit: np.ndarray) -> Weighted:
        """The last coordinate of the unit cube chooses the part, and is then stretched to serve."""
        count, (name,) = len(self.parts), self.reader.fields
        chosen, stretched = np.divmod(unit[:, -1] * count, 1)
        unit = np.column_stack([unit[:, :-1], stretched])
        points, weights = np.zeros_like(unit), np.zeros(len(unit))
        for k, part in enumerate(self.parts):
            rows, proposal = chosen == k, part.proposal((name,))
            if rows.any():
                own = unit[rows]
                points[rows], found = proposal.mapped(own) if proposal else evenly(self.axes, own)
                weights[rows] = found * count * rows.mean()
        sizes = np.abs([part.values(name, points) for part in self.parts]) + 1e-300
        return points, weights * sizes[chosen.astype(int), np.arange(len(unit))] / sizes.sum(axis=0)
