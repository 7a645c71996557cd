"""How a long computation reports to its caller, and hands over what a resume needs."""

from collections.abc import Callable, Mapping
from typing import Any

# Nested dicts (string keys) and lists of NumPy arrays, numbers, strings, booleans and None.
Tree = dict[str, Any]


class Monitor:
    """Hears from a computation between its steps. This one ignores everything."""

    def step(self, done: float, figures: Mapping[str, float], progress: Callable[[], Tree]) -> None:
        """Take the finished fraction and the latest figures; raise to stop the computation.

        Given `progress()` as its `resume` argument, the computation goes on from here, bit for bit.
        """

    def note(self, message: str) -> None:
        """Take a line for the log. It names a time as `t = NUMBER`, in the Pde's own time."""
