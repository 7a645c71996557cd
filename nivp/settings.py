"""The settings of the neural solver. A preset fills in those that the user leaves out."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Network(Section):
    kind: str = "mlp"  # a name in the registry of ansätze, against which a config is checked
    width: int = Field(100, ge=2, le=4096, description="Units in a hidden layer of the MLP.")
    depth: int = Field(3, ge=1, le=32, description="Hidden layers of the MLP.")
    units: int = Field(
        32,
        ge=8,
        le=8192,
        description="Basis functions for each axis: in a `frame` network their number, in a "
        "`product` or `tensor_train` network the most that it may grow to.",
    )
    max_rank: int = Field(
        48, ge=2, le=1024, description="The greatest rank that a `tensor_train` may grow to."
    )
    interactions: int = Field(
        512, ge=0, le=16_384, description="The most interaction units in a `frame` network."
    )
    activation: Literal["swish", "tanh", "relu"] = Field(
        "swish", description="The activation of an `mlp` network."
    )
    embedding: bool = Field(True, description="Whether an `mlp` has the sinusoidal embedding.")
    octaves: int = Field(5, ge=0, le=16, description="The embedding's highest power of two, L.")
    linearised: bool = Field(
        False,
        description="Whether an `mlp` gains Fourier features and is linearised about its Adam fit. "
        "The presets choose that where it suits, unless the config sets the embedding, `walls` "
        "or `samples`.",
    )
    paths: bool = Field(
        False,
        description="Whether an `mlp` samples where the equation's paths go, takes each step in u "
        "and fits the result. The presets choose that for one field in open space, above three "
        "dimensions or with bounds or kinks.",
    )
    walls: bool = Field(False, description="Hold u = 0 on open faces, as the paper does.")


class Fit(Section):
    steps: int = Field(50_000, ge=0, description="Adam steps.")
    batch: int = Field(512, ge=1, description="Points in an Adam step.")
    learning_rate: float = Field(1e-3, gt=0, description="Adam's learning rate.")
    samples: int = Field(10_000, ge=8, description="Points in the head solve and the finish.")
    sampler: Literal["uniform", "solution"] = Field("uniform", description="Where points lie.")
    head: bool = Field(True, description="Whether to solve for the last layer after Adam.")
    finish: int = Field(0, ge=0, description="The most Levenberg-Marquardt steps after that.")
    tolerance: float = Field(
        1e-6,
        gt=0,
        lt=1,
        description="The relative error that ends a fit. It also says when a `product` network "
        "grows, and what one rounding of a `tensor_train` may drop.",
    )


class Evolve(Section):
    method: Literal["auto", "rk23", "rk34", "rk45", "implicit", "tdvp"] = Field(
        "rk45",
        description="The time step. `auto` goes implicit when the problem is stiff, and takes "
        "`tdvp` for a wave function in a `tensor_train`. Only a train has `rk34` and `tdvp`.",
    )
    step_tolerance: float = Field(1e-4, gt=0, lt=1, description="Relative error allowed a step.")
    samples: int = Field(10_000, ge=8, description="Points in a solve for the velocity.")
    sampler: Literal["uniform", "solution"] = Field("uniform", description="Where points lie.")
    solver: Literal["cg", "dense"] = Field("cg", description="How an `mlp` finds its velocity.")
    regularization: float = Field(
        1e-6,
        gt=0,
        lt=1,
        description="The shift μ in M + μI. In an `mlp` it is a share of M's largest eigenvalue. "
        "In a `frame` network it is added as it stands, once J's columns are scaled to order one.",
    )
    preconditioner: Literal["reused", "sketch", "none"] = Field(
        "reused",
        description="Nystrom from sampled columns, kept while it works; from a Gaussian sketch "
        "for every solve, as in the paper; or none.",
    )
    rank: int = Field(250, ge=1, description="The rank of the preconditioner.")
    cg_tolerance: float = Field(
        1e-8,
        gt=0,
        lt=1,
        description="What ends CG. In an `mlp` with the `reused` preconditioner, CG's error in J v "
        "as a share of the misfit |J v − f|; with another, the relative residual. In a `frame` "
        "network, that error as a share of |f|.",
    )
    cg_iterations: int = Field(1000, ge=1, description="The most CG iterations in a solve.")
    restarts: int = Field(1, ge=0, le=10_000, description="Evenly spaced refits.")
    restart_every: float | None = Field(
        None, gt=0, description="The time between refits; it replaces `restarts`."
    )
    patience: float | None = Field(
        None,
        gt=0,
        description="The minutes of one core that the rest of a run may be projected to need. A "
        "run that needs more stops and says why. By default it is 30, and more for large "
        "networks. Changing it re-runs nothing.",
    )


class Refit(Section):
    fresh: bool = Field(False, description="Start from new random weights, as the paper does.")
    share: float | None = Field(
        0.2,
        gt=0,
        description="The most error that a refit may add, as a share of the estimated error so "
        "far. One that adds more is retried, then dropped; `null` keeps every refit.",
    )


class Settings(Section):
    """All that the solver reads. A fit reads only `seed`, `memory_gb`, `network` and `fit`."""

    seed: int = Field(0, ge=0, lt=2**32)
    memory_gb: float = Field(2.0, gt=0)
    network: Network = Network()
    fit: Fit = Fit()
    evolve: Evolve = Evolve()
    refit: Refit = Refit()
