"""A sum of frame networks, each of which solves one of the `summands` of a linear problem.

Its layout has the key `summands`, which lists the layouts of the networks, and `forced`, which says
whether the last has the sources and boundary values. Parameters and memories are in that order too.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from nivp.ansatz.frame.dynamics import FrameDynamics
from nivp.ansatz.frame.layout import unpack
from nivp.ansatz.frame.summands import homogeneous
from nivp.problem.model import Pde, Values
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness
from nivp.stepping.stepper import Fitted, Weights
from nivp.stepping.stiffness import probe_stiffness

AnyWeights = TypeVar("AnyWeights", bound=Weights)


def is_sum(layout: Tree) -> bool:
    return "summands" in layout


def parts_of(weights: AnyWeights) -> list[AnyWeights]:
    """The networks of a sum, or a single network alone."""
    if not is_sum(weights.layout):
        return [weights]
    layouts = weights.layout["summands"]
    pairs = zip(layouts, pieces(layouts, weights.params), strict=True)
    return [replace(weights, layout=layout, params=params) for layout, params in pairs]


def pieces(layouts: Sequence[Tree], params: Values) -> list[Values]:
    """The parameters of each network."""
    ends = np.cumsum([0, *(len(unpack(layout)[1][0].flat) for layout in layouts)])
    return [params[ends[k] : ends[k + 1]] for k in range(len(layouts))]


def added(parts: Sequence[Fitted], forced: bool) -> Fitted:
    """Their sum. Its error is the worst of theirs, and so relative to the sum of their sizes."""
    layout = {"summands": [part.weights.layout for part in parts], "forced": forced}
    params = np.concatenate([part.weights.params for part in parts])
    weights = Weights(layout, params, parts[0].weights.time)
    memory = {"summands": [part.memory for part in parts]}
    return Fitted(weights, max(part.error for part in parts), memory)


def one_by_one(
    fits: Sequence[Callable[[Monitor, Tree | None], Fitted]], monitor: Monitor, resume: Tree | None
) -> list[Fitted]:
    """Run the fit of each network, as one piece of work that can be stopped and resumed."""
    done = [
        Fitted(Weights(**each["weights"]), each["error"], each["memory"])
        for each in (resume["summands"] if resume else [])
    ]
    under_way = resume["under_way"] if resume else None
    for fit in fits[len(done) :]:
        done.append(fit(_PartMonitor(monitor, tuple(done), len(fits)), under_way))
        under_way = None
    return done


class _PartMonitor(Monitor):
    def __init__(self, outer: Monitor, done: Sequence[Fitted], count: int) -> None:
        self.outer, self.count = outer, count
        self.done = [vars(each) | {"weights": dict(vars(each.weights))} for each in done]

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        share = (len(self.done) + done) / self.count
        self.outer.step(share, figures, lambda: {"summands": self.done, "under_way": progress()})

    def note(self, message: str) -> None:
        self.outer.note(message)


class SumDynamics(Dynamics):
    """The networks move independently of each other, and share only the step size."""

    def __init__(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> None:
        self.layouts, self.forced = layout["summands"], layout["forced"]
        problems = [homogeneous(pde)] * len(self.layouts)
        if self.forced:
            problems[-1] = pde
        each = zip(problems, self.layouts, memory["summands"], strict=True)
        self.parts = [FrameDynamics(own, settings, shape, kept) for own, shape, kept in each]
        self.implicit_cost = self.parts[0].implicit_cost
        self._ends = np.cumsum([len(part.models[0].flat) for part in self.parts])[:-1]

    def _with_pieces(self, *flat: Array) -> zip:
        return zip(self.parts, *(jnp.split(each, self._ends) for each in flat), strict=True)

    def memory(self) -> Tree:
        return {"summands": [part.memory() for part in self.parts]}

    def begin(self, params: Array, t: float, draw: int) -> None:
        for part, own in self._with_pieces(params):
            part.begin(own, t, draw)

    def velocity(self, params: Array, t: float) -> Array:
        return jnp.concatenate([part.velocity(own, t) for part, own in self._with_pieces(params)])

    def distance(self, params: Array, change: Array, t: float) -> float:
        each = self._with_pieces(params, change)
        return float(np.max([part.distance(own, moved, t) for part, own, moved in each]))

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        """The sum of the networks' defects, except that its `norm` is the norm of their sum.

        So the estimate grows by Σ |uⱼ| / |Σ uⱼ| where the bumps cancel each other.
        """
        each = self._with_pieces(params, velocity)
        self._defects = [part.defect(own, moving, t) for part, own, moving in each]
        residual, lasting, rate, size = np.sum(
            [(d.residual, d.lasting * d.residual, d.rate, d.size) for d in self._defects], axis=0
        )
        norm = np.array([self._norm(params, t)])
        return Defect(residual, rate, size, norm, lasting / np.maximum(residual, 1e-300))

    def _norm(self, params: Array, t: float) -> float:
        """√Σⱼ ∫ u² πⱼ, for the partition of unity πⱼ = uⱼ² / Σᵢ uᵢ², each on the samples of uⱼ."""
        square = 0.0
        for k, part in enumerate(self.parts):
            points, weights, _ = jax.device_get(part.fields[0].held_out)
            each = self._with_pieces(params)
            values = np.array([other.fields[0].values(own, points, t) for other, own in each])
            share = values[k] ** 2 / np.maximum(np.sum(values**2, axis=0), 1e-300)
            square += (weights * part.region.weight(points)) @ (share * values.sum(axis=0) ** 2)
        return float(np.sqrt(square))

    def stiffness(self, params: Array, t: float) -> Stiffness:
        return probe_stiffness(self, params, t)

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        solves = [part.resolvent(own, t, shift) for part, own in self._with_pieces(params)]
        return lambda residual: jnp.concatenate(
            [solve(own) for solve, own in zip(solves, jnp.split(residual, self._ends), strict=True)]
        )

    def figures(self) -> dict[str, float]:
        return {"cg_iterations": float(np.mean([p.figures()["cg_iterations"] for p in self.parts]))}

    def outgrown(self, params: Array, t: float, defect: Defect, error: float) -> Fitted | None:
        found, changed = [], False
        each = zip(self._with_pieces(params), self._defects, self.layouts, strict=True)
        for (part, own), own_defect, layout in each:
            larger = part.outgrown(own, t, own_defect, error)
            found.append(larger or Fitted(Weights(layout, np.asarray(own), t), 0.0, part.memory()))
            changed |= larger is not None
        return added(found, self.forced) if changed else None
