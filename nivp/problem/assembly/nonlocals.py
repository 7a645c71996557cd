"""Finds what the equations read from across the box: integrals, and potentials.

A potential is a field that Poisson's equation gives at every instant. Both stand in the trees as
fields do, and a back end computes them from the fields, in the order of `Pde.nonlocals`.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

from sympy import Expr

from nivp.errors import InputError
from nivp.problem.assembly.domain import Domain
from nivp.problem.assembly.equations import check_orders, equation_key
from nivp.problem.language.complex_numbers import is_complex
from nivp.problem.language.operators import SIGNATURES
from nivp.problem.language.parser import Syntax, parse_equation
from nivp.problem.language.program import Program
from nivp.problem.language.scope import NUMBERS, Scope
from nivp.problem.language.tensors import scalar
from nivp.problem.language.terms import split
from nivp.problem.language.trees import (
    TIME,
    ZERO,
    Jet,
    depends_on,
    jets,
    outline,
    substitute,
)
from nivp.problem.messages import at, quoted
from nivp.problem.model import Integral, Integrand, Nonlocal, Pde, Potential

_FORM = (
    "Write it as laplace({0}, x) = E, with constant coefficients and no {0} in E. A multiple of "
    "{0} may stand beside it, as in laplace({0}) - {0} = E."
)


def with_potentials(
    equations: Sequence[Any], trial: Scope, scope: Scope
) -> tuple[list[Any], dict[str, Potential]]:
    """The equations that evolve, and the potentials that the others give, which `scope` gains.

    `trial` is a scope like it, in which a potential still varies along every axis.
    """
    steady: dict[int, list[Syntax]] = {}
    for index, text in enumerate(equations):
        with at(equation_key(index, equations)):
            sides = parse_equation(text, scope.names) if isinstance(text, str) else ()
        nodes = [node for side in sides for node in side.walk()]
        if nodes and not any(_in_time(node, scope) for node in nodes):
            steady[index] = nodes
    names = {i: sorted({*_differentiated(nodes, scope)}) for i, nodes in steady.items()}
    for name in {name for each in names.values() for name in each}:
        trial.declare(name, ())
    given: dict[str, int] = {}
    for index in sorted(filter(names.get, names), key=lambda index: len(names[index])):
        with at(equation_key(index, equations)):
            residual = _residual(equations[index], trial)
            new = [name for name in names[index] if name not in given]
            if any(s.time_order and s.field in scope.fields for s in jets(residual)):
                continue
            if len(new) != 1:
                raise InputError(
                    f"{quoted(equations[index])} has no time derivative, so it must give one new "
                    f"field, but it gives {' and '.join(new) or 'none'}. Give each one equation."
                )
            axes = {axis for s in jets(residual) if s.field == new[0] for axis in s.axes}
            scope.declare(new[0], set(range(scope.dimension)) - axes)
            given[new[0]] = index
    potentials = {}
    for name, index in given.items():
        with at(equation_key(index, equations)):
            potentials[name] = _potential(name, equations[index], scope)
    return [each for i, each in enumerate(equations) if i not in given.values()], potentials


def _in_time(node: Syntax, scope: Scope) -> bool:
    """Whether a node of syntax is a derivative in time."""
    if node.kind == "call" and node.text == "diff":
        return Syntax("name", "t") in node.parts[1:]
    name = f"u_{node.text}" if node.kind == "subscript" else node.text
    steps = [step for _, steps in scope.derivative_readings(name) for step in steps]
    return name not in scope.names and any(depends_on(step.flat[0], TIME) for step in steps)


def _differentiated(nodes: Iterable[Syntax], scope: Scope) -> Iterator[str]:
    """The undefined names of which a derivative is taken."""
    for node in nodes:
        operator = node.kind == "call" and node.text.lower() in (*SIGNATURES, "laplacian")
        bases = [base for base, _ in scope.derivative_readings(node.text)]
        if (operator or node.kind == "subscript") and node.parts and node.parts[0].kind == "name":
            bases = [node.parts[0].text]
            if any(scope.derivative_readings(bases[0])):
                continue
        elif node.kind != "name" or node.text in scope.names:
            continue
        if not any(base in scope.names or base in NUMBERS for base in bases):
            yield from bases[-1:]


def _residual(text: str, scope: Scope) -> Expr:
    left, right = (scalar(scope.value(side)) for side in parse_equation(text, scope.names))
    return left - right


def _potential(name: str, text: str, scope: Scope) -> Potential:
    """Read an equation as Σₖ wₖ ∂²φ/∂xₖ² − s φ = source, with every wₖ > 0 and s ≥ 0."""
    residual, weights = _residual(text, scope), {}
    if is_complex(residual):
        raise InputError(f"{name} is real, and so must its source be. Use real(...) or abs(...).")
    for term in split(residual):
        if any(symbol.field == name for symbol in jets(term.factor)):
            axes = term.partial[1] if term.partial else (0, 1)
            if not term.coefficient.is_Number or axes not in ((), axes[:1] * 2):
                raise InputError(f"{quoted(text)} is not Poisson's equation. {_FORM.format(name)}")
            weights[axes] = float(term.coefficient)
    screening = -weights.pop((), 0.0)
    sign = 1 if sum(weights.values()) > 0 else -1
    if not weights or min(sign * each for each in (*weights.values(), screening)) < 0:
        raise InputError(
            f"with these signs, {quoted(text)} need not have one solution. {_FORM.format(name)}"
        )
    source = -sign * substitute(residual, {s: ZERO for s in jets(residual) if s.field == name})
    diffusivities = {axes[0]: sign * weight for axes, weight in sorted(weights.items())}
    return Potential(_integrand(source), diffusivities, sign * screening, text)


def _integrand(tree: Expr) -> Integrand:
    return Integrand(Program({"": tree}))


def with_nonlocals(
    pde: Pde,
    potentials: Mapping[str, Potential],
    scope: Scope,
    domain: Domain,
    more: Iterable[Expr] = (),
) -> Pde:
    """The problem with all that its rates and `more` trees read."""
    trees = [*pde.rate.trees.values(), *more]
    nonlocals = _ordered(trees, potentials, scope, domain)
    trees += [own.expression.tree for own in nonlocals.values()]
    partials = {*pde.partials, *(symbol.partial for tree in trees for symbol in jets(tree))}
    for name, _ in sorted(partials):
        if name not in (*pde.fields, *nonlocals):
            raise InputError(
                f"{name} is not a field, so it cannot stand in an integral, in Poisson's equation "
                "or in a boundary condition. Use the right side of its own equation."
            )
    texts = [own.text for own in potentials.values()]
    return replace(
        pde,
        nonlocals=nonlocals,
        partials=tuple(sorted(partials)),
        equations=(*pde.equations, *(text for text in texts if text not in pde.equations)),
        autonomous=pde.autonomous and not any(depends_on(tree, TIME) for tree in trees),
    )


def _ordered(
    trees: Iterable[Expr], potentials: Mapping[str, Potential], scope: Scope, domain: Domain
) -> dict[str, Nonlocal]:
    """The potentials, and the integrals that they or the trees read, each after what it needs."""
    found: dict[str, Nonlocal] = {}
    everywhere = set(range(len(domain.axes)))

    def varies(tree: Expr, within: tuple[str, ...]) -> set[int]:
        axes = set()
        check_orders(tree, domain.names)
        for symbol in sorted(outline(tree).symbols, key=str):
            if not isinstance(symbol, Jet):
                axes.add(symbol.axis)
            elif symbol.field in scope.fields:
                axes |= everywhere
            else:
                axes |= set(visit(symbol.field, within).axes)
        return axes - {TIME}

    def visit(name: str, within: tuple[str, ...]) -> Nonlocal:
        if name in within:
            circle = next(each for each in within[within.index(name) :] if each in potentials)
            raise InputError(f"{circle} is given through itself. {_FORM.format(circle)}")
        if name in found:
            return found[name]
        if name in potentials:
            own = potentials[name]
            if others := sorted(varies(own.expression.tree, (*within, name)) - set(own.axes)):
                raise InputError(
                    f"{name} is a field of {', '.join(domain.names[k] for k in own.axes)} alone, "
                    f"but its source varies along {domain.names[others[0]]}. Integrate over the "
                    "other coordinates, as in integral(f, v)."
                )
            found[name] = own
        else:
            tree, over = scope.integrals[name]
            limits = {k: (domain.axes[k].low, domain.axes[k].high) for k in over}
            left = tuple(sorted(varies(tree, (*within, name)) - set(over)))
            found[name] = Integral(_integrand(tree), limits, left)
        return found[name]

    with at("equations"):
        for name in potentials:
            visit(name, ())
        for symbol in (symbol for tree in trees for symbol in jets(tree)):
            if symbol.field not in scope.fields:
                visit(symbol.field, ())
    return found
