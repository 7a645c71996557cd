"""The examples and links of the README and the manual."""

import re
import shutil
from pathlib import Path

import pytest
import yaml
from stage_jobs import Jobs

import nivp

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(f"```{language}\n(.*?)```", (ROOT / page).read_text(encoding="utf-8"), re.S)


def solved(example, results, compiled):
    [(name, keys)] = yaml.safe_load(example)["runs"].items()
    jobs = Jobs(results / name, keys, compiled)
    jobs.finish()
    return jobs.metrics()


def run_python(page):
    examples, names = blocks(page, "python"), {}
    assert examples
    for example in examples:
        exec(example, names)
    return names


def test_the_readme(tmp_path, compiled, monkeypatch):
    [example] = blocks("README.md", "yaml")
    assert len(example.splitlines()) <= 10
    assert solved(example, tmp_path / "results", compiled)["error"]["u"][-1] < 1e-4
    monkeypatch.chdir(tmp_path)
    assert run_python("README.md")["u"].shape == (2,)


def test_the_tutorial(tmp_path, compiled, monkeypatch):
    examples = blocks("docs/tutorial.md", "yaml")
    rod, cloud = (solved(example, tmp_path / "results", compiled) for example in examples)
    assert rod["error"]["T"][-1] < 1e-5 and cloud["trusted"]
    monkeypatch.chdir(tmp_path)
    run_python("docs/tutorial.md")


def test_the_gallery_shows_the_problems_that_ship():
    page = (ROOT / "docs/gallery.md").read_text("utf-8")
    files = re.findall(r"\]\(\.\./(examples/\S+\.yaml)\)", page)
    for example, file in zip(blocks("docs/gallery.md", "yaml"), files, strict=True):
        runs = yaml.safe_load((ROOT / file).read_text("utf-8"))["runs"].values()
        shown = yaml.safe_load(example)
        assert any(shown.items() <= run["problem"].items() for run in runs)


def test_the_python_page(ring, tmp_path, monkeypatch):
    shutil.copytree(ring.folder, tmp_path / "results" / "ring")
    monkeypatch.chdir(tmp_path)
    assert isinstance(run_python("docs/python.md")["solution"], nivp.Solution)


def test_the_example_on_the_resuming_page(tmp_path):
    [example] = blocks("docs/resuming.md", "yaml")
    before, after = (
        Jobs(tmp_path / "ring", yaml.safe_load(text)["runs"]["ring"], tmp_path).plan.jobs
        for text in (example, example.replace("time: 0.4", "time: 0.6"))
    )
    new = [job.name for job in after if job not in before]
    assert new == ["refit-2", "evolve-2", "reference", "collect", "score", "report"]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / name if name else page
        assert target.exists(), name
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]
