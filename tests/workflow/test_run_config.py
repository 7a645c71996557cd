import math
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from nivp.config import manual, sweep
from nivp.config.load import load_config
from nivp.config.reading import read_model
from nivp.config.run import Run
from nivp.config.schema import Request
from nivp.errors import InputError

ROOT = Path(__file__).parents[2]

EIGHT = {"domain": {"x": {"size": 8, "range": [0, 1]}}, "equations": "u_t = Δu", "initial": 0}
BEAM = {"equations": "u_t = -u_xxxx", "boundary": {"value": 0, "derivative": 0}}


def test_what_people_type_means_the_same_as_the_clean_form(load, rod):
    clean = rod(
        preset="quick",
        tolerance=0.001,
        evolve={"samples": 10_000, "method": "rk23", "restart_every": math.pi / 10},
        fit={"head": False},
        reference={"kind": "finite_difference", "order": 4},
        output={"times": [0.5], "grid": {"x": 100}},
    )
    typed = rod(
        Preset="QUICK",
        tolerance="1E-3",
        Evolve={"Samples": "1e4", "method": "RK23", "restart-every": "pi/10"},
        fit={"head": "No"},
        reference={"kind": "Finite difference", "order": 4.0},
        output={"times": "1/2", "grid": {"x": "1e2"}},
    )
    assert load({"a": typed}).runs == load({"a": clean}).runs


def test_defaults_and_a_round_trip_through_json(load, rod):
    run = load({"a": rod()}).runs["a"]
    assert run.times == [k / 10 for k in range(11)]
    assert (run.checkpoint_every, run.reference.kind) == (60, "finite_difference")
    assert Run.model_validate_json(run.model_dump_json()) == run


def test_segments_save_each_time_once_and_restarts_fall_on_near_saves(load, rod):
    keys = {"output": {"every": "pi/30"}, "evolve": {"restart_every": "pi/10"}}
    run = load({"a": rod({"time": "pi/2"}, **keys)}).runs["a"]
    assert len(run.times) == 16
    assert run.breaks == run.times[::3]
    assert [time for i in range(5) for time in run.segment(i)[1]] == run.times[1:]


@pytest.mark.parametrize(
    ("keys", "told"),
    [
        ({"presett": "quick"}, "presett: unknown key. Did you mean 'preset'"),
        ({"evolve": {"restart": 2}}, "evolve.restart: unknown key. Did you mean 'restarts'"),
        ({"preset": "quik"}, "preset: 'quik' is not a choice. Did you mean 'quick'"),
        ({"seed": 1, "SEED": 2}, "given twice"),
        ({"seed": 1.5}, "seed: expected a whole number"),
        ({"seed": True}, "seed: found True. Write a number"),
        ({"seed": []}, "seed: a sweep needs a list"),
        ({"seed": [1, 1]}, "share the folder"),
        ({"seed": list(range(200)), "fit": {"steps": list(range(200))}}, "over 10,000 runs"),
        ({"tolerance": 2}, "tolerance: 2.0 is out of range. It should be less than 1"),
        ({"evolve": 3}, "evolve: found 3. Write a mapping"),
        ({"evolve": {"restart_every": 1e-9}}, "evolve.restart_every: .* more than 10,001 parts"),
        ({"output": {"every": 1e-300}}, "output.every: .* more than 10,000 parts"),
        ({"output": {"times": [2]}}, "output.times: 2 lies outside"),
        ({"output": {"grid": 1}}, "output.grid: 1 is out of range"),
        ({"output": {"grid": {"y": 9}}}, "output.grid: there is no axis 'y'"),
        ({"output": {"grid": 1e6, "every": 1e-4}}, "output.grid: .* limit is 64 GB"),
        ({"output": {"probes": [[2]]}}, r"output.probes\[0\]: x = 2 lies outside"),
        ({"output": {"probes": [[0, 1]]}}, "it has 2 coordinates"),
        ({"output": {"slices": [{"x": 0.5}]}}, "leaves 0 of the axes"),
        ({"reference": {"kind": "exact"}}, "reference.kind"),
        ({"preset": "ednn", "network": {"width": 4096}}, "limit is 1,024 GB. Lower network.width"),
        ({"problem": EIGHT, "network": {"kind": "product"}}, "use kind: tensor_train"),
        ({"problem": {"equations": "u_t = kappa*u_xx"}}, "kappa"),
        ({"preset": "paper", "problem": BEAM}, "network.kind: side x- of u has two conditions"),
    ],
)
def test_bad_input_names_the_run_the_key_and_the_cause(load, rod, keys, told):
    with pytest.raises(InputError, match=f"run 'bar': .*{told}"):
        load({"bar": rod(**keys)})
    assert not Path("results").exists()


