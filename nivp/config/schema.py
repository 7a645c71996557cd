"""What a user may write for one run: the source of validation and of the reference page."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field

from nivp import settings
from nivp.ansatz.registry import KINDS
from nivp.settings import Evolve, Fit, Refit, Section

MAX_TIMES = 10_000
MAX_SEGMENTS = 10_001
MAX_RUNS = 10_000
MAX_NAME_BYTES = 200
MAX_MEMORY_GB = 1024
MAX_OUTPUT_GB = 64
DEFAULT_TIMES = 11

Preset = Literal["quick", "standard", "accurate", "paper", "ednn"]
Device = Literal["cpu", "gpu", "auto"]
GridPoints = Annotated[int, Field(ge=2, le=1_000_000)]


class Network(settings.Network):
    kind: Literal[tuple(KINDS)] = Field(  # type: ignore[valid-type]
        "mlp", description="The ansatz; see [the method](method.md)."
    )


class ReferenceSettings(Section):
    kind: Literal[
        "auto", "exact", "finite_difference", "characteristics", "feynman_kac", "none"
    ] = Field("auto", description="What the run is scored against; `auto` takes the best there is.")
    order: Literal[2, 4, 6, 8] | None = Field(
        None, description="The order of the finite differences."
    )
    points: int | None = Field(
        None,
        ge=8,
        le=10_000_000,
        description="Grid points along an axis; above three dimensions, sample points in all.",
    )
    paths: int | None = Field(
        None, ge=2, le=100_000_000, description="Feynman-Kac paths from each point."
    )


class Output(Section):
    times: list[float] | None = Field(
        None,
        max_length=MAX_TIMES,
        description="Times to save, beside the start and the end. With neither this nor `every`, "
        f"{DEFAULT_TIMES} evenly spaced times are saved.",
    )
    every: float | None = Field(None, gt=0, description="The time between saves, from the first.")
    grid: GridPoints | dict[str, GridPoints] | None = Field(
        None, description="Points along each axis of the saved fields: one count, or one an axis."
    )
    slices: list[dict[str, float]] = Field(
        [],
        max_length=1000,
        description="Lines or planes to save, each given by the axes it fixes: `[{z: 0}]`.",
    )
    probes: list[list[float]] = Field(
        [], max_length=100_000, description="Points at which to save the fields: `[[0.5, 0]]`."
    )


class Request(Section):
    """A run as typed. Of the solver's sections, only the keys that were set override the preset."""

    problem: Any = Field(
        None, description="The name of a built-in problem, or a problem in the equation language."
    )
    preset: Preset = Field("standard", description="How the solver's settings are chosen.")
    seed: int = Field(0, ge=0, lt=2**32, description="The seed of all that the solver draws.")
    tolerance: float | None = Field(
        None,
        gt=0,
        lt=1,
        description="The relative error to work towards. It sets the tolerances of the fit, the "
        "step and the solves together, and the verdict holds the run to it.",
    )
    device: Device = Field(
        "cpu",
        description="Where the neural stages run. `gpu` fails where there is none; `auto` takes "
        "one if the job can see it. A `tensor_train` always runs on the CPU, and books no GPU.",
    )
    memory_gb: float | None = Field(
        None,
        gt=0,
        le=MAX_MEMORY_GB,
        description="The budget for arrays, by default 2 GB. An `mlp` takes its samples in chunks "
        "that fit it. Above a dozen dimensions it may also bound the ranks of a `tensor_train`.",
    )
    checkpoint_every: float = Field(
        60.0, ge=0, description="Seconds between saves inside a stage; 0 saves after every step."
    )
    network: Network = Network()
    fit: Fit = Fit()
    evolve: Evolve = Evolve()
    refit: Refit = Refit()
    reference: ReferenceSettings = ReferenceSettings()
    output: Output = Output()

    def overrides(self) -> dict[str, Any]:
        """The solver's settings that the user chose."""
        sections = ("network", "fit", "evolve", "refit")
        chosen = {name: getattr(self, name).model_dump(exclude_unset=True) for name in sections}
        budget = {} if self.memory_gb is None else {"memory_gb": self.memory_gb}
        return {"seed": self.seed, **budget, **chosen}

    def overridden(self) -> list[str]:
        """The dotted keys of the settings that are not left to the preset or to `auto`."""
        return [*dotted(self.overrides()), *["reference.kind"] * (self.reference.kind != "auto")]


def dotted(values: Mapping[str, Any]) -> dict[str, Any]:
    """Sections of settings as one mapping, with keys such as `network.kind`."""
    flat: dict[str, Any] = {}
    for name, value in values.items():
        if isinstance(value, Mapping):
            flat |= {f"{name}.{key}": each for key, each in value.items()}
        else:
            flat[name] = value
    return flat
