"""An expression that a user asks of a solution, as trees in what the solution holds."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

from sympy import Expr

from nivp.errors import InputError
from nivp.problem.assembly.equations import check_orders
from nivp.problem.language.calculus import Calculus
from nivp.problem.language.complex_numbers import real_and_imag
from nivp.problem.language.program import Program
from nivp.problem.language.trees import TIME, ZERO, Jet, constant, hold, jets, substitute, variable
from nivp.problem.model import Integral, Pde

# The real part (0) or imaginary part (1) of an entry of the result, by its flat index.
Entry = tuple[int, int]
# An integrand over the box, in the solution's own partials -> its integral.
Integrate = Callable[[Expr], float]


@dataclass(frozen=True)
class Question:
    program: Program[Entry]
    shape: tuple[int, ...]  # of the result at one point


def read_question(pde: Pde, text: str, integrate: Integrate) -> Question:
    """The text as a program that reads only the fields and their derivatives in space.

    Each integral becomes a number, and each time derivative the right side of its equation.
    """
    assert pde.new_scope is not None
    scope = pde.new_scope()
    value = scope.read(text)
    if scope.delta.arguments:
        raise InputError("a delta has no value at a point.")
    # The text numbers its integrals afresh, so the equations' own must not be mixed up with them.
    whole = tuple(range(pde.dimension))
    written = {
        name: tree if over == whole else None for name, (tree, over) in scope.integrals.items()
    }
    known = {
        name: own.expression.tree if tuple(sorted(own.over)) == whole else None
        for name, own in pde.nonlocals.items()
        if isinstance(own, Integral)
    }
    calculus = Calculus()
    calculus.constant = {name: frozenset(whole) - set(n.axes) for name, n in pde.nonlocals.items()}

    def with_integrals(
        tree: Expr, integrands: Mapping[str, Expr | None], prepare: Callable[[Expr], Expr]
    ) -> Expr:
        values = {}
        for symbol in (each for each in jets(tree) if each.field in integrands):
            if (integrand := integrands[symbol.field]) is None:
                raise InputError("it needs an integral over some of the axes. Use `marginal`.")
            values[symbol] = constant(integrate(prepare(integrand)))
        return substitute(tree, values)

    def from_equations(tree: Expr) -> Expr:
        return with_integrals(_without_rates(tree, pde, calculus), known, from_equations)

    def from_text(tree: Expr) -> Expr:
        found = from_equations(with_integrals(tree, written, from_text))
        check_orders(found, [axis.name for axis in pde.axes])
        return found

    parts = {
        (k, p): own for k, e in enumerate(value.flat) for p, own in enumerate(real_and_imag(e))
    }
    trees = {entry: from_text(own) for entry, own in parts.items() if not entry[1] or own != ZERO}
    return Question(Program(trees), value.shape)


def _without_rates(tree: Expr, pde: Pde, calculus: Calculus) -> Expr:
    """With each time derivative that is not itself a field taken from its equation."""
    while rates := [s for s in jets(tree) if s.time_order and s.partial[0] not in pde.outputs]:
        tree = substitute(tree, {symbol: _rate(symbol, pde, calculus) for symbol in rates})
    return tree


def _rate(symbol: Jet, pde: Pde, calculus: Calculus) -> Expr:
    if pde.steady:
        return ZERO
    # The highest time derivative that is a field: u_t, if the equation is in u_tt.
    field = pde.velocities.get(symbol.field, symbol.field)
    if field in pde.bounds:
        raise InputError(
            f"{field} has `bounds`, and where it touches one its equation does not give {field}_t. "
            "Take the difference of two saved times, or write out the equation's right side."
        )
    tree = pde.rate.trees[field]
    for axis in (*[TIME] * (symbol.time_order - 1 - (field != symbol.field)), *symbol.axes):
        tree = calculus.by(tree, variable(axis))
    return hold(tree)
