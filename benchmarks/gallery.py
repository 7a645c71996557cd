"""Draws the figures of docs/gallery.md: `python benchmarks/gallery.py RESULTS [RUN...]`.

RESULTS holds the finished runs of the examples that the page shows.
"""

import sys
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from PIL import Image

import nivp

FIGURES = Path(__file__).parents[1] / "docs" / "figures"


def plane(first: np.ndarray, second: np.ndarray, *rest: float) -> np.ndarray:
    """Points (rows, columns, d), along whose rows the first coordinate varies."""
    return np.stack(np.broadcast_arrays(first, second[:, None], *rest), axis=-1)


def wells(solution: nivp.Solution, panels: list[Axes]) -> None:
    x, mass = np.linspace(-1.8, 1.8, 121), solution.integrate("u", 0)
    shown = [(0.15, "x1"), (0.75, "x1"), (1.5, "x1"), (1.5, "x5")]
    for axes, (t, other) in zip(panels, shown, strict=True):
        density = solution.marginal(["x0", other], plane(x, x), t)["u"] / mass
        axes.contourf(x, x, density, np.linspace(0, density.max(), 17), extend="min")
        axes.set(xlabel="x0", ylabel=other, title=f"t = {t}", aspect=1)


def oscillators(solution: nivp.Solution, panels: list[Axes]) -> None:
    x = np.linspace(-3, 3, 121)
    wave = solution(plane(x, x, 0, 0), 2)["psi"].imag
    peak = np.abs(wave).max()
    panels[0].contourf(x, x, wave, np.linspace(-peak, peak, 20), cmap="RdBu_r")
    panels[0].set(xlabel="x0", ylabel="x1", title="Im ψ at t = 2, x2 = x3 = 0")
    for k in range(4):
        means = [solution.integrate(f"x[{k}]*abs(psi)^2", t) for t in solution.times]
        panels[1].plot(solution.times, means, marker=".", label=f"x{k}")
    panels[1].set(xlabel="t", title="Mean positions")
    panels[1].legend()


def regulator(solution: nivp.Solution, panels: list[Axes]) -> None:
    x = np.linspace(-1, 1, 61)
    cost = panels[0].contourf(x, x, solution(plane(x, x, 0, 0), 0)["V"], 12)
    panels[0].figure.colorbar(cost)
    control = -solution.gradient(plane(x[::6], x[::6], 0, 0), 0)["V"] / 2
    panels[1].quiver(x[::6], x[::6], control[..., 0], control[..., 1])
    for axes, title in zip(panels, ("Cost V", "Best control"), strict=True):
        axes.set(xlabel="x0", ylabel="x1", title=f"{title} at t = 0, x2 = x3 = 0")


def best_of_four(solution: nivp.Solution, panels: list[Axes]) -> None:
    s = np.linspace(80, 120, 81)
    prices = panels[0].contourf(s, s, solution(plane(s, s, 100, 100), 0)["V"], 12)
    panels[0].figure.colorbar(prices)
    panels[0].set(xlabel="S0", ylabel="S1", title="Price at t = 0, S2 = S3 = 100")
    line = plane(s, np.array([100]), 100, 100)[0]
    for t in (0, 0.5, 0.9):
        panels[1].plot(s, solution.gradient(line, t)["V"][:, 0], label=f"t = {t}")
    panels[1].set(xlabel="S0", title="∂V/∂S0, with the others at 100")
    panels[1].legend()


def landau(solution: nivp.Solution, panels: list[Axes]) -> None:
    x, v, t = np.linspace(0, 4 * np.pi, 81), np.linspace(-4, 4, 161), solution.times
    f = solution(plane(x, v), t[-1])["f"]
    panels[0].contourf(x, v, f - f[:, 1:].mean(axis=1, keepdims=True), 20, cmap="RdBu_r")
    panels[0].set(xlabel="x", ylabel="v", title="f less its mean over x, at t = 10")
    energy = np.array([solution.integrate("phi_x^2/24", each) for each in t])
    panels[1].semilogy(t, energy, marker=".", label="solution")
    late = np.exp(-2 * 0.1534 * t)
    panels[1].semilogy(t, late * (energy / late)[t > 4].max(), "k--", label="Landau's rate")
    panels[1].set(xlabel="t", title="Field energy")
    panels[1].legend()


