"""The presets: solver settings worked out from the problem."""

from collections.abc import Mapping
from typing import Any

from nivp.ansatz.mlp.paths.scope import has_kinked_hamiltonian
from nivp.ansatz.mlp.published import EDNN, PAPER, tolerances
from nivp.ansatz.mlp.settings import suits_paths
from nivp.ansatz.registry import KINDS
from nivp.ansatz.sizing import MANY_DIMENSIONS, by_dimension
from nivp.config.network_kind import suitable_kind
from nivp.config.schema import dotted
from nivp.problem.model import Pde
from nivp.settings import Settings

Values = dict[str, Any]

# The relative error that each preset works towards, in 1, 2, 3 and more dimensions.
TOLERANCES = {
    "quick": (1e-3, 1e-3, 1e-2, 1e-2),
    "standard": (1e-5, 1e-4, 1e-3, 1e-3),
    "accurate": (1e-7, 1e-6, 1e-4, 1e-4),
}


def settings_for(
    pde: Pde, preset: str, tolerance: float | None, overrides: Mapping[str, Any]
) -> Settings:
    """The preset's settings for a problem, under the user's `tolerance` and overrides."""
    if preset in TOLERANCES:
        kind = (
            overrides.get("network", {}).get("kind") or suitable_kind(pde, dotted(overrides)).kind
        )
        asked = pde, preset, tolerance or _usual_tolerance(pde, preset, kind)
        values = _merged(KINDS[kind].preset(*asked), {"network": {"kind": kind}})
        values = _merged(values, KINDS[kind].variant(*asked, dotted(overrides)))
    else:
        values = PAPER if preset == "paper" else _merged(PAPER, EDNN)
        if tolerance is not None:
            values = _merged(values, tolerances(tolerance))
    return overridden(values, overrides)


def overridden(values: Mapping[str, Any], overrides: Mapping[str, Any]) -> Settings:
    return Settings.model_validate(_merged(values, overrides))


def tolerance_for(pde: Pde, preset: str, tolerance: float | None, kind: str) -> float | None:
    """The user's tolerance, or else the preset's. The published presets have none."""
    return tolerance or (_usual_tolerance(pde, preset, kind) if preset in TOLERANCES else None)


def _usual_tolerance(pde: Pde, preset: str, kind: str) -> float:
    eased = KINDS[kind].many_dimensions if pde.dimension > MANY_DIMENSIONS else 1
    usual = by_dimension(TOLERANCES[preset], pde) * eased
    # Where a field meets its bound its curvature jumps, so every basis converges slowly. Under
    # bounded controls its slope may, and an MLP cannot refine there.
    rough = pde.bounds or (kind == "mlp" and suits_paths(pde) and has_kinked_hamiltonian(pde))
    return max(usual, min(10 * usual, 1e-2)) if rough else usual


def footprint(pde: Pde, settings: Settings) -> tuple[float, float]:
    """Generous estimates of the memory in GB, and of the minutes that a run takes on two cores."""
    return KINDS[settings.network.kind].footprint(pde, settings)


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Values:
    merged = dict(base)
    for key, value in changes.items():
        merged[key] = _merged(base.get(key, {}), value) if isinstance(value, Mapping) else value
    return merged
