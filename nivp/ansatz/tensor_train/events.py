"""The fields just after an event, as trains on any nodes.

Each derivative that the event reads is a train of its own, and so is each `at`. The event's trees
are then expanded in those like an equation's: sums and products exactly, and the rest by cross
approximation.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from sympy import Expr

from nivp.ansatz.tensor_train.equation import Equation
from nivp.ansatz.tensor_train.evaluation import Evaluator
from nivp.ansatz.tensor_train.grid import TrainGrid
from nivp.ansatz.tensor_train.operator import Nodes
from nivp.ansatz.tensor_train.polynomials import multiple, total
from nivp.ansatz.tensor_train.separation import Separation
from nivp.linalg.train.algebra import Train, apply_to_cores, entries, real_part, scaled
from nivp.linalg.train.cross import converged_cross
from nivp.problem.analysis.features.intervals import axes_of
from nivp.problem.language.program import Program
from nivp.problem.language.trees import TIME, jet, jets
from nivp.problem.model import Displaced, Event, Partial

CHUNK = 4096  # points at which a train is read at once


@dataclass(frozen=True)
class Update:
    """An event at time `t`, which meets these `trains` on this `grid`."""

    equation: Equation
    event: Event
    t: float
    grid: TrainGrid
    trains: Sequence[Train]

    def __call__(self, on: Nodes) -> list[Train]:
        """Each unknown after the event."""
        reads = {name: self._displaced(name, read, on) for name, read in self.event.reads.items()}
        return [
            self._evaluated([self.event.trees.get(name, jet(name)) for name in names], on, reads)
            for names in self.equation.fields
        ]

    def _evaluated(self, parts: Sequence[Expr], on: Nodes, reads: Mapping[str, Train]) -> Train:
        """parts[0] + i parts[1]."""
        symbols = sorted({s for tree in parts for s in jets(tree)}, key=lambda s: s.partial)
        names = {symbol: jet(f"read#{k}") for k, symbol in enumerate(symbols)}
        separation = Separation(self.equation.pde, [(name.field,) for name in names.values()])
        polynomial = total(
            multiple(separation.expand(tree.xreplace(names)), unit)
            for tree, unit in zip(parts, (1, 1j), strict=False)
        )
        known = {
            k: reads[s.field]
            if s.field in reads
            else apply_to_cores(*self._reader(s.partial, on.x))
            for k, s in enumerate(symbols)
        }
        return Evaluator(separation, on).train(separation.quadratic(polynomial), self.t, known)

    def _reader(self, partial: Partial, x: Sequence[np.ndarray]) -> tuple[Train, list[np.ndarray]]:
        """A field's real train, and for each core the matrix that gives a derivative at its x.

        Past the end of a margin a field keeps the value that it has there.
        """
        name, axes = partial
        [(names, train)] = [
            pair for pair in zip(self.equation.fields, self.trains, strict=True) if name in pair[0]
        ]
        rows = [
            grid_axis.basis(
                np.clip(own, grid_axis.basis.low, grid_axis.basis.high), axes.count(axis)
            )
            for (axis, grid_axis), own in zip(self.grid.numbered_axes(), x, strict=True)
        ]
        return real_part(scaled(train, -1j) if names.index(name) else train), rows

    def _displaced(self, name: str, read: Displaced, on: Nodes) -> Train:
        """If each axis moves by a function of itself alone, only the nodes move."""
        expression, moves = read.expression.trees[""], read.point.trees
        nested = any(symbol.field in self.event.reads for symbol in jets(expression))
        if nested or any(jets(to) or axes_of(to) - {axis, TIME} for axis, to in moves.items()):
            return self._by_cross(name, on)
        moved = read.point({}, [on.x[k] for k in np.argsort(on.order)], self.t, np)
        x = [moved.get(axis, own) + 0 * own for axis, own in zip(on.order, on.x, strict=True)]
        return self._evaluated([expression], on._replace(x=x), {})

    def _by_cross(self, name: str, on: Nodes) -> Train:
        only = Event(self.event.times, Program({name: jet(name)}), self.event.reads)

        def read(partial: Partial, x: Sequence[np.ndarray]) -> np.ndarray:
            columns = np.broadcast_arrays(*(x[axis] for axis in on.order))
            points = np.reshape(columns, (len(columns), -1))
            chunks = np.array_split(points, points.shape[1] // CHUNK + 1, axis=1)
            values = [entries(*self._reader(partial, list(chunk))) for chunk in chunks]
            return np.concatenate(values).reshape(columns[0].shape)

        def function(nodes: Sequence[np.ndarray], _: Sequence[np.ndarray]) -> np.ndarray:
            x = [on.x[k][nodes[k]] for k in np.argsort(on.order)]
            return np.asarray(only.apply(read, x, self.t, np)[name], float)

        rng = np.random.default_rng(on.seed)
        return converged_cross(function, [], on.measure, on.tolerance, on.max_rank, rng)
