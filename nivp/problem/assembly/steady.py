"""Reads `time: steady` and `normalize`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from sympy import Expr

from nivp.errors import InputError
from nivp.problem.analysis.probes import scatter
from nivp.problem.assembly.equations import check_orders
from nivp.problem.language.program import Program
from nivp.problem.language.scope import Scope
from nivp.problem.language.trees import TIME, depends_on, jets
from nivp.problem.messages import at
from nivp.problem.model import Integrand, Normalization, Pde

POINTS = 256
FACTORS = (2.0, 0.3)  # by which the fields are scaled to find the degree of an expression
SAME_DEGREE = 1e-6  # the gap within which two sampled degrees count as equal


def with_steady(pde: Pde, resolved: Mapping[str, Any], scope: Scope) -> Pde:
    """The problem with its normalisation, if it can have a steady state at all."""
    if not pde.steady:
        if "normalize" in resolved:
            raise InputError(
                "normalize: it needs `time: steady`. To follow an integral in time, list it under "
                "`integrals`."
            )
        return pde
    if "events" in resolved or pde.events:
        raise InputError("events: a steady state has no instants. Give `time` a span.")
    if not pde.autonomous:
        raise InputError(
            "time: a steady state needs equations, boundary conditions and bounds that are free "
            "of t. Put their limits for large t in their place, or give `time` a span."
        )
    if any(depends_on(each.tree, TIME) for each in pde.exact.values()):
        raise InputError("exact: with `time: steady` it is the steady state, which is free of t.")
    if "normalize" not in resolved:
        return pde
    with at("normalize"):
        tree = scope.scalar(resolved["normalize"])
        _check_normalizable(tree, pde)
        integrand = Integrand(Program({"": tree}))
        text = str(getattr(resolved["normalize"], "__name__", resolved["normalize"]))
        return replace(pde, normalize=Normalization(integrand, _degree(integrand, pde), text))


def _check_normalizable(tree: Expr, pde: Pde) -> None:
    check_orders(tree, [axis.name for axis in pde.axes])
    example = f"such as {pde.fields[0]} or abs({pde.fields[0]})^2"
    if not jets(tree) or depends_on(tree, TIME):
        raise InputError(f"it must be an expression in the fields and position, {example}.")
    if any(symbol.partial[0] not in pde.fields for symbol in jets(tree)):
        raise InputError(
            "it is integrated over the box, and may hold only the fields that evolve. Leave out "
            "integral(...)."
        )
    conditions = [c for pairs in pde.sides.values() for pair in pairs for s in pair for c in s]
    if not pde.walls and not all(condition.homogeneous for condition in conditions):
        raise InputError(
            "rescaling the fields would break a boundary condition whose value is not zero. That "
            "value already fixes their size, so remove `normalize`."
        )


def _degree(integrand: Integrand, pde: Pde) -> float:
    """The p with E(c u) = cᵖ E(u), from random positive values of the fields."""
    x, rng = list(scatter(pde.axes, POINTS)), np.random.default_rng(0)
    state = {partial: rng.uniform(0.5, 1.5, POINTS) for partial in integrand.program.partials}
    plain, *scaled = (
        integrand({partial: factor * values for partial, values in state.items()}, x, 0.0, np)
        for factor in (1.0, *FACTORS)
    )
    usable = np.isfinite(plain) & (plain != 0)
    with np.errstate(all="ignore"):
        ratios = np.array(scaled)[:, usable] / plain[usable]
        degrees = np.log(ratios) / np.log(FACTORS)[:, None]
    if not (degrees.size and np.ptp(degrees) < SAME_DEGREE < degrees.min()):
        raise InputError(
            "it must grow as one positive power of the fields' size, as u, x^2*u or u^2 + v^2 do, "
            "so that one factor makes its integral 1."
        )
    return round(float(np.median(degrees)), 12)
