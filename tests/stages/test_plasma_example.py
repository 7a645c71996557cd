"""workflow/configs/plasma.yaml against linear theory."""

from pathlib import Path

import numpy as np
import pytest

import nivp
from nivp.problem.inputs.reading import read_yaml

RUN = read_yaml(Path(__file__).parents[2] / "workflow/configs/plasma.yaml")["runs"]["landau"]


def test_the_potential_decays_at_landaus_rate():
    solution = nivp.solve(**RUN, network={"kind": "tensor_train"})
    assert solution.fields == ("f", "phi")
    phi = np.array([solution([0, 3], t)["phi"] for t in solution.times])
    assert phi[0] == pytest.approx(-0.04, rel=1e-3)
    # Prony's method, once the faster modes have gone: a damped wave obeys a two-term recurrence.
    late = phi[solution.times >= 4]
    weights = np.linalg.lstsq(np.column_stack([late[1:-1], late[:-2]]), late[2:])[0]
    exponent = np.log(np.roots([1, *-weights])[0]) / 0.25
    assert exponent.real == pytest.approx(-0.1534, rel=0.02)
    assert abs(exponent.imag) == pytest.approx(1.4157, rel=0.005)
