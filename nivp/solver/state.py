"""What one stage hands to the next."""

from dataclasses import asdict, dataclass, field
from typing import Self

from nivp.progress import Tree
from nivp.stepping.budget import Budget
from nivp.stepping.control import Controller
from nivp.stepping.dynamics import Weights


@dataclass
class State:
    kind: str
    weights: Weights
    memory: Tree
    budget: Budget
    controller: Controller = field(default_factory=Controller)
    draw: int = 0  # numbers the random samples of the whole run

    @classmethod
    def from_tree(cls, tree: Tree) -> Self:
        return cls(
            tree["kind"],
            Weights(tree["layout"], tree["params"], tree["time"]),
            tree["memory"],
            Budget(**tree["budget"]),
            Controller(**tree["controller"]),
            tree["draw"],
        )

    def tree(self) -> Tree:
        return {
            "kind": self.kind,
            "time": self.weights.time,
            "layout": self.weights.layout,
            "params": self.weights.params,
            "memory": self.memory,
            "budget": asdict(self.budget),
            "controller": asdict(self.controller),
            "draw": self.draw,
        }


@dataclass(frozen=True)
class Outcome:
    """The result of a fit, a segment or a refit."""

    state: Tree
    snapshots: list[Tree]
    history: dict[str, list[float]]  # a row for each accepted step, measured at its start
    summary: Tree
