"""The dynamics of frame networks: it moves them, and gives them more units when they need them."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import lu_factor, lu_solve

from nivp.ansatz.frame import factors
from nivp.ansatz.frame.equation import equations
from nivp.ansatz.frame.field import FieldDynamics
from nivp.ansatz.frame.layout import Member, pack, split, unpack
from nivp.ansatz.frame.refitting import remade
from nivp.ansatz.frame.selection import with_interactions
from nivp.ansatz.frame.separation import negligible
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.sampling.streams import stream
from nivp.settings import Settings
from nivp.stepping.dynamics import Defect, Dynamics, Stiffness
from nivp.stepping.stepper import Fitted
from nivp.stepping.stiffness import probe_stiffness

# The share of the time span between two attempts at each kind of change.
WAITS = {"remake": 0.05, "interactions": 0.08, "mlp": 0.2}
DRAWS = 8  # of a step's size, on which new units are chosen


class FrameDynamics(Dynamics):
    def __init__(self, pde: Pde, settings: Settings, layout: Tree, memory: Tree) -> None:
        self.settings, self.span = settings, pde.end - pde.start
        self.region, self.members = unpack(layout)
        shared = equations(pde, self.region, tuple(member.structure for member in self.members))
        self.fields = [
            FieldDynamics(equation, self.members, settings, kept)
            for equation, kept in zip(shared, memory["fields"], strict=True)
        ]
        self.implicit_cost += pde.dimension / 2  # for differentiating every derivative by θ
        self.after: dict[str, float] = dict(memory["after"])

    def memory(self) -> Tree:
        return {"fields": [field.memory() for field in self.fields], "after": dict(self.after)}

    def begin(self, params: Array, t: float, draw: int) -> None:
        self.draw, self.rng = draw, stream(self.settings.seed, "frame step", draw)
        for field in self.fields:
            field.begin(params, t, self.rng)

    def velocity(self, params: Array, t: float) -> Array:
        return jnp.concatenate([field.velocity(params, t) for field in self.fields])

    def distance(self, params: Array, change: Array, t: float) -> float:
        return float(np.max([field.distance(params, change, t) for field in self.fields]))

    def defect(self, params: Array, velocity: Array, t: float) -> Defect:
        balances = [field.balance(params, velocity, field.held_out, t) for field in self.fields]
        residual, rate, size, norm = np.transpose([np.linalg.norm(b[2:], axis=1) for b in balances])
        self._velocity = velocity
        pairs = zip(self.fields, balances, strict=True)
        lasting = np.array([f.lasting(params, velocity, b, t, self.rng) for f, b in pairs])
        size = np.maximum(size, [member.floor for member in self.members])
        return Defect(residual, rate, size, norm, lasting=lasting)

    def stiffness(self, params: Array, t: float) -> Stiffness:
        return probe_stiffness(self, params, t)

    def resolvent(self, params: Array, t: float, shift: float) -> Callable[[Array], Array]:
        linearised = jnp.vstack([field.linearised(params, t) for field in self.fields])
        return partial(lu_solve, lu_factor(jnp.eye(len(params)) - shift * linearised))

    def figures(self) -> dict[str, float]:
        return {"cg_iterations": float(np.mean([n for f in self.fields for n in f.iterations]))}

    def outgrown(self, params: Array, t: float, defect: Defect, error: float) -> Fitted | None:
        flats = split(self.members, np.asarray(params))
        members = [member.moved(flat) for member, flat in zip(self.members, flats, strict=True)]
        edge = 100 * negligible(self.settings)
        overflowing = any(factors.overflowing(member, self.region, edge) for member in members)
        if overflowing and self._due("remake", t):
            purpose, memory = f"remake {self.draw}", self.memory()
            fitted = remade(
                self.region, members, memory, t, self.settings, purpose, 0, Monitor(), None
            )
            if fitted.error < 30 * self.settings.fit.tolerance:
                return fitted
        # The error that the present residual would make over the span, over one that is no concern.
        threats = self.span * defect.error_rates / max(self.settings.fit.tolerance, error / 5)
        larger = [
            self._grown(k, member, params, t, defect.size[k], threats[k])
            for k, member in enumerate(members)
        ]
        if all(new is old for new, old in zip(larger, members, strict=True)):
            return None
        return Fitted(pack(self.region, larger, t), 0.0, self.memory())

    def _grown(
        self, k: int, member: Member, params: Array, t: float, size: float, threat: float
    ) -> Member:
        """The member with more interaction units or, if those do not help, with its MLP."""
        if threat < 3 or not self._due("interactions", t, k):
            return member
        points, roots, wanted = self._lacking(self.fields[k], params, t)
        lacking, fit = float(np.linalg.norm(roots * wanted)), self.settings.fit
        least = max(size * fit.tolerance / 10, lacking / 300)
        capacity = self.settings.network.interactions
        larger, supplied = with_interactions(member, points, roots, wanted, capacity, least)
        # The first ones make every step dearer, so they must be worth it.
        if supplied > (0.5 if member.shape.terms is None else 0.2) * lacking:
            # Look again soon, and at once if these may have hidden smaller ones.
            wait = 0 if supplied > 0.8 * lacking else WAITS["interactions"] * self.span / 4
            self.after[f"interactions {k}"] = t + wait
            return larger
        if threat > 300 and member.shape.anchor is None and fit.steps and self._due("mlp", t, k):
            from nivp.ansatz.frame.correction import with_correction  # Optax is slow to import

            larger, missed = with_correction(member, points, roots, wanted, fit, self.rng, False)
            return larger if missed < 0.5 else member
        return member

    def _due(self, kind: str, t: float, field: int = 0) -> bool:
        if t < self.after.get(f"{kind} {field}", t):
            return False
        self.after[f"{kind} {field}"] = t + WAITS[kind] * self.span
        return True

    def _lacking(
        self, field: FieldDynamics, params: Array, t: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Points, the roots of their weights, and the residual there times the span."""
        draws = [field.sample(params, self.rng) for _ in range(DRAWS)]
        parts = [field.balance(params, self._velocity, draw, t)[:3] for draw in draws]
        points, roots, lacking = (np.concatenate(part) for part in zip(*parts, strict=True))
        return points, roots / np.sqrt(DRAWS), self.span * lacking / np.where(roots > 0, roots, 1)
