"""Advice on text that likely means something else: foreign names, and entrywise matrix products."""

from collections.abc import Sequence

import numpy as np

from nivp.problem.language.parser import RANDOM, Syntax
from nivp.problem.language.tensors import Tensor
from nivp.problem.language.trees import ZERO, jets

_NOISE = (
    "Formulas are not random. For a noisy initial condition, write an array with numpy.save and "
    "give `initial: {u: noise.npy}`, or add a few waves, as in 0.01*(sin(7*x) + sin(12*x + 1))."
)
# Names that people bring from other systems, and what to write for each.
FOREIGN_NAMES = dict.fromkeys(RANDOM, _NOISE) | {
    "i": "For fields with real and imaginary parts, add `complex: true`, and i is the unit.",
    "inf": "Every number must be finite. For an unbounded domain, use a box with `open` faces.",
    "nabla": "Write grad(u), div(F) or laplace(u).",
}
# Functions that people bring from other systems, and what to write for each.
FOREIGN_FUNCTIONS = (
    dict.fromkeys(RANDOM, _NOISE)
    | dict.fromkeys(("int", "integrate"), "Write integral(E), or integral(E, v).")
    | dict.fromkeys(("dirac", "diracdelta"), "Write delta(x - a).")
)
PRODUCT = (
    "`*` between two matrices multiplies them entry by entry, so trace(A*B) drops all that is off "
    "the diagonals. For the matrix product write A @ B, or dot(A, B)."
)
POWER = "`^` raises each entry of a matrix. For a matrix power write dot(A, A) or inv(A)."


def entrywise(syntax: Syntax, parts: Sequence[Tensor], within: str) -> str | None:
    """A warning on an operator with these operands, in an argument of the function `within`.

    sum(A*B) is an inner product, and a correlation matrix times outer(s, s) is a covariance.
    """
    matrices = [part for part in parts if part.ndim == 2]
    if syntax.text not in ("*", "^") or within in ("sum", "mean") or not matrices:
        return None
    full = [any(m[i] is not ZERO for i in np.ndindex(m.shape) if i[0] != i[1]) for m in matrices]
    if syntax.text == "^":
        return POWER if parts[0].ndim == 2 and full[0] else None
    if len(matrices) < 2:
        return None
    if within == "trace":
        return PRODUCT if sum(full) > 1 else None
    suspect = (
        any(jets(entry) for matrix in matrices for entry in matrix.flat)
        or any(part.ndim == 1 for part in parts)
        or any(part.kind == "call" and part.text == "transpose" for part in syntax.parts)
    )
    return PRODUCT if suspect and any(full) else None
