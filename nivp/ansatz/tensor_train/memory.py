"""What a train's steps remember, and what the results say of it."""

import math
from dataclasses import asdict, dataclass, replace

import numpy as np

from nivp.linalg.train.algebra import Train
from nivp.progress import Tree
from nivp.settings import Settings


@dataclass(frozen=True)
class Memory:
    """What later steps depend on, besides the solution's trains. Checkpoints hold these names."""

    # What the next step works with.
    ranks: list[list[int]]  # by unknown and bond
    sizes: list[float]  # by unknown: what its errors are measured against
    floors: list[float]  # by unknown: the least value that its size may take
    damping: np.ndarray  # see `System`
    rough_until: float  # see `Truncation`
    saturation: float  # see `Truncation.saturation`
    implicit: bool  # whether the method `auto` now takes implicit steps
    # The error estimate.
    twin: list[Train]  # on the `twin.coarser` grid
    gap: float  # the relative distance from the twin
    worst: float = 0.0  # the greatest of the earlier gaps
    lasting: float = 0.0  # what the gap lacks: a fit's error that the twin shares, or a lost twin's
    roughness: float = 0.0  # the fit's error in the box, which counts until `rough_until`
    splitting: float = 0.0  # the error of keeping to bounds, as its mean over the steps so far
    broken_at: float | None = None  # the time at which the twin first broke down
    capped: Tree | None = None  # the cap that first cost the tolerance, and when
    residual: float = 0.0  # see `step_error.error_per_change`
    # The control of the steps.
    draw: int = 0  # the number of steps so far, which seeds the next one's random numbers
    review_at: int = 12  # the step at which the other kind of step is tried next
    implicit_cost: float = 6.0  # of a step, in Lawson steps
    longest: float = math.inf  # the longest step that any bounds allow
    offset: float = 1.0  # see `Truncation.offset`
    doubled: Tree | None = None  # the `draw`, length and error of the last step doubling

    @property
    def estimate(self) -> float:
        return math.hypot(self.gap, self.lasting, self.splitting, self.roughness)

    def tree(self) -> Tree:
        return asdict(replace(self, twin=[])) | {"twin": self.twin}

    def warning(self, settings: Settings) -> str | None:
        if not self.capped:
            return None
        key, time = self.capped["key"], self.capped["time"]
        name, section = (
            (key, settings) if key == "memory_gb" else (f"network.{key}", settings.network)
        )
        needs, other = "a higher rank", ", or try `network: {kind: mlp}`, which assumes no low rank"
        if key == "units":
            needs, other = "more functions along an axis", ""
        return (
            f"From t = {time:.6g} on, the tolerance needs {needs} than `{name}` allows, which is "
            f"{getattr(section, key):g}. The run goes on with what it has, and the error estimate "
            f"shows the cost. Raise `{name}`{other}."
        )

    def doubt(self) -> str | None:
        if self.broken_at is None:
            return None
        return (
            "the coarser solution that estimates the error broke down at "
            f"t = {self.broken_at:.6g}, so the error is not known from then on."
        )