def heston(solution: nivp.Solution, panels: list[Axes]) -> None:
    s, variances = np.linspace(60, 140, 161), np.array([0.01, 0.04, 0.16])
    greeks = solution.evaluate("[V, V_S, V_SS]", plane(s, variances))
    for k, (axes, title) in enumerate(zip(panels, ("Price", "Delta", "Gamma"), strict=True)):
        axes.plot(s, greeks[..., k].T, label=[f"v = {v}" for v in variances])
        axes.set(xlabel="S", title=f"{title} at t = 0")
    panels[0].legend()


def bermudan(solution: nivp.Solution, panels: list[Axes]) -> None:
    s = np.linspace(85, 115, 121)
    together = np.tile(s[:, None], 5)
    for t in (0, 0.5, 0.8):
        panels[0].plot(s, solution.evaluate("V", together, t), label=f"t = {t}")
    panels[0].plot(s, solution.evaluate("payoff", together), "k:", label="payoff")
    panels[0].set(xlabel="S0 = … = S4", title="Price")
    panels[0].legend()
    prices = panels[1].contourf(s, s, solution.evaluate("V", plane(s, s, 100, 100, 100)), 12)
    panels[1].figure.colorbar(prices)
    panels[1].set(xlabel="S0", ylabel="S1", title="Price at t = 0, the others at 100")


def reachable_set(solution: nivp.Solution, panels: list[Axes]) -> None:
    x, v = np.linspace(-2, 2, 121), np.linspace(-1, 1, 61)
    slices = [(x, plane(x, x, 0.8, 0.3), "x1", "v = (0.8, 0.3)")]
    slices += [(v, plane(x, v, 0, 0)[..., [0, 2, 1, 3]], "v0", "x1 = v1 = 0")]
    for axes, (y, points, label, where) in zip(panels, slices, strict=True):
        for t, colour in zip((0, 0.3, 0.6, 1), ("C0", "C1", "C2", "k"), strict=True):
            edge = axes.contour(x, y, solution(points, t)["V"], [0], colors=colour)
            axes.clabel(edge, fmt=f"t = {t}", fontsize=7)
        axes.set(xlabel="x0", ylabel=label, title=f"The edge V = 0, at {where}")
    panels[0].set_aspect(1)


def pyrazine(solution: nivp.Solution, panels: list[Axes]) -> None:
    t, hbar = solution.times, 0.6582119569
    panels[0].plot(t, [solution.integrate("abs(upper)^2", each) for each in t])
    panels[0].set(xlabel="t [fs]", title="Population of the upper state")
    overlap = np.array([solution.integrate("ground*upper", each) for each in t])
    # The window takes the overlap to zero at the last time, so that the cut does not ring.
    window, energy = np.cos(np.pi * t / (2 * t[-1])), np.linspace(-0.4, 1.6, 600)
    spectrum = np.trapezoid(overlap * window * np.exp(1j * np.outer(energy, t) / hbar), t).real
    panels[1].plot(energy, spectrum / spectrum.max())
    panels[1].set(xlabel="energy [eV]", title="Absorption spectrum")


def ground_state(solution: nivp.Solution, panels: list[Axes]) -> None:
    x, rest = np.linspace(-2.5, 2.5, 101), [0] * 10
    panels[0].contourf(x, x, solution.evaluate("psi", plane(x, x, *rest)), 12)
    panels[0].set(xlabel="x0", ylabel="x1", title="ψ, with the others at 0", aspect=1)
    covariances = [solution.integrate(f"x[0]*x[{k}]*psi^2") for k in range(7)]
    panels[1].semilogy(covariances, marker="o")
    panels[1].set(xlabel="k", title="Mean of x0 xk")


def main(results: str, *names: str) -> None:
    plt.rcParams.update({"font.size": 9, "axes.titlesize": 10})
    shapes = {wells: (4, (9.6, 2.5)), heston: (3, (9.6, 2.6))}
    pairs = (best_of_four, bermudan, regulator, reachable_set, oscillators, pyrazine, ground_state)
    for draw in (*shapes, *pairs, landau):
        if names and draw.__name__ not in names:
            continue
        count, size = shapes.get(draw, (2, (7.2, 2.8)))
        figure, panels = plt.subplots(1, count, figsize=size, layout="constrained")
        draw(nivp.load(Path(results, draw.__name__)), list(panels))
        path = FIGURES / f"gallery_{draw.__name__}.png"
        figure.savefig(path, dpi=100)
        Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
