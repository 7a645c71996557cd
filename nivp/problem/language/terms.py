"""A tree as a sum of terms, and its derivatives by the fields."""

from collections import defaultdict
from functools import lru_cache

from sympy import Add, Expr, Mul

from nivp.problem.language.calculus import Calculus
from nivp.problem.language.elementary import apply
from nivp.problem.language.trees import ONE, TIME, ZERO, Held, Jet, hold, jets, outline
from nivp.problem.language.values import Partial, Term


def split(tree: Expr) -> tuple[Term, ...]:
    """tree = Σ coefficient(x, t) × factor(fields), with each factor once.

    Known multiples are distributed over sums. Products of fields are not multiplied out.
    """
    terms = []
    for factor, coefficient in _collected(tree).items():
        symbols = outline(coefficient).symbols | outline(factor).symbols
        axes = {axis for s in symbols for axis in (s.axes if isinstance(s, Jet) else [s.axis])}
        partial = factor.partial if isinstance(factor, Jet) else None
        terms.append(Term(coefficient, factor, partial, frozenset(axes - {TIME})))
    return tuple(terms)


def slopes(tree: Expr) -> dict[Partial, Expr]:
    """∂ tree / ∂ partial, for each partial in the tree. Of an affine tree, the coefficients."""
    parts = defaultdict(list)
    for factor, coefficient in _collected(tree).items():
        if isinstance(factor, Jet):
            parts[factor.partial].append(coefficient)
            continue
        calculus = Calculus()
        for symbol in jets(factor):
            parts[symbol.partial].append(coefficient * calculus.by(factor, symbol))
    return {partial: Add(*each) for partial, each in parts.items()}


@lru_cache(1 << 14)
def _collected(tree: Expr) -> dict[Expr, Expr]:
    """The tree as Σ coefficient × factor, by factor. Only the factors hold fields."""
    varying = [part for part in tree.args if jets(part)]
    if not jets(tree):
        return {} if tree is ZERO else {ONE: tree}
    if tree.is_Add or isinstance(tree, Held):
        sums = defaultdict(list)
        for factor, coefficient in (
            pair for part in tree.args for pair in _collected(part).items()
        ):
            sums[factor].append(coefficient)
        return {factor: hold(Add(*parts)) for factor, parts in sums.items()}
    if tree.is_Mul:
        known = Mul(*(part for part in tree.args if not jets(part)))
        inner = _collected(varying[0]) if len(varying) == 1 else {Mul(*varying): ONE}
        return {factor: known if own is ONE else known * own for factor, own in inner.items()}
    if type(tree).__name__ in ("where", "select") and not jets(tree.args[0]):
        name, (yes, no) = type(tree).__name__, map(_collected, tree.args[1:])
        return {f: apply(name, tree.args[0], yes.get(f, ZERO), no.get(f, ZERO)) for f in yes | no}
    return {tree: ONE}
