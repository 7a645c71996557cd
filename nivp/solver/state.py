"""What one stage hands to the next."""

from dataclasses import asdict, dataclass, field
from typing import Self

from nivp.progress import Tree
from nivp.stepping.control import Controller
from nivp.stepping.forecast import Forecast
from nivp.stepping.stepper import Weights

# Every history has these; those that a stepper does not give are NaN. It may give more.
COLUMNS = (
    "time",
    "step",
    "residual",
    "error_estimate",
    "cg_iterations",
    "eigenvalue",
    "parameters",
    "rejected",
)


@dataclass(frozen=True)
class State:
    kind: str
    weights: Weights
    memory: Tree  # the ansatz's own
    controller: Controller = field(default_factory=Controller)
    unresolved_data: float = 0.0  # see `Ansatz.unresolved_data`
    events: int = 0  # how many have been applied since the start
    forecast: Forecast = field(default_factory=Forecast)

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        weights = Weights(tree["layout"], tree["params"], tree["time"])
        controller, unresolved = Controller(**tree["controller"]), tree.get("unresolved_data", 0.0)
        events, forecast = tree.get("events", 0), Forecast(**tree.get("forecast", {}))
        return cls(tree["kind"], weights, tree["memory"], controller, unresolved, events, forecast)

    def tree(self) -> Tree:
        rest = {"memory": self.memory, "controller": asdict(self.controller)}
        return (
            {"kind": self.kind}
            | vars(self.weights)
            | rest
            | {"unresolved_data": self.unresolved_data, "events": self.events}
            | {"forecast": asdict(self.forecast)}
        )


@dataclass(frozen=True)
class Outcome:
    """The result of a fit, a segment or a refit."""

    state: Tree
    snapshots: list[Tree]
    history: dict[str, list[float]]  # a row for each accepted step, measured at its start
    summary: Tree
