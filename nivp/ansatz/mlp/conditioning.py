"""The matrix M of a stored MLP, for studying its conditioning."""

import jax
import jax.numpy as jnp
import numpy as np

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.design import Design
from nivp.ansatz.mlp.dynamics import MlpDynamics
from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.settings import Settings


def designs(pde: Pde, settings: Settings, stored: Tree) -> list[Design]:
    """Each field's Jacobian on `evolve.samples` uniform points, from a state or a snapshot."""
    uniform = settings.evolve.model_copy(update={"sampler": "uniform"})
    memory = {"proposal": samples.region(pde, settings.network.walls).tree()}
    dynamics = MlpDynamics(
        pde, settings.model_copy(update={"evolve": uniform}), stored["layout"], memory
    )
    params = jnp.asarray(stored["params"])
    dynamics.begin(params, stored["time"], 0)
    return dynamics.designs(params)


def spectrum(pde: Pde, settings: Settings, stored: Tree) -> np.ndarray:
    """The eigenvalues of M, falling: a row for each field.

    A row has min(parameters, samples) entries, and costs a dense matrix of that order.
    """
    rows = []
    for design in designs(pde, settings, stored):
        count = min(design.mlp.size, settings.evolve.samples)
        smaller = Design.matrix if count == design.mlp.size else Design.kernel
        rows.append(np.linalg.eigvalsh(jax.jit(smaller)(design))[::-1][:count])
    return np.stack(rows)
