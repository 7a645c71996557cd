"""Failures inside the numerical libraries, in words that name their likely cause."""

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from nivp.errors import SolverError

_CHECK_SIZES = (
    "Check that the initial condition, the equations and the boundary values are finite "
    "everywhere, and of a size that floating-point numbers can square; if they are, try another "
    "`network.kind`."
)


@contextmanager
def explained() -> Iterator[None]:
    """Make a SolverError of an overflow, a failure of the linear algebra or a missing case."""
    try:
        yield
    except ValueError as error:  # SciPy's for an array that is not finite, or a LinAlgError
        if not (isinstance(error, np.linalg.LinAlgError) or "infs or NaNs" in str(error)):
            raise
        raise SolverError(f"The linear algebra failed ({error}). {_CHECK_SIZES}") from error
    except ArithmeticError as error:
        raise SolverError(
            "A number left the range of floating point, as happens when the equation is very "
            f"stiff or the solution very large or small. {_CHECK_SIZES}"
        ) from error
    except KeyError as error:
        raise SolverError(
            f"This network has no way to compute a part of the problem, {error}. That is a fault "
            "of nivp. Try another `network.kind`, or write the term in another way."
        ) from error
