"""The configs in examples/: each can be started from, and meets the check values that it states."""

import ast
import re
import warnings
from pathlib import Path

import pytest

import nivp
from nivp.cli import main
from nivp.pipeline.bundle import EXAMPLES, ROOT
from nivp.pipeline.examples import find_examples
from nivp.problem.build import build
from nivp.problem.inputs.reading import read_yaml
from nivp.problem.spec import resolve

PATHS = find_examples(EXAMPLES)
CHECK = re.compile(r"^#   solution\.(\w+)\((.*)\) = (\S+) ± (\S+)$", re.M)


def arguments(text):
    """Those of a call, in which [100]*20 is a list of 20."""
    written_out = re.sub(r"\[(\d+)\]\*(\d+)", lambda m: str([int(m[1])] * int(m[2])), text)
    return ast.literal_eval(f"[{written_out}]")


def test_each_example_is_listed_and_has_a_check_value(capsys):
    main(["problems"])
    listed, index = capsys.readouterr().out, (EXAMPLES / "README.md").read_text("utf-8")
    for name, path in PATHS.items():
        assert f"  {name} " in listed and f"[{name}]({path.parent.name}/{path.name})" in index
        assert CHECK.search(path.read_text("utf-8")) and list(read_yaml(path)["runs"]) == [name]


@pytest.mark.parametrize("name", ["bermudan", "cahn_hilliard"])
def test_init_brings_the_data_along(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    main(["init", name])
    assert not build(resolve(read_yaml("config.yaml")["runs"][name]["problem"], tmp_path)).notes


def test_earlier_paths_lead_to_their_configs():
    links = [path for path in (ROOT / "workflow" / "configs").iterdir() if path.is_symlink()]
    assert Path("finance.yaml") in {Path(link.name) for link in links}
    assert all(link.is_file() for link in links)


@pytest.mark.slow
@pytest.mark.parametrize("name", PATHS)
def test_check_values(name, monkeypatch):
    monkeypatch.chdir(PATHS[name].parent)
    run = read_yaml(PATHS[name])["runs"][name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the rod's start contradicts its end
        if "tolerance" in run:  # one that an example states must be met, even with no reference
            warnings.filterwarnings("error", "The tolerance is NOT MET|This solution is NOT TO BE")
        solution = nivp.solve(**run)
    for method, given, value, margin in CHECK.findall(PATHS[name].read_text("utf-8")):
        found = getattr(solution, method)(*arguments(given))
        assert found == pytest.approx(float(value), abs=float(margin)), given
