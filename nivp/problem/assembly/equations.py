"""Finds the fields of the equations, and solves the equations for their time derivatives."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from sympy import Add, Expr, Symbol

from nivp.errors import InputError
from nivp.problem import limits
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.complex_numbers import real_and_imag
from nivp.problem.language.parser import Syntax, parse, parse_equation
from nivp.problem.language.printing import show
from nivp.problem.language.scope import Scope
from nivp.problem.language.tensors import scalar
from nivp.problem.language.tokens import is_name, spelled
from nivp.problem.language.trees import (
    ONE,
    TIME,
    ZERO,
    Jet,
    hold,
    jet,
    jets,
    outline,
    substitute,
    variable,
    whole_power,
)
from nivp.problem.messages import at, quoted
from nivp.problem.model import Flux, FluxForm
from nivp.problem.parts import owner, owners

READABLE_SIZE, READABLE_PARTIALS = 160, 24  # a larger tree is shown as it was typed


@dataclass(frozen=True)
class System:
    """The equations at first order in time."""

    rates: dict[str, Expr]
    velocities: dict[str, str]
    texts: tuple[str, ...]
    fluxes: dict[str, FluxForm]


def with_auxiliaries(resolved: Mapping[str, Any]) -> Mapping[str, Any]:
    """Read `mu = ...` among the equations as a definition, if another equation uses mu."""
    texts = [spelled(each) if isinstance(each, str) else "" for each in resolved["equations"]]
    keys = ("domain", "initial", "constants", "definitions")
    taken = {name for key in keys for name in resolved.get(key, {})}
    equations: list[Any] = []
    found: dict[str, str] = {}
    for index, (equation, text) in enumerate(zip(resolved["equations"], texts, strict=True)):
        name, sign, formula = (part.strip() for part in text.partition("="))
        others = " ".join(texts[:index] + texts[index + 1 :])
        is_new = sign and is_name(name) and "_" not in name and name not in {*taken, *found}
        if is_new and re.search(rf"(?<![A-Za-z_]){name}(?![^\W_])", others):
            found[name] = formula
        else:
            equations.append(equation)
    if not (found and equations):
        return resolved
    return {
        **resolved,
        "equations": equations,
        "definitions": resolved.get("definitions", {}) | found,
    }


def evolving_names(equations: Sequence[Any], scope: Scope) -> list[str]:
    """The names that the scope lacks and the equations differentiate in time."""
    found = []
    for index, equation in enumerate(equations):
        with at(equation_key(index, equations)):
            if isinstance(equation, str):
                sides = list(parse_equation(equation, scope.names))
            else:
                sides = [parse(left, scope.names) for left in equation]
            found += [
                name for side in sides for node in side.walk() for name in _timed(node, scope)
            ]
    return [name for name in dict.fromkeys(found) if name not in scope.names]


def _timed(node: Syntax, scope: Scope) -> list[str]:
    """The undefined name that this node differentiates in time, if it does."""
    if node.kind == "call" and node.text == "diff" and Syntax("name", "t") in node.parts[1:]:
        inner = node.parts[0]
        if inner.kind == "name":
            return [base for base, _ in scope.derivative_readings(inner.text)][-1:] or [inner.text]
    if node.kind in ("name", "call") and node.text not in scope.names:
        readings = list(scope.derivative_readings(node.text))
        if readings and not any(base in scope.names for base, _ in readings):
            base, steps = readings[0]
            return [base] * all(step.flat[0] == variable(TIME) for step in steps)
    return []


def solve_equations(equations: Sequence[Any], scope: Scope, axes: Sequence[str]) -> System:
    """Solve the equations for the highest time derivative of each field.

    Each is first written as a residual, left − right = 0, and a complex one as two. The residuals
    must be linear in those derivatives. A field of second order in time gains its velocity u_t as
    a further field.

    Args:
        equations: Texts, or mappings {left side: right side}.
        scope: The problem's names.
        axes: The names of the axes, for messages.
    """
    residuals: list[Expr] = []
    scope.calculus.marking = True
    for index, equation in enumerate(equations):
        with at(equation_key(index, equations)):
            residuals += real_and_imag(_residual(equation, scope))[: 1 + scope.is_complex]
    scope.calculus.marking = False
    equations = [equation for equation in equations for _ in range(1 + scope.is_complex)]
    with at("equations"):
        unknowns = _unknowns(residuals, scope.fields, axes)
        solved = _eliminate(residuals, unknowns, scope, axes)
        if scope.is_complex:  # the real part of i u_t = ... gives the imaginary part of u_t
            solved.sort(key=lambda pair: unknowns.index(pair[0]))
        for _, tree in solved:
            check_orders(tree, axes)
    rates, velocities, texts, fluxes = {}, {}, [], {}
    for (unknown, marked), equation in zip(solved, equations, strict=True):
        name = unknown.field
        with at("equations"):
            tree, form = _flux_form(marked, scope.calculus)
        if unknown.time_order == 2:
            velocities[name] = f"{name}_t"
            rates[name] = jet(name, time_order=1)
        rates[velocities.get(name, name)] = tree
        small = outline(tree).size <= READABLE_SIZE and len(jets(tree)) <= READABLE_PARTIALS
        if form.fluxes:
            fluxes[velocities.get(name, name)] = form
            texts.append(as_typed(equation))
        elif small and not any(symbol.field in scope.integrals for symbol in jets(tree)):
            texts.append(f"{show(unknown, axes)} = {show(_user_rate(unknown, tree, scope), axes)}")
        else:
            texts.append(as_typed(equation))
    return System(rates, velocities, tuple(texts), fluxes)


def _flux_form(marked: Expr, calculus: Calculus) -> tuple[Expr, FluxForm]:
    """A rate as it holds between the jumps, and with its fluxes set apart."""
    marks = [mark for mark in calculus.marks if mark.at in outline(marked).symbols]
    sources = {mark.at: ZERO for mark in marks}
    tree, rest = (substitute(marked, sources | {m.between: c for m in marks}) for c in (ONE, ZERO))
    fluxes = tuple(Flux(mark.axis, calculus.by(marked, mark.at), mark.flux) for mark in marks)
    for flux in fluxes:
        if flux.factor is ZERO or not outline(flux.factor).symbols.isdisjoint(sources):
            raise InputError("they must be linear in the derivative of a flux that jumps.")
        if not any(symbol.axes.count(flux.axis) == 2 for symbol in jets(tree)):
            raise InputError(
                "a coefficient jumps inside a derivative and nothing diffuses, so the field itself "
                "would jump. Solve for the flux, or smooth the step, as in tanh((x - 0.5)/0.02)."
            )
    return tree, FluxForm(rest, fluxes)


def _user_rate(unknown: Jet, tree: Expr, scope: Scope) -> Expr:
    """The value of a time derivative, in the user's time."""
    if not scope.backward:
        return tree
    odd: list[Symbol] = [
        variable(TIME),
        *(symbol for symbol in jets(tree) if symbol.time_order % 2),
    ]
    return (-1) ** unknown.time_order * substitute(tree, {symbol: -symbol for symbol in odd})


