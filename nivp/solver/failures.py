"""Failures of a run, in words that name their likely cause."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nivp.errors import SolverError
from nivp.problem.model import Pde
from nivp.problem.shocks import SHOCK, steepening_axes


@contextmanager
def explained(pde: Pde) -> Iterator[None]:
    """Make a failure of the linear algebra a SolverError, and name a shock if it may be one."""
    try:
        try:
            yield
        except ValueError as error:  # SciPy's for an array that is not finite, or a LinAlgError
            if not (isinstance(error, np.linalg.LinAlgError) or "infs or NaNs" in str(error)):
                raise
            raise SolverError(
                f"The linear algebra failed ({error}). Check that the initial condition, the "
                "equations and the boundary values are finite everywhere, and of a size that "
                "floating-point numbers can square; if they are, try another `network.kind`."
            ) from error
    except SolverError as error:
        if "shock" in str(error) or not steepening_axes(pde):
            raise
        raise SolverError(f"{error} This equation can form a shock. {SHOCK}") from error
