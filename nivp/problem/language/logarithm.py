"""log|f| as a tree that stays finite where f itself underflows."""

from functools import cache, reduce

from sympy import Add, Expr, Mul

from nivp.problem.language.elementary import apply
from nivp.problem.language.trees import ONE, Held, constant, hold


def log_size(tree: Expr) -> Expr:
    """The tree of log|f|, for the tree of f.

    Products become sums and exp(g) becomes g. A sum with an exponential in it is shifted by its
    largest term: log|Σ sₖ exp(lₖ)| = m + log|Σ sₖ exp(lₖ − m)|, with m = max lₖ.
    """

    @cache
    def decays(node: Expr) -> bool:
        return type(node).__name__ == "exp" or any(map(decays, node.args))

    @cache
    def split(node: Expr) -> tuple[Expr, Expr]:
        """(log|node|, its sign)."""
        if isinstance(node, Held):
            return split(node.args[0])
        if type(node).__name__ == "exp":
            return node.args[0], ONE
        if node.is_Pow:
            level, sign = split(node.base)
            return node.exp * hold(level), sign if node.exp % 2 else ONE
        if node.is_Mul:
            levels, signs = zip(*map(split, node.args), strict=True)
            return hold(Add(*levels)), hold(Mul(*signs))
        if node.is_Add and decays(node):
            terms = [split(term) for term in node.args]
            top = reduce(lambda a, term: apply("max", a, term[0]), terms, constant(-1e300))
            rest = Add(*(sign * apply("exp", hold(level) - top) for level, sign in terms))
            return top + apply("log", apply("abs", rest)), apply("sgn", rest)
        return apply("log", apply("abs", node)), apply("sgn", node)

    return split(tree)[0]