def check_orders(tree: Expr, axes: Sequence[str]) -> None:
    for symbol in jets(tree):
        if len(symbol.axes) > limits.DERIVATIVE_ORDER:
            raise InputError(
                f"{show(symbol, axes)} is beyond the limit of order {limits.DERIVATIVE_ORDER}."
            )


def equation_key(index: int, equations: Sequence[Any]) -> str:
    return f"equations[{index}]" if len(equations) > 1 else "equations"


def as_typed(equation: Any) -> str:
    if isinstance(equation, str):
        return equation
    ((left, right),) = equation.items()
    return f"{spelled(left)} = {getattr(right, '__name__', right)}"


def _residual(equation: Any, scope: Scope) -> Expr:
    """left − right, of an equation that has a time derivative."""
    if isinstance(equation, str):
        left, right = (scalar(scope.value(side)) for side in parse_equation(equation, scope.names))
    else:
        left, right = (scalar(scope.read(side)) for side in next(iter(equation.items())))
    residual = left - right
    if not any(symbol.time_order for symbol in jets(residual)):
        raise InputError(
            f"{quoted(as_typed(equation))} has no time derivative of a field, such as u_t. "
            "Put a formula that only names a quantity under `definitions`. For Poisson's equation, "
            "laplace(phi) = E, leave phi out of `initial`. For a steady equation 0 = E, write "
            "u_t = E with `time: steady`. Other constraints are not supported."
        )
    return residual


