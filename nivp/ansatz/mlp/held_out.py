"""The residual of an MLP and the error of its steps, on points that no solve has used."""

import math
from dataclasses import replace

import jax
import numpy as np
from jax import Array

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.fields import Equation
from nivp.ansatz.mlp.lasting import lasting_shares
from nivp.ansatz.mlp.samples import Batch
from nivp.ansatz.persistence import diffusion_lengths, lasting_share
from nivp.galerkin.residual import Balance, defect_of
from nivp.problem.analysis.probes import at_points
from nivp.progress import Tree
from nivp.stepping.dynamics import Defect


class HeldOut:
    """Measures on one batch of points.

    If the batch holds the points of a `grid` in order, the spectrum of a residual shows how much of
    it diffusion removes. A curved region has no grid. There `normals`, standard normal numbers
    shaped like the points, move each point as diffusion would, and the residual's autocorrelation
    shows the same.
    """

    def __init__(
        self,
        layout: Tree,
        batch: Batch,
        grid: np.ndarray | None = None,
        normals: np.ndarray | None = None,
    ) -> None:
        self.batch, self.grid, self.normals = batch, grid, normals
        self.offsets = np.array([entry["offset"] for entry in layout["fields"]])
        self.floors = samples.LEAST_SIZE * np.array([entry["size"] for entry in layout["fields"]])
        self.amplitudes = np.zeros(len(self.floors))  # as `defect` last found them

    def distance(self, equation: Equation, change: Array) -> float:
        """|J δθ| / |u| for a `change` δθ of the parameters, in the field where it is largest."""
        values, moved = jax.device_get(equation.moved(change, self.batch.points))
        defect = self._norms(moved, moved, values)
        return float(np.max(defect.residual / np.maximum(defect.size, self.amplitudes)))

    def defect(self, equation: Equation, velocity: Array) -> Defect:
        """The norms of the residual f − J θ' − ∂lift/∂t, of f and of u, for a `velocity` θ'."""
        pde, points = equation.pde, self.batch.points
        values, moved = jax.device_get(equation.moved(velocity, points))
        rate, lift_rate = jax.device_get(equation.rates(points, equation.t))
        residual = rate - (moved + lift_rate)
        defect = self._norms(residual, rate, values)
        # A wave's velocity passes through zero, so it is measured against its amplitude, ω |u|.
        frequencies = np.zeros(len(self.floors))
        for pair in pde.velocities.items():
            u, v = map(pde.fields.index, pair)
            frequencies[v] = np.sqrt(defect.rate[v] / defect.size[u])
            self.amplitudes[v] = frequencies[v] * defect.size[u]
        if self.grid is not None:
            shape, t = self.grid.shape[:-1], float(equation.t)
            flat = (a.reshape(-1, a.shape[-1])[: math.prod(shape)] for a in (residual, values))
            residuals, fields = (a.T.reshape(-1, *shape) for a in flat)
            lasting = lasting_shares(pde, self.grid, residuals, fields, t, frequencies)
            defect = replace(defect, lasting=lasting)
        elif self.normals is not None and len(pde.fields) == 1:
            defect = replace(defect, lasting=self._lasting(equation, velocity, residual, values))
        least = np.maximum(self.floors, self.amplitudes)
        size, norm = np.maximum([defect.size, defect.norm], least)
        return replace(defect, size=size, norm=norm)

    def _lasting(
        self, equation: Equation, velocity: Array, residual: np.ndarray, values: np.ndarray
    ) -> float:
        """The share of one field's residual that outlasts diffusion within the region."""
        pde, points = equation.pde, np.asarray(self.batch.points)
        assert pde.region is not None and self.normals is not None
        flat, t = points.reshape(-1, pde.dimension), float(equation.t)
        lengths = diffusion_lengths(pde, pde.fields[0], flat, values.ravel(), t)
        moved = flat + lengths * self.normals.reshape(flat.shape)
        inside = at_points(pde.region.level, list(moved.T), t) > 0
        for k, side in pde.region.faces:
            inside &= moved[:, k] < pde.axes[k].high if side else moved[:, k] > pde.axes[k].low
        there = jax.device_put(np.where(inside[:, None], moved, flat).reshape(points.shape))
        others, change = jax.device_get(equation.moved(velocity, there))
        rate, lift_rate = jax.device_get(equation.rates(there, equation.t))
        weights = np.asarray(self.batch.roots).ravel() * np.array([np.ones(len(flat)), inside])
        residuals = np.reshape([residual, rate - change - lift_rate], (2, -1))
        return lasting_share(weights * residuals, weights * np.reshape([values, others], (2, -1)))

    def _norms(self, residual: np.ndarray, rate: np.ndarray, values: np.ndarray) -> Defect:
        """The weighted root mean squares of arrays (chunks, size, fields)."""
        parts = np.array([residual, rate, values - self.offsets, values])
        parts *= np.asarray(self.batch.roots)[..., None]
        return defect_of([Balance(*parts.reshape(4, -1, len(self.floors)))], self.floors)
