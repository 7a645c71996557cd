"""Scores two runs of benchmarks/problems/fields.yaml against solves independent of nivp.

Each problem depends on its axes only through their sums, which the solver is not told.
"""

import argparse
from pathlib import Path

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.stats import norm

import nivp
from nivp.stages.solution import Solution


def american_put(log_price: np.ndarray, rate: float, drift: float, variance: float) -> np.ndarray:
    """Its value a year before the end, for a strike of 1, on a trinomial lattice."""
    steps = 20_000
    gap, tilt = np.sqrt(3 * variance / steps), drift / np.sqrt(12 * variance * steps)
    nodes = gap * np.arange(-1500, 1501)
    value = payoff = np.maximum(1 - np.exp(nodes), 0)
    for _ in range(steps):
        held = np.convolve(value, [1 / 6 + tilt, 2 / 3, 1 / 6 - tilt], "same")
        value = np.maximum(np.exp(-rate / steps) * held, payoff)
    return np.interp(log_price, nodes, value)


def plasma_wave(wavenumber: float, amplitude: float, end: float) -> RectBivariateSpline:
    """f(x, v) of Vlasov-Poisson on a line, by Fourier splitting (Cheng and Knorr 1976)."""
    steps, length = 1200, 2 * np.pi / wavenumber
    x, v = length * np.arange(128)[:, None] / 128, 20 * np.arange(-256, 256) / 512
    k, eta = wavenumber * np.arange(65)[:, None], np.pi / 10 * np.arange(257)
    f = (1 + amplitude * np.cos(wavenumber * x)) * norm.pdf(v)
    streaming = np.exp(-0.5j * k * v * end / steps)
    for _ in range(steps):
        modes = np.fft.rfft(f, axis=0) * streaming
        density = modes.sum(axis=1, keepdims=True) * (v[1] - v[0])
        force = np.fft.irfft(-1j * density / np.where(k > 0, k, np.inf), axis=0)
        f = np.fft.rfft(np.fft.irfft(modes, axis=0)) * np.exp(-1j * eta * force * end / steps)
        f = np.fft.irfft(np.fft.rfft(np.fft.irfft(f), axis=0) * streaming, axis=0)
    return RectBivariateSpline(np.append(x, length), v, np.vstack([f, f[:1]]))


def early_exercise(solution: Solution) -> float:
    x = np.random.default_rng(0).uniform(-0.2, 0.2, (20_000, 4))
    variances = np.array([0.2, 0.3, 0.25, 0.35]) ** 2
    truth = american_put(x.mean(axis=1), 0.05, 0.05 - variances.mean() / 2, variances.sum() / 16)
    return float(np.linalg.norm(solution(x, 0)["V"] - truth) / np.linalg.norm(truth))


def oblique_wave(solution: Solution) -> float:
    points = np.random.default_rng(0).uniform([0, 0, -6, -6], [16, 16, 6, 6], (40_000, 4))
    (x, y, u, v), root = points.T, np.sqrt(2)
    along = plasma_wave(root * np.pi / 8, 0.05, 6).ev((x + y) % 16 / root, (u + v) / root)
    truth = along * norm.pdf((u - v) / root)
    return float(np.linalg.norm(solution(points, 6)["f"] - truth) / np.linalg.norm(truth))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path, nargs="?", default=Path("results"))
    folder = parser.parse_args().results
    for score in (oblique_wave, early_exercise):
        print(f"{score.__name__}: error {score(nivp.load(folder / score.__name__)):.1e}")


if __name__ == "__main__":
    main()
