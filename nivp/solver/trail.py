"""Some of the states that a segment passes through, kept for the check along paths."""

import math
from collections.abc import Callable

import jax
import numpy as np

from nivp.problem.model import Pde
from nivp.progress import Tree
from nivp.stepping.stepper import Weights

MOST_STATES = 64  # over the whole span, besides those at events and at the ends of segments
MOST_BYTES = 1 << 26  # in all those states
EVENT_BYTES = 1 << 28  # in the states at events; beyond it none is kept, and there is no check


class Trail:
    """Every `stride`-th state, so that they lie as densely as the steps do.

    When there are too many, the stride doubles and every other one is dropped.

    Args:
        pde: The problem.
        saved: The `tree()` of the trail so far.
    """

    def __init__(self, pde: Pde, saved: Tree | None = None) -> None:
        self.span, self.instants = pde.end - pde.start, sum(len(e.times) for e in pde.events)
        self.stride: int = saved["stride"] if saved else 1
        self.states = unpacked(saved) if saved else []

    def passed(self, step: int, length: float, events: int, frozen: Callable[[], Weights]) -> None:
        """Take the state after a step of a segment of this length, if its turn has come."""
        if step % self.stride:
            return
        self.keep(events, frozen_now := frozen(), step)
        most = math.ceil(length / self.span * min(MOST_STATES, MOST_BYTES / _bytes(frozen_now)))
        while sum(state["step"] > 0 for state in self.states) > most:
            self.stride *= 2
            self.states = [state for state in self.states if state["step"] % self.stride == 0]

    def keep(self, events: int, frozen: Weights, step: int = 0) -> None:
        """Take a state after so many events. Without a `step` it is never dropped."""
        if self.instants * _bytes(frozen) > EVENT_BYTES:
            return
        last = self.states[-1] if self.states else None
        if last and (last["time"], last["events"]) == (frozen.time, events):
            self.states.pop()
        params = jax.tree.map(np.asarray, frozen.params)
        self.states.append(vars(frozen) | {"params": params, "events": events, "step": step})

    def tree(self) -> Tree:
        """All the parameters lie in one array, since a checkpoint pays for each that it holds."""
        leaves = jax.tree.leaves([state["params"] for state in self.states])
        return {
            "stride": self.stride,
            "states": [
                state | {"params": jax.tree.map(_layout, state["params"])} for state in self.states
            ],
            "bytes": np.frombuffer(b"".join(leaf.tobytes() for leaf in leaves), np.uint8),
        }


def unpacked(saved: Tree) -> list[Tree]:
    """The states in a trail's tree. Each has a `layout`, `params`, a `time` and `events`."""
    used = 0

    def array(layout: str) -> np.ndarray:
        nonlocal used
        dtype, *lengths = layout.split()
        shape = tuple(map(int, lengths))
        found = np.frombuffer(saved["bytes"], dtype, math.prod(shape), used).reshape(shape)
        used += found.nbytes
        return found.copy()

    return [state | {"params": jax.tree.map(array, state["params"])} for state in saved["states"]]


def _bytes(frozen: Weights) -> int:
    return sum(np.asarray(leaf).nbytes for leaf in jax.tree.leaves(frozen.params))


def _layout(array: np.ndarray) -> str:
    return " ".join([array.dtype.str, *map(str, array.shape)])
