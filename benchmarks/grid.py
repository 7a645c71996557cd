"""The finite-difference solver on the built-ins that have an exact solution and fit on a grid.

The others have that solver as their reference, so accuracy.py has measured it already.
"""

from measuring import RESULTS, builtin, save

from nivp.config.schema import ReferenceSettings
from nivp.progress import Tree
from nivp.studies.cases import grid_errors

POINTS = {"advection2d": 200, "kdv1d": 600, "wave3d": 100}  # along an axis, at order 8


def measure(name: str) -> Tree:
    pde, grid = builtin(name), ReferenceSettings(kind="finite_difference", points=POINTS[name])
    found = grid_errors(pde, [pde.end], grid) | {"points": grid.points}
    print(f"{name:<12}", "{points} points  error {error:.1e}  {seconds:.0f} s".format(**found))
    return found


if __name__ == "__main__":
    save(RESULTS / "grid.json", {name: measure(name) for name in POINTS})
