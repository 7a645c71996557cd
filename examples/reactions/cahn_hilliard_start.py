"""Writes the start of cahn_hilliard.yaml: a few waves on a nearly even mixture."""

import sys
from pathlib import Path

import netCDF4
import numpy as np

WAVES = {1: (0.05, 0.3), 2: (0.1, 2.0), 3: (0.2, 4.1), 5: (0.05, 1.2)}  # amplitude and phase

path = sys.argv[1] if len(sys.argv) > 1 else Path(__file__).with_suffix(".nc")
x = np.linspace(0, 1, 257)
c = 0.1 + sum(size * np.cos(2 * np.pi * k * x + phase) for k, (size, phase) in WAVES.items())
with netCDF4.Dataset(path, "w", format="NETCDF3_CLASSIC") as file:
    file.createDimension("x", len(x))
    file.createVariable("x", "f8", ("x",))[:] = x
    file.createVariable("c", "f8", ("x",))[:] = c
