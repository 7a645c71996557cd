from pathlib import Path

import numpy as np
import pytest

from nivp.problem.build import build
from nivp.problem.inputs.reading import read_yaml
from nivp.problem.spec import resolve
from nivp.reference.result import relative_error

CONFIGS = Path(__file__).parents[2] / "workflow" / "configs"


@pytest.fixture(scope="session")
def make():
    """A problem from a built-in's name, from `FILE/RUN` in the example configs, or from keys."""

    def problem(name=None, **keys):
        if name and "/" in name:
            file, run = name.split("/")
            keys = read_yaml(CONFIGS / f"{file}.yaml")["runs"][run]["problem"] | keys
        elif name:
            keys = {"base": name} | keys
        return build(resolve(keys, CONFIGS), check=False)

    return problem


@pytest.fixture(scope="session")
def true_error():
    """The worst relative error of a reference's first field against the problem's `exact`."""

    def error(pde, reference):
        name, errors = pde.fields[0], []
        for index, t in enumerate(reference.times):
            x = np.ix_(*reference.grid) if reference.grid else list(reference.points[index].T)
            truth = np.broadcast_to(pde.exact[name](x, t, np), reference.values[name][index].shape)
            errors.append(relative_error(reference, index, name, truth))
        return max(errors)

    return error