@pytest.mark.parametrize(
    "name", ["../up", "/tmp/x", "a\\b", "..", ".state", "", "a\nb", "index.html", "x" * 300]
)
def test_a_name_must_be_one_new_folder(load, rod, name):
    with pytest.raises(InputError, match="Rename the run"):
        load({name: rod()})


@pytest.mark.parametrize(
    ("studies", "told"),
    [
        ({"s": {"kind": "compare", "runs": ["rods"]}}, "study 's': .* Did you mean 'rod'"),
        ({"Rod": {"kind": "compare", "runs": ["rod"]}}, "study 'Rod': .* the same folder"),
        ({"../s": {"kind": "compare", "runs": ["rod"]}}, "the name cannot be used"),
        (["s"], "studies: it must map"),
    ],
)
def test_a_bad_study_is_refused(load, rod, studies, told):
    with pytest.raises(InputError, match=told):
        load({"rod": rod()}, studies=studies)


def test_a_run_never_writes_into_a_folder_that_it_did_not_make(load, rod, tmp_path):
    (tmp_path / "thesis").mkdir()
    (tmp_path / "thesis" / "report.html").write_text("mine")
    with pytest.raises(InputError, match="not a run's folder"):
        load({"thesis": rod()}, results=".")
    with pytest.raises(InputError, match="replace this config"):
        load({tmp_path.name: rod()}, results="..")
    with pytest.raises(InputError, match="is a file"):
        load({"a": rod()}, results="config.yaml/out")


def test_a_sweep_makes_one_run_for_each_combination(load, rod):
    problem = {"constants": {"nu": {"sweep": [0.1, "1/5"]}}}
    runs = load(
        {"s": rod(problem, preset=["quick", "standard"], output={"times": [0.2, 0.4]})}
    ).runs
    assert {name: tuple(run.sweep.values()) for name, run in runs.items()} == {
        "s_nu=0.1_preset=quick": (0.1, "quick"),
        "s_nu=0.1_preset=standard": (0.1, "standard"),
        "s_nu=no2_preset=quick": (0.2, "quick"),
        "s_nu=no2_preset=standard": (0.2, "standard"),
    }
    last = runs["s_nu=no2_preset=standard"]
    assert (last.group, list(last.sweep)) == ("s", ["problem.constants.nu", "preset"])
    assert (last.preset, last.times) == ("standard", [0, 0.2, 0.4, 1])


def test_the_dimension_and_whole_sections_can_be_swept(load):
    problem = {"base": "fokker_planck8d", "domain": {"x": {"size": {"sweep": [2, 4]}}}}
    network = [{"kind": "mlp", "width": 8}, {"kind": "mlp", "width": [16, 32]}]
    config = load({"s": {"problem": problem, "network": network}})
    found = [
        (config.pde(run.problem).dimension, run.settings.network.width)
        for run in config.runs.values()
    ]
    assert found == [(size, width) for size in (2, 4) for width in (8, 16, 32)]


WORDS = ["sweep", "seed", "output", "grid", "times", "probes", "slices", "evolve", "method", "x"]
ANYTHING = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.sampled_from([*WORDS, "1/0"]),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner),
    max_leaves=8,
)


@settings(
    derandomize=True, max_examples=300, deadline=None, suppress_health_check=list(HealthCheck)
)
@given(ANYTHING)
def test_any_run_is_either_read_or_refused(raw):
    try:
        requests = [read_model(Request, value) for _, value, _ in sweep.expand("a", raw)]
    except InputError as error:
        assert len(str(error)) < 500
    else:
        assert all(Request.model_validate(one.model_dump()) == one for one in requests)


def test_the_default_config_restarts_and_has_both_kinds_of_reference(tmp_path):
    runs = load_config(ROOT / "config.yaml", tmp_path).runs
    basket = runs.pop("basket20d")
    assert basket.settings.network.paths and basket.reference.kind == "exact"
    assert {run.reference.kind for run in runs.values()} == {"finite_difference", "characteristics"}
    [paper] = [run for run in runs.values() if run.settings.network.kind == "mlp"]
    assert paper.reference.kind == "finite_difference" and not paper.settings.network.linearised
    assert paper.settings.fit.head and paper.settings.refit.share is None
    assert all(len(run.breaks) > 2 for run in runs.values())


def test_the_reference_page_matches_the_schema():
    page = (ROOT / "docs" / "config.md").read_text(encoding="utf-8")
    assert manual.updated(page) == page, "run `make docs`"


def test_the_examples_on_the_reference_page_load(tmp_path):
    page = (ROOT / "docs" / "config.md").read_text(encoding="utf-8")
    counts = []
    for block in page.split("```yaml\n")[1:]:
        (tmp_path / "example.yaml").write_text(block.partition("```")[0], encoding="utf-8")
        counts.append(len(load_config(tmp_path / "example.yaml", tmp_path / "results").runs))
    assert counts == [1, 7]
