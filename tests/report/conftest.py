"""Result files written from the description in docs/results.md, with a closed form for a field."""

import json

import numpy as np
import pytest
import yaml

from nivp.store import netcdf

TIMES = np.linspace(0, 1, 5)
MISS = 1e-3  # the solution is the reference times 1 + MISS


def bump(t, *x):
    """It starts low on the first axis and moves up it, and lies high on all others."""
    return np.exp(-((x[0] + 0.5 - t) ** 2 + sum((each - 0.5) ** 2 for each in x[1:])) / 0.03)


def fields(axes, field, factor):
    data, nodes = netcdf.Dataset(), np.linspace(-1, 1, 41)
    names = [f"a{k}" for k in range(len(axes))]  # respelled, as names that CF forbids are
    data.add("t", ("t",), TIMES)
    for name, axis in zip(names, axes, strict=True):
        data.add(name, (name,), nodes, coordinate=axis)

    def add(name, free, **attributes):
        values = factor * bump(*np.meshgrid(TIMES, *[nodes] * free, indexing="ij"))
        data.add(name, ("t", *names[:free]), values, field=field, **attributes)

    if factor and len(axes) <= 3:
        add("f", len(axes), view="grid")
    elif factor:
        centres = np.array([[t - 0.5] + [0.5] * (len(axes) - 1) for t in TIMES])
        each = ("t", "component")
        for number, free in enumerate((2, 1)):
            add(f"f_slice_{number}", free, view="slice", slice=number)
            data.add(f"slice_{number}_point", each, centres, view="slice_point", slice=number)
        data.add("f_mean", each, centres, field=field, view="mean")
        data.add("f_variance", each, np.full_like(centres, 0.015), field=field, view="variance")
        for name, axis, centre in zip(names, axes, centres.T, strict=True):
            values = np.exp(-((nodes - centre[:, None]) ** 2) / 0.03)
            about = {"field": field, "view": "marginal", "coordinate": axis}
            data.add(f"f_marginal_{name}", ("t", name), values, **about)
        data.add("probe_point", ("probe", "component"), centres[:2], view="probe_point")
        values = np.stack([bump(TIMES, *point) for point in centres[:2]], axis=1)
        data.add("f_probe", ("t", "probe"), values, field=field, view="probe")
    return data


def write_run(folder, axes="x", field="u", units=None, scored=True, metrics=None, run=None):
    netcdf.write(folder / "solution.nc", fields(axes, field, 1 + MISS), "")
    netcdf.write(folder / "fields/score.nc", fields(axes, field, float(scored)), "")
    steps, history = np.linspace(0, 0.95, 20), netcdf.Dataset()
    columns = {"step_time": steps, "residual": 1e-4 * (1 + steps), "cg_iterations": 9 + 20 * steps}
    for name, value in {"step_size": 0.05, "eigenvalue": np.nan, "parameters": 1234}.items():
        columns[name] = np.full(len(steps), value)
    for name, values in columns.items():
        history.add(name, ("step",), values)
    netcdf.write(folder / "diagnostics.nc", history, "")
    stages = {"fit": 2.0, "evolve": 12.0, "refit": 1.0, "reference": 1.0}
    measured = {
        "format_version": 1,
        "times": TIMES.tolist(),
        "error": {field: [MISS] * 5} if scored else None,
        "residual": [1e-4] * 5,
        "error_estimate": [None, 1e-3, 2e-3, 3e-3, 4e-3],
        "tolerance": 0.002,
        "tolerance_met": True,
        "trusted": True,
        "warnings": [],
        "reference": {"kind": "exact" if scored else "none", "own_error": None, "settings": {}},
        "fit_error": 1e-5,
        "restarts": [{"time": 0.5, "error": 1e-5, "kept": True, "attempts": 1}],
        "integrals": {
            f"mass of {field}": {"values": [1.0] * 5, "standard_error": None, "drift": 0}
        },
        "parameters": 1234,
        "steps": 20,
        "seconds": stages,
        "peak_gb_by_stage": dict.fromkeys(stages, 0.4),
    }
    (folder / "metrics.json").write_text(json.dumps(measured | (metrics or {})))
    settings = {
        "problem": {"description": f"A bump in {field}"},
        "preset": "standard",
        "tolerance": None,
        "device": "cpu",
        "settings": {"seed": 0, "evolve": {"method": "rk45", "step_tolerance": 1e-4}},
    }
    config = {
        "format_version": 1,
        "versions": {"nivp": "0.1.0"},
        "understood": {
            "equations": [f"{field}_t = -{field}_{axes[0]}"],
            "fields": [field],
            "velocities": {},
            "units": units or {},
            "axes": [{"name": a, "low": -1.0, "high": 1.0, "periodic": False} for a in axes],
        },
        "run": settings | (run or {}),
    }
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    return folder


@pytest.fixture
def stored_run(tmp_path):
    return lambda name="bump", **keys: write_run(tmp_path / name, **keys)


@pytest.fixture
def drawn(monkeypatch):
    """The figures that get saved, in order."""
    from matplotlib.figure import Figure

    figures, save = [], Figure.savefig

    def keep(figure, *args, **keys):
        figures.append(figure)
        save(figure, *args, **keys)

    monkeypatch.setattr(Figure, "savefig", keep)
    return figures
