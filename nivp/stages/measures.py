"""The integrals that a run reports for each snapshot: named ones, and masses."""

from nivp.ansatz.measures.base import Measures
from nivp.problem.language.trees import jet
from nivp.problem.model import Pde
from nivp.sampling.quadrature import GRID_DIMENSIONS


def named_integrals(measures: Measures, pde: Pde) -> dict[str, dict[str, float | None]]:
    """Each one's value, that of its absolute value, and the standard error of any sampling."""
    trees = {f"mass of {name}": jet(name) for name in sorted(pde.positive)}
    trees |= {name: integrand.tree for name, integrand in pde.integrals.items()}
    found = {}
    for name, tree in trees.items():
        value, absolute, standard_error, _ = measures.integral(tree)
        noise = standard_error if pde.dimension > GRID_DIMENSIONS else None
        found[name] = {"value": value, "absolute": absolute, "standard_error": noise}
    return found
