"""docs/language.md against the code."""

import re
from pathlib import Path

import pytest

import nivp
from nivp.problem import limits
from nivp.problem.build import build
from nivp.problem.inputs.normal_form import KEYS
from nivp.problem.inputs.reading import parse_yaml
from nivp.problem.language.functions import FUNCTIONS
from nivp.problem.language.operators import SIGNATURES
from nivp.problem.spec import resolve

PAGE = (Path(__file__).parents[2] / "docs" / "language.md").read_text("utf-8")
EXAMPLES = re.findall(r"```(yaml|python)\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.parametrize(("kind", "text"), EXAMPLES, ids=range(len(EXAMPLES)))
def test_examples_build_without_warnings(kind, text, tmp_path):
    (tmp_path / "my_pde.py").write_text(text, "utf-8")
    raw = parse_yaml(text, "example") if kind == "yaml" else {"python": "my_pde.py:problem"}
    notes = build(resolve(raw, tmp_path)).notes
    assert ["can only be sampled" in note for note in notes] == [True] * ("python" in raw)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*(NOT MET|NOT TO BE TRUSTED)")
@pytest.mark.parametrize(
    ("heading", "error"),
    [
        ("Tables", 1e-4),
        ("Events", 1e-3),
        ("Steady states", 1e-4),
        ("Curved regions", 5e-2),  # the MLP's estimate overstates the error of a kink
        ("Integrals in a boundary value", 1e-4),
    ],
)
def test_the_examples_of_a_section_are_solved(heading, error):
    section = PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    examples = re.findall(r"```yaml\n(.*?)```", section, re.DOTALL)
    solutions = [nivp.solve(parse_yaml(text, "example"), preset="quick") for text in examples]
    assert max(max(each.error_estimate) for each in solutions) < error


def test_every_key_and_function_is_named():
    named = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", PAGE))))
    assert {*KEYS, *FUNCTIONS, *SIGNATURES} <= named


def test_the_limits_are_those_of_the_code():
    listed = [int(n.replace(",", "")) for n in re.findall(r"\| ([\d,]+) \|\n", PAGE)]
    assert listed == [value for name, value in vars(limits).items() if name.isupper()]
