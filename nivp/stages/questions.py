"""A user's expressions, integrals and samples. Doubts about them become warnings."""

import math
import warnings
from collections.abc import Callable, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from sympy import Expr

from nivp.ansatz.measures.base import Measures, Reader, evaluated_at
from nivp.errors import InputError
from nivp.problem.language.trees import ZERO
from nivp.problem.messages import at, quoted, unknown
from nivp.problem.parts import distributions, owners
from nivp.problem.questions import read_question

DOUBT = 0.01  # of an integral or of the samples: a larger share that is in doubt gets a warning
MOST_COORDINATES = 10**9  # of all samples together


def evaluated(
    reader: Reader, measures: Callable[[], Measures], expression: Any, points: np.ndarray
) -> np.ndarray:
    """The expression (n, ...) at points (n, d)."""
    _check_text(expression)

    def integrate(tree: Expr) -> float:
        return _integral(measures(), [tree], expression, stacklevel=2).real

    with at("expression"):
        question = read_question(reader.frozen.pde(), expression, integrate)
    program = question.program
    is_complex = any(part for _, part in program.trees)
    values = np.zeros((len(points), math.prod(question.shape)), complex if is_complex else float)
    if len(points):
        partials = reader.partials(points, program.partials) if program.partials else {}
        for (entry, part), own in evaluated_at(reader, program, partials, [*points.T]).items():
            (values.imag if part else values.real)[:, entry] = own
    if (undefined := ~np.isfinite(values).all(axis=1)).any():
        warnings.warn(
            f"{quoted(expression)} is not finite at {undefined.sum()} of the {len(points)} points.",
            stacklevel=3,
        )
    return values.reshape(len(points), *question.shape)


def integral(measures: Measures, expression: Any) -> float | complex:
    _check_text(expression)
    read = measures.reader.frozen.pde().read_integrand
    assert read is not None
    with at("expression"):
        real, imag = read(expression)
        return _integral(measures, [real] if imag == ZERO else [real, imag], expression, 4)


def _check_text(expression: Any) -> None:
    if not isinstance(expression, str):
        raise InputError('expression: give it as text, such as "u^2".')


def _integral(
    measures: Measures, trees: Sequence[Expr], expression: str, stacklevel: int
) -> float | complex:
    """Of a real part, and perhaps an imaginary one."""
    parts = [measures.integral(tree) for tree in trees]
    if not all(math.isfinite(part.value) for part in parts):
        raise InputError(f"{quoted(expression)} is not finite throughout the box.")
    error = sum(part.standard_error + part.gap for part in parts)
    if error > DOUBT * sum(part.absolute for part in parts):
        warnings.warn(
            f"The integral of {quoted(expression)} is uncertain by about {error:.1e}, besides the "
            "error of the solution.",
            stacklevel=stacklevel,
        )
    return parts[0].value if len(parts) == 1 else complex(*(part.value for part in parts))


def axis_indices(given: Any, names: Sequence[str]) -> list[int]:
    chosen = [given] if isinstance(given, str) else list(given) if np.iterable(given) else []
    if not chosen or not all(isinstance(name, str) for name in chosen):
        raise InputError(f"axes: give the names of the axes to keep, such as [{names[0]!r}].")
    with at("axes"):
        for name in chosen:
            if name not in names:
                raise unknown("axis", name, names)
            if chosen.count(name) > 1:
                raise InputError(f"{name} is named twice.")
    return [names.index(name) for name in chosen]


def sample(measures: Measures, count: Any, seed: Any, field: Any) -> np.ndarray:
    fields, dimension = owners(measures.reader.fields), len(measures.axes)
    if not _is_count(count) or count * dimension > MOST_COORDINATES:
        raise InputError(f"count: give a whole number from 0 to {MOST_COORDINATES // dimension:,}.")
    if seed is not None and not _is_count(seed):
        raise InputError("seed: give a whole number that is not negative, or None.")
    field = fields[0] if field is None else field
    if not isinstance(field, str) or field not in fields:
        with at("field"):
            raise unknown("field", str(field), fields)
    if not count:
        return np.empty((0, dimension))
    name = distributions(measures.reader.fields)[fields.index(field)]
    points = measures.sample(name, int(count), np.random.default_rng(seed))
    if len(points) < count:
        raise InputError(f"field: {field} is zero at this time, so no points can be drawn from it.")
    signs = np.sign(measures.values(name, points[:4096]))
    if (share := min(np.mean(signs < 0), np.mean(signs > 0))) > 5 * DOUBT:
        warnings.warn(
            f"{field} is no density: {share:.0%} of it has the other sign. The points follow its "
            "absolute value.",
            stacklevel=3,
        )
    return points


def _is_count(given: Any) -> bool:
    return isinstance(given, Integral) and not isinstance(given, bool) and int(given) >= 0
