"""Problems written in Python."""

from pathlib import Path
from typing import Any

from nivp.problem.build import build
from nivp.problem.inputs.loading import folders
from nivp.problem.model import Pde
from nivp.problem.spec import resolve


class Problem:
    """A problem, with the keys of a config's `problem` as keyword arguments.

    A JAX function may stand wherever an expression can. It is written for one point, and its
    parameters are found by name among the coordinates, `t`, the constants, the definitions, the
    fields and their derivatives:

        Problem(
            domain={"x": [0, 1]},
            time=0.5,
            equations={"u_t": lambda u, u_xx: 0.1 * u_xx + jnp.sin(u)},
            initial={"u": lambda x: jnp.sin(jnp.pi * x)},
            boundary={"value": 0},
        )
    """

    def __init__(self, **keys: Any) -> None:
        self.description = resolve(keys, folders[-1] if folders else Path.cwd())

    def build(self, check: bool = True) -> Pde:
        return build(self.description, check)

    def __repr__(self) -> str:
        return (
            f"Problem({', '.join(f'{key}={value!r}' for key, value in self.description.items())})"
        )
