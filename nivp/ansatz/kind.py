"""What a config needs to know of an ansatz. Modules that define a `Kind` must not import JAX."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from nivp.problem.model import Pde
from nivp.settings import Settings


@dataclass(frozen=True)
class Kind:
    ansatz: str  # its class, as "module:name", which is imported only when a job needs it
    # (pde, "quick" or "standard" or "accurate", the relative error to aim for) -> its settings
    preset: Callable[[Pde, str, float], dict[str, Any]]
    # Generous estimates of the memory in GB, and of the minutes that a run takes on two cores.
    footprint: Callable[[Pde, Settings], tuple[float, float]]
    # The settings that it reads, as "section.key". One that no kind lists is read by all.
    keys: tuple[str, ...] = ()
    # Raises an InputError for a problem or settings that it cannot take.
    check: Callable[[Pde, Settings], None] = lambda pde, settings: None
