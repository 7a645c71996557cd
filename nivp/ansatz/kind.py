"""What a config needs to know of an ansatz. Modules that define a `Kind` must not import JAX."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Literal

from nivp.boundary.conditions import check_sides
from nivp.errors import InputError
from nivp.problem.model import Pde
from nivp.settings import Settings

# What a problem may ask for and only some kinds serve, and how a user writes it.
Feature = Literal["events", "steady", "region"]
FEATURES: dict[Feature, str] = {
    "events": "`events`, or a bound that holds on given dates",
    "steady": "`time: steady`",
    "region": "`region`",
}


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
    keeps_fluxes: bool = False  # whether it honours `Pde.fluxes`; if not, those are refused
    # The factor by which the presets ease their tolerance above `sizing.MANY_DIMENSIONS`.
    many_dimensions: float = 10.0
    # The arguments of `preset`, and the user's own settings by "section.key" -> changes to it.
    variant: Callable[[Pde, str, float, Mapping[str, Any]], dict[str, Any]] = lambda *_: {}
    serves: tuple[Feature, ...] = ()  # a problem that asks for another is refused
    most_threads: int | None = None  # that its steps can keep busy, if there is a limit

    def unserved(self, pde: Pde) -> list[Feature]:
        """What the problem asks for and this kind does not serve."""
        return [name for name in FEATURES if getattr(pde, name) and name not in self.serves]


def check_sampled(pde: Pde, settings: Settings) -> None:
    """Refuse what an ansatz cannot solve on samples, with a lift for its boundary conditions."""
    if pde.complication:
        raise InputError(
            f"network.kind: {settings.network.kind} cannot take account of {pde.complication}. "
            "Use product, or tensor_train above three dimensions."
        )
    check_sides(pde)
    if pde.smoothing_error:
        raise InputError(
            f"network.kind: the samples of {settings.network.kind} would miss a delta. Use "
            "product, or tensor_train above three dimensions."
        )
