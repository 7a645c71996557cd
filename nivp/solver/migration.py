"""The states and progress that version 0.1.0 stored, in today's form. Newer ones pass through."""

from nivp.progress import Tree
from nivp.solver.state import COLUMNS

_SWITCH = ("implicit", "review_at", "patience", "explicit_reach", "ceiling")
_PRODUCT_BUDGET = ("smooth_fit", "drift", "unresolved")


def current_state(state: Tree) -> Tree:
    """That version kept the Runge-Kutta integrator's memory beside the weights."""
    if "budget" not in state:
        return state
    state, controller = dict(state), dict(state["controller"])
    unused = () if state["kind"] == "product" else _PRODUCT_BUDGET
    memory = {
        "dynamics": state["memory"],
        "budget": {
            name: value for name, value in state.pop("budget").items() if name not in unused
        },
        "switch": {name: controller.pop(name) for name in _SWITCH},
        "draw": state.pop("draw"),
    }
    return state | {"memory": memory, "controller": controller}


def current_progress(progress: Tree) -> Tree:
    """Of a segment. Its history was a matrix, a row for each step."""
    if "slope" not in progress:
        return progress
    state = current_state(progress["state"])
    state["memory"] |= {name: progress[name] for name in ("slope", "linearised")}
    history = dict(zip(COLUMNS, progress["history"].T, strict=True))
    return {"state": state, "snapshots": progress["snapshots"], "history": history}