def _unknowns(residuals: list[Expr], fields: Sequence[str], axes: Sequence[str]) -> list[Jet]:
    """The highest time derivative of each field."""
    symbols = [symbol for residual in residuals for symbol in jets(residual)]
    unknowns = []
    for name in fields:
        own = [symbol for symbol in symbols if symbol.field == name]
        order = max((symbol.time_order for symbol in own), default=0)
        if order == 0:
            field = owner(name)[0]
            raise InputError(
                f"'{field}' has an initial value but no equation. Add one for {field}_t, or move "
                "it to constants or definitions."
            )
        if order > 2:
            raise InputError(f"'{name}' is of order {order} in time. Add a field for {name}_tt.")
        for symbol in own:
            if symbol.time_order == order and symbol.axes:
                raise InputError(
                    f"{show(symbol, axes)} mixes space with the highest time derivative, which is "
                    f"not supported. The equation must give {name}_{'t' * order} at each point."
                )
        unknowns.append(jet(name, time_order=order))
    if len(unknowns) != len(residuals):
        named = owners(fields)
        count = len(residuals) * len(named) // len(fields)
        raise InputError(
            f"there are {count} equations for {len(named)} fields "
            f"({', '.join(named)}). Give one for each field."
        )
    return unknowns


def _eliminate(
    residuals: list[Expr], unknowns: list[Jet], scope: Scope, axes: Sequence[str]
) -> list[tuple[Jet, Expr]]:
    """Solve M ∂ₜu + r = 0 for ∂ₜu, by Gauss-Jordan elimination on trees.

    M[i, j] is the derivative of residual i by unknown j, and r is the residuals with the unknowns
    at zero. A pivot that is a number is preferred, since a formula may vanish somewhere.

    Returns:
        For each equation, the unknown that it gives and the tree of its value.
    """
    rows = []
    for residual in residuals:
        row = [scope.calculus.by(residual, unknown) for unknown in unknowns]
        stepped = any(e is ZERO and u in jets(residual) for e, u in zip(row, unknowns, strict=True))
        if stepped or any(symbol in unknowns for entry in row for symbol in jets(entry)):
            names = ", ".join(show(unknown, axes) for unknown in unknowns)
            raise InputError(f"they must be linear in {names}. Solve for the time derivatives.")
        rows.append([*row, -substitute(residual, dict.fromkeys(unknowns, ZERO))])
    pivots = []
    for index in range(len(rows)):
        row = rows[index]
        candidates = [column for column, entry in enumerate(row[:-1]) if not _vanishes(entry)]
        if not candidates:
            raise InputError(
                "they do not determine every time derivative. Give one for each field."
            )
        pivot = min(candidates, key=lambda column: not row[column].is_Number)
        pivots.append(pivot)
        scale = whole_power(row[pivot], -1)
        rows[index] = row = [entry * scale for entry in row]
        for other in rows:
            if other is not row and other[pivot] is not ZERO:
                scope.calculus.spend(len(row))
                factor = hold(other[pivot])
                other[:] = [Add(a, -factor * hold(b)) for a, b in zip(other, row, strict=True)]
                other[pivot] = ZERO
    return [(unknowns[pivot], row[-1]) for pivot, row in zip(pivots, rows, strict=True)]


def _vanishes(tree: Expr) -> bool:
    return bool(tree.is_Number and tree.is_zero)
