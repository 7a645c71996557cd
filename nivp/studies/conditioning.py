"""The `conditioning` study: the matrix M along an evolution, beside that of direct fits."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

from nivp.ansatz.mlp import samples
from nivp.ansatz.mlp.ansatz import BoxAnsatz
from nivp.ansatz.mlp.dynamics import stored_jacobians
from nivp.config.run import Run
from nivp.galerkin.jacobian import Jacobian, blocks
from nivp.problem.model import Pde
from nivp.progress import Monitor, Tree
from nivp.report.comparison import line_style, names
from nivp.report.drawing import Picture, finish, legend, mark_places, panels, plot_positive
from nivp.report.files import Results
from nivp.report.history import LABELS
from nivp.report.views import spread
from nivp.settings import Settings
from nivp.solver import chain
from nivp.stepping.stepper import Fitted, Weights
from nivp.store import checkpoint, paths

DIRECT_FITS = 3
ROUNDING = 1e-16  # an eigenvalue below this share of the largest is noise


def measure(folder: Path, pde: Pde, run: Run) -> Tree:
    settings, snapshots = run.settings, checkpoint.load(folder / paths.NETWORKS)["snapshots"]
    jacobian = stored_jacobians(pde, settings, snapshots[0])[0]
    eigenvalues = jacobian.spectrum(settings.evolve.samples)
    eigenvalues = eigenvalues / eigenvalues[0]
    later = [snapshots[k] for k in spread(len(snapshots), DIRECT_FITS + 1)[1:]]
    fits = [_direct_fit(pde, settings, snapshot, draw) for draw, snapshot in enumerate(later)]

    network = settings.network.model_copy(update={"activation": "relu"})
    rectified = settings.model_copy(update={"network": network})
    symmetries = {
        settings.network.activation: rescaling(jacobian),
        "relu": rescaling(
            stored_jacobians(pde, rectified, chain.fit(pde, rectified, Monitor()).state)[0]
        ),
    }
    return {
        "eigenvalues": len(eigenvalues),
        "above_regularization": int(np.sum(eigenvalues > settings.evolve.regularization)),
        **{f"rescaling_{name}": max(each["layers"]) for name, each in symmetries.items()},
        "series": {"spectrum": eigenvalues.tolist(), "fits": fits, "symmetries": symmetries},
    }


def rescaling(jacobian: Jacobian) -> Tree:
    """vᵀMv / trace M for the unit vectors v that scale one layer up and the next one down.

    A random unit vector gives 1 / parameters on average, which is under `random`.
    """
    layers = [np.asarray(block) for block in blocks(jacobian.params, jacobian.network.shapes)]
    trace = float(jax.jit(lambda d: d.total(lambda j: jnp.sum(j.rows() ** 2)))(jacobian))
    apply, quotients = jax.jit(Jacobian.apply), []
    for k in range(len(layers) - 1):
        parts = [np.zeros_like(layer) for layer in layers]
        parts[k][:] = layers[k]
        parts[k + 1][:-1] = -layers[k + 1][:-1]  # the last row is the bias, which is not scaled
        vector = np.concatenate([part.ravel() for part in parts])
        quotients.append(
            float(np.sum(np.square(apply(jacobian, vector))) / (vector @ vector) / trace)
        )
    return {"layers": quotients, "random": 1 / jacobian.network.size}


def _direct_fit(pde: Pde, settings: Settings, snapshot: Tree, draw: int) -> Tree:
    """Fit a snapshot from new random weights, and solve for the velocity there."""
    fresh = settings.model_copy(update={"refit": settings.refit.model_copy(update={"fresh": True})})
    ansatz, t = BoxAnsatz(), snapshot["time"]
    old = Weights(snapshot["layout"], snapshot["params"], t)
    memory: Tree = {"proposal": samples.region(pde, settings.network.walls).tree()}
    memory = ansatz.integrator.started(Fitted(old, 0.0, memory)).memory | {"draw": draw}
    fitted = ansatz.refit(pde, fresh, old, memory, 0, Monitor(), None)
    dynamics = ansatz.dynamics(pde, settings, fitted.weights.layout, fitted.memory["dynamics"])
    params = jnp.asarray(fitted.weights.params)
    dynamics.begin(params, t, draw)
    dynamics.velocity(params, t)
    return {"time": t, "error": fitted.error, **dynamics.figures()}


def draw(runs: Sequence[Results], found: Sequence[Tree]) -> Iterator[Picture]:
    series = dict(zip(names(runs), (each["series"] for each in found), strict=True))
    figure = panels(3, size=(3.7, 3.1))
    for index, (run, (name, own)) in enumerate(zip(runs, series.items(), strict=True)):
        colour, values = line_style(index)["color"], np.array(own["spectrum"])
        values = values[values > ROUNDING]
        plot_positive(figure[0], 1 + np.arange(len(values)), values, color=colour, label=name)
        for axes, column in zip(figure[1:], ("eigenvalue", "cg_iterations"), strict=True):
            history = run.history["step_time"], run.history[column]
            plot_positive(axes, *history, color=colour)
            fits = ([fit[key] for fit in own["fits"]] for key in ("time", column))
            style = {"color": colour, "marker": "D", "linestyle": "", "markerfacecolor": "w"}
            plot_positive(axes, *fits, label=None if index else "fitted directly", **style)
            mark_places(axes, run.restarts(), colour)
            axes.set(xlabel=run.label("t"), ylabel=LABELS[column])
    figure[0].set(xlabel="rank", ylabel="eigenvalue of M, over the largest")
    legend(figure[0])
    legend(figure[1])
    caption = (
        "The spectrum of M for the first field at the start, down to rounding; then M along the "
        "evolution, beside M for fits to its snapshots from new random weights."
    )
    yield finish(figure, "conditioning", caption)
    yield _symmetry(series)


def _symmetry(series: dict[str, Tree]) -> Picture:
    figure = panels(len(series), 2, (5.5, 3.0))
    for axes, (name, own) in zip(figure, series.items(), strict=True):
        for activation, found in own["symmetries"].items():
            layers = 1 + np.arange(len(found["layers"]))
            plot_positive(axes, layers, found["layers"], marker="o", label=activation)
            if not any(found["layers"]):
                axes.plot([], [], " ", label=f"{activation}: exactly 0")
        axes.axhline(found["random"], color="k", linestyle="--", label="a random direction")
        axes.set(xlabel="layer scaled up", ylabel="vᵀMv / trace M", title=name, xticks=layers)
    legend(figure[0])
    caption = "M along the unit vector v that scales one layer up and the next down, after the fit."
    return finish(figure, "symmetry", caption)
