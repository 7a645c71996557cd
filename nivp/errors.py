"""The failures that users are told about without a traceback."""

from typing import Any


class InputError(ValueError):
    """A config or problem that cannot be run. The message names the key, cause and remedy."""


class SolverError(RuntimeError):
    """A computation that cannot go on. The message names the cause and the setting to change."""

    solution: Any = None  # from `nivp.solve`: a partial Solution with the times that were reached


class TooMuchWork(SolverError):
    """A run that could go on, but not in reasonable time. `evolve.patience` lets it."""


class StoreError(RuntimeError):
    """A result file that cannot be read or written. The message names the file."""
