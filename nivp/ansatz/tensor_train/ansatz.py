"""The tensor-train network as the solver sees it."""

import math
from dataclasses import replace

import numpy as np

from nivp.ansatz.interface import Ansatz
from nivp.ansatz.measures.base import Measures, Reader
from nivp.ansatz.reading import Frozen
from nivp.ansatz.tensor_train import fitting, twin
from nivp.ansatz.tensor_train.adaptation import Truncation
from nivp.ansatz.tensor_train.data import data_count
from nivp.ansatz.tensor_train.equation import equation_of
from nivp.ansatz.tensor_train.grid import TrainGrid
from nivp.ansatz.tensor_train.hamiltonian import hamiltonian_of
from nivp.ansatz.tensor_train.measures import TrainMeasures
from nivp.ansatz.tensor_train.memory import Memory
from nivp.ansatz.tensor_train.reading import StoredTrains
from nivp.ansatz.tensor_train.resolution import count_for
from nivp.ansatz.tensor_train.stepper import TrainStepper
from nivp.ansatz.tensor_train.system import system_for
from nivp.ansatz.tensor_train.threads import with_serial_blas
from nivp.errors import InputError, SolverError
from nivp.galerkin.derivatives import Axes
from nivp.linalg.train.algebra import ranks
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.settings import Settings
from nivp.stepping.stepper import Fitted, Stepper, Weights

# A fit's error over its distance from the twin, past which they must have made the same error.
SHARED_ERROR_RATIO = 8.0
REFIT_TIGHTENING = 30  # the factor by which each further attempt at a refit lowers its tolerance
# Nominal seconds of reading a train. At each point, an axis with n functions takes the first three
# times 1, n and n², and a parameter the fourth. A call takes the last two times 1 and n³ an axis.
AXIS_SECONDS, FUNCTION_SECONDS, TRANSFORM_SECONDS, PARAMETER_SECONDS = 3e-7, 2e-8, 1e-10, 5e-10
CALL_SECONDS, FACTORING_SECONDS = 1e-3, 1e-9
PASSED_CORE = 0.2  # the cost of a core between two differentiated ones, over that of one of those


