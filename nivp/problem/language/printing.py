"""Writes a tree back in the language, for people to read."""

from collections.abc import Sequence

from sympy import Expr, Mul

from nivp.problem.language.elementary import COMPARISONS
from nivp.problem.language.trees import TIME, Held, Jet, Variable, factors, jets

_SUM, _PRODUCT, _ATOM = range(3)
_PUBLIC = {"select": "where", "sgn": "sign"}


def show(tree: Expr, axes: Sequence[str], within: int = _SUM) -> str:
    if isinstance(tree, Held):
        return show(tree.args[0], axes, within)
    if isinstance(tree, Variable):
        return "t" if tree.axis == TIME else axes[tree.axis]
    if isinstance(tree, Jet):
        suffix = "".join(axes[axis] for axis in tree.axes) + "t" * tree.time_order
        return f"{tree.field}_{suffix}" if suffix else tree.field
    if tree.is_Number:
        text = f"{float(tree):.10g}"
        return f"({text})" if within == _ATOM and text[0] == "-" else text
    if tree.is_Add:
        terms = sorted(
            tree.args, key=lambda term: -max((len(j.axes) for j in jets(term)), default=-1)
        )
        text = " + ".join(show(term, axes) for term in terms).replace("+ -", "- ")
        return f"({text})" if within > _SUM else text
    if tree.is_Mul or tree.is_Pow:
        text = _product(tree, axes)
        return f"({text})" if within == _ATOM or (within and text[0] == "-") else text
    name = type(tree).__name__.removeprefix("python:")
    parts = [show(part, axes) for part in tree.args]
    if name in COMPARISONS:
        return f"({parts[0]} {name} {parts[1]})"
    return f"{_PUBLIC.get(name, name)}({', '.join(parts)})"


def _product(tree: Expr, axes: Sequence[str]) -> str:
    number, rest = Mul(*factors(tree)).as_coeff_Mul()
    above = [] if abs(float(number)) == 1 else [show(abs(number), axes)]
    below: list[str] = []
    for factor in sorted(Mul.make_args(rest), key=lambda factor: bool(jets(factor))):
        base, exponent = factor.args if factor.is_Pow else (factor, 1)
        text = show(base, axes, _PRODUCT if exponent == 1 else _ATOM)
        text += f"^{abs(exponent)}" if abs(exponent) != 1 else ""
        (above if exponent > 0 else below).append(text)
    return "-" * bool(number < 0) + "/".join(["*".join(above) or "1", *below])
