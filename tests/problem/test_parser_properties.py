"""Seeded random input: what is well formed computes what NumPy does, and nothing crashes."""

import os
import random
from pathlib import Path

import numpy as np
import pytest

from nivp.errors import InputError
from nivp.problem import catalog
from nivp.problem.build import build
from nivp.problem.inputs.reading import parse_yaml
from nivp.problem.language.printing import show
from nivp.problem.language.program import formula
from nivp.problem.language.scope import Scope
from nivp.problem.spec import resolve

ROUNDS = int(os.environ.get("NIVP_FUZZ_ROUNDS", 150))
SUM, PRODUCT, SIGN, ATOM = range(4)


def expression(rng, depth):
    """A text with as few brackets as precedence allows, its level, and its value at (x, t)."""
    if depth == 0:
        value = round(rng.uniform(0.1, 3), 2)
        leaves = [("x", lambda x, t: x), ("t", lambda x, t: t), ("π", lambda x, t: np.pi)]
        text, compute = rng.choice([*leaves, (rng.choice([str(value), f"{value:E}"]), None)])
        return text, ATOM, compute or (lambda x, t: value)

    def part(least):
        text, level, compute = expression(rng, rng.randrange(depth))
        return text if level >= least else f"({text})", compute

    kind = rng.choice(["+", "-", "*", "/", "negative", "power", "call"])
    (a, f), (b, g) = part(PRODUCT), part(PRODUCT if kind in "+-" else SIGN)
    if kind == "+":
        return f"{a} + {b}", SUM, lambda x, t: f(x, t) + g(x, t)
    if kind == "-":
        return f"{a}{rng.choice('-−')}{b}", SUM, lambda x, t: f(x, t) - g(x, t)
    if kind == "*":
        return f"{a}{rng.choice('*×·')}{b}", PRODUCT, lambda x, t: f(x, t) * g(x, t)
    if kind == "/":
        return f"{a}/(2 + sin({b}))", PRODUCT, lambda x, t: f(x, t) / (2 + np.sin(g(x, t)))
    if kind == "negative":
        return f"-{b}", SIGN, lambda x, t: -g(x, t)
    if kind == "power":
        base, h = part(ATOM)
        return base + rng.choice(["^2", "**2", "²"]), SIGN, lambda x, t: h(x, t) ** 2
    name = rng.choice(["sin", "cos", "tanh", "arctan"])
    return f"{name}({a})", ATOM, lambda x, t: getattr(np, name)(f(x, t))


def test_values_derivatives_and_printing_of_random_expressions():
    rng, x, t = random.Random(0), np.array([-0.7, 0.2, 0.9]), 0.4
    for _ in range(ROUNDS):
        text, _, compute = expression(rng, 5)
        scope = Scope(coordinates={"x": 0})
        slope = np.imag(compute(x + 1e-30j, t)) / 1e-30
        checks = {text: compute(x, t), f"diff({text}, x)": slope}
        checks[show(scope.scalar(text), ["x"])] = compute(x, t)
        for source, expected in checks.items():
            found = formula(scope.scalar(source))([x], t, np) + 0 * x
            np.testing.assert_allclose(found, expected + 0 * x, 1e-6, 1e-6, err_msg=source)


PIECES = [
    *"+-*/^()[],=<>|·@_.∇Δ∂√²⁻ₓπ½ uxytde0129",
    *("u_t", "u_xx", "u_tt", "du/dx", "d/dt", "1e308", "1e-320", "and", "not", "[1, 2]", "eye(2)"),
    *("sin", "log(", "where(", "max(", "diff(", "grad(", "div(", "inv(", "dot(", "linspace("),
    *("det(", "trace(", "norm(", "dalembert(", "christoffel(", "outer(", "cross(", "diag(", ", x)"),
]
EQUATIONS = [
    "u_t = div((1 + x)*grad(u)) - u^3",
    "∂u/∂t + u·∇u = max(x, t)*∇²u",
    "u_t = dot([1, 2], [u, |u_x|]) + where(x < 1, diff(u, x, 2), 0)",
]


def mutated(rng, text, pieces):
    for _ in range(rng.randint(1, 3)):
        at = rng.randrange(len(text) + 1)
        text = text[:at] + rng.choice(["", *rng.sample(pieces, 3)]) + text[at + rng.randrange(3) :]
    return text


def accepted(make, *arguments, **keys):
    try:
        make(*arguments, **keys)
    except InputError:
        return False
    except Exception as error:
        pytest.fail(f"{error!r} from {arguments} {keys}")
    return True


@pytest.mark.filterwarnings("error")
def test_damaged_equations_are_built_or_refused(rod):
    rng = random.Random(1)
    texts = [mutated(rng, rng.choice(EQUATIONS), PIECES) for _ in range(4 * ROUNDS)]
    texts += ["u_t = " + "".join(rng.choices(PIECES, k=rng.randint(1, 6))) for _ in texts]
    assert 0.01 < np.mean([accepted(rod, equations=text) for text in texts]) < 0.5


VALUES = [None, True, 0, -1, 1e308, "", "x", "u", "open", "periodic", "a.nc", [], [0, 1], [[1]], {}]
NAMES = ["x", "x-", "u", "u_t", "all", "value", "robin", "a", "size", "range", "file", "t", ""]


def junk(rng, depth):
    if depth and rng.random() < 0.6:
        return {rng.choice(NAMES): junk(rng, depth - 1) for _ in range(rng.randint(1, 2))}
    return rng.choice(VALUES)


@pytest.mark.filterwarnings("error")
def test_any_value_under_any_key_is_built_or_refused(rod):
    rng = random.Random(2)
    keys = ["domain", "time", "constants", "definitions", "equations", "initial", "boundary"]
    keys += ["exact", "positive", "integrals", "units", "output_times", "python", "description"]
    outcomes = [
        accepted(rod, base=rng.choice([None, "burgers1d"]), **{rng.choice(keys): junk(rng, 3)})
        for _ in range(3 * ROUNDS)
    ]
    assert 0.01 < np.mean(outcomes) < 0.5


@pytest.mark.filterwarnings("error")
def test_damaged_files_are_built_or_refused():
    rng = random.Random(3)
    texts = [(catalog.FOLDER / f"{name}.yaml").read_text("utf-8") for name in ("wave2d", "kdv1d")]
    pieces = [*"{}[]:,-&*!|>'\"#?%\t\n\0 ", "\n  ", "<<: ", "---\n", "0"]

    def load(text):
        build(resolve(parse_yaml(text, "file"), Path()))

    outcomes = [accepted(load, mutated(rng, rng.choice(texts), pieces)) for _ in range(ROUNDS)]
    assert 0.01 < np.mean(outcomes) < 0.7