class TrainAnsatz(Ansatz):
    """Its parameters are a train for each unknown. Its fits take seconds, and save no progress."""

    @with_serial_blas
    def fit(self, pde: Pde, settings: Settings, monitor: Monitor, resume: Tree | None) -> Fitted:
        equation = equation_of(pde)
        if settings.evolve.method == "tdvp" and not hamiltonian_of(equation):
            raise InputError(
                "evolve.method: tdvp is for a linear Schrödinger equation that couples its axes or "
                "fields, is constant in time, keeps the norm and has no open face. Use auto."
            )
        try:
            grid = fitting.first_grid(equation, settings)
            target = fitting.initial_target(equation, grid)
            truncation, fine = fitting.fit(equation, target, grid, settings, monitor)
            others = fitting.twin_of(truncation, target, settings)
            floors = fitting.size_floors(truncation)
        except FloatingPointError:
            raise SolverError(
                "The initial condition, a source or a boundary value is not finite everywhere. "
                "Check it throughout the box, and in a margin beyond its open sides."
            ) from None
        error = fitting.misfit(equation, truncation, settings.seed)
        gap = twin.gap(truncation, others)
        # Diffusion soon removes what the bases miss of a kink, but not a peak that a cross missed.
        rough = truncation.rough_until > pde.start
        unseen = fitting.misfit(equation, truncation, settings.seed, fine) if rough else error
        lasting = unseen if unseen > SHARED_ERROR_RATIO * gap else 0.0
        memory = Memory(
            twin=others,
            ranks=truncation.ranks,
            sizes=np.maximum(truncation.sizes, floors).tolist(),
            floors=floors,
            damping=truncation.system.damping,
            implicit=equation.driven
            or (pde.linear and equation.dissipative and equation.stiffly_coupled),
            rough_until=truncation.rough_until,
            saturation=truncation.saturation,
            offset=truncation.offset,
            gap=max(gap, error) if error > lasting else 0.0,
            lasting=lasting,
            roughness=error if rough else 0.0,
        )
        return Fitted(
            Weights(truncation.system.grid.tree(), truncation.trains, pde.start),
            error,
            memory.tree(),
        )

    @with_serial_blas
    def refit(
        self,
        pde: Pde,
        settings: Settings,
        old: Weights,
        memory: Tree,
        attempt: int,
        monitor: Monitor,
        resume: Tree | None,
    ) -> Fitted:
        """Cut the bases to what the solution needs now. A step trims them only for a large gain."""
        equation, grid, kept = equation_of(pde), TrainGrid.from_tree(old.layout), Memory(**memory)
        system = system_for(equation, grid, settings)
        level = settings.fit.tolerance / REFIT_TIGHTENING**attempt
        truncation = Truncation(
            system,
            old.params,
            kept.sizes,
            level,
            old.time,
            settings.network.units,
            kept.rough_until,
        )
        least = [
            data_count(equation, *pair, settings.network.units)[0] for pair in grid.numbered_axes()
        ]
        counts = np.maximum(
            [count_for(tails, truncation.detail) for tails in truncation.tails], least
        )
        new = grid.resized(np.minimum(counts, [basis.count for basis in grid.bases]).tolist())
        trains = new.taken_from(grid, truncation.trains)
        error = twin.distance_in_box(truncation, new, trains)
        others = twin.coarser(new).taken_from(twin.coarser(grid), kept.twin)
        kept = replace(kept, twin=others, gap=math.hypot(kept.gap, error))
        return Fitted(Weights(new.tree(), trains, old.time), error, kept.tree())

    def stepper(
        self, pde: Pde, settings: Settings, weights: Weights, memory: Tree, monitor: Monitor
    ) -> Stepper:
        return TrainStepper(equation_of(pde), settings, weights, memory, monitor)

    def unresolved_data(self, pde: Pde, settings: Settings, fitted: Fitted) -> float:
        equation, most = equation_of(pde), settings.network.units
        grid_axes = TrainGrid.from_tree(fitted.weights.layout).numbered_axes()
        return max(data_count(equation, *pair, most)[1] for pair in grid_axes)

    def error_estimate(self, memory: Tree) -> float:
        return Memory(**memory).estimate

    def remarks(self, settings: Settings, weights: Weights, memory: Tree) -> Tree:
        highest = np.max([ranks(train) for train in weights.params], axis=0)
        kept = Memory(**memory)
        found = {"ranks": highest.tolist(), "warning": kept.warning(settings)}
        return found | {"doubt": kept.doubt()} if kept.doubt() else found

    @with_serial_blas
    def freeze(self, pde: Pde, settings: Settings, weights: Weights) -> Weights:
        unknowns = list(enumerate(equation_of(pde).fields))
        places = {name: [k, part] for k, names in unknowns for part, name in enumerate(names)}
        layout = {key: weights.layout[key] for key in ("order", "layers")}
        trains = list(weights.params)
        if pde.potentials:
            equation, known = equation_of(pde), dict(enumerate(trains))
            evaluator = system_for(
                equation, TrainGrid.from_tree(weights.layout), settings
            ).evaluator
            places |= {name: [k, 0] for k, name in enumerate(pde.potentials, len(trains))}
            trains += [evaluator.train(p, weights.time, known) for p in equation.potentials]
        parts = [places[name] for name in pde.outputs]
        return Weights(layout | {"parts": parts}, trains, weights.time)

    def read(
        self, frozen: Frozen, points: np.ndarray, orders: tuple[Axes, ...]
    ) -> dict[Axes, np.ndarray]:
        return dict(zip(orders, StoredTrains(frozen).at(points, orders), strict=True))

    def reading_cost(self, frozen: Frozen, orders: tuple[Axes, ...]) -> tuple[float, float]:
        """A derivative shares the products over all the axes that it leaves alone."""
        counts = np.array([basis.count for basis in StoredTrains(frozen).bases])
        value = np.sum(AXIS_SECONDS + FUNCTION_SECONDS * counts + TRANSFORM_SECONDS * counts**2)
        value += PARAMETER_SECONDS * self.parameter_count(frozen)
        cores = sum(len(set(axes)) + PASSED_CORE * np.ptp(axes) for axes in orders if axes)
        call = float(np.sum(CALL_SECONDS + FACTORING_SECONDS * counts**3))
        return call, float(value * (1 + cores / len(counts)))

    def on_grid(self, frozen: Frozen, nodes: list[np.ndarray]) -> list[np.ndarray]:
        return StoredTrains(frozen).on_grid(nodes)

    def measures(self, reader: Reader, rough: bool) -> Measures:
        return TrainMeasures(reader, rough)
