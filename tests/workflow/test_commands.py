import json
from pathlib import Path

import pytest

from nivp.cli import main
from nivp.config.load import load_config
from nivp.pipeline.controller import Controller
from nivp.store import records

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"


def refusal(capsys, *words):
    with pytest.raises(SystemExit) as stop:
        main(words)
    assert stop.value.code == 2
    return capsys.readouterr().err


def test_check_shows_the_equation_and_the_settings(write_config, rod, capsys):
    main(["check", str(write_config({"a": rod(evolve={"method": "rk23"})}))])
    shown = capsys.readouterr().out
    assert "u_xx" in shown
    assert "method=rk23" in shown
    assert "learning_rate" not in shown  # this problem's network is not trained
    assert not Path("results").exists()


def test_init_writes_a_built_in_out_in_full_and_replaces_nothing(load, capsys):
    built_in = load({"wave2d": {"problem": "wave2d"}}).runs
    assert "File exists" in refusal(capsys, "init")
    Path("config.yaml").unlink()
    assert "Did you mean 'wave2d'" in refusal(capsys, "init", "wave2")
    main(["init", "wave2d"])
    assert "equations:" in Path("config.yaml").read_text()
    assert load_config("config.yaml").runs == built_in
    assert Path("profiles/slurm/config.yaml").exists()


def test_problems_lists_the_built_ins(capsys):
    main(["problems"])
    assert {"wave2d", "vlasov6d"} <= {
        row.split()[0] for row in capsys.readouterr().out.splitlines()
    }


def test_status_leaves_out_the_errors_of_what_passes_through_zero(load, rod, capsys):
    controller = Controller(load({"a": rod()}))
    controller.start(set())
    folder = Path("results", "a")
    for task in controller.graph.tasks.values():
        records.write(folder, task.job, {"fingerprint": task.fingerprint, "files": []})
    errors = {"f": [0, 1e-4], "f_t": [0, 0.3], "phi": [0, 0.2]}
    (folder / "metrics.json").write_text(json.dumps({"error": errors, "potentials": ["phi"]}))
    main(["status"])
    assert capsys.readouterr().out.split()[-4:] == ["a", "done", "1", "1.0e-04"]


def test_missing_things_are_named(tmp_path, capsys):
    assert "no runs in" in refusal(capsys, "status", str(tmp_path))
    assert "absent.yaml" in refusal(capsys, "check", str(tmp_path / "absent.yaml"))


@pytest.mark.parametrize(
    ("words", "text", "encoding", "told"),
    [
        (["nivp", "run"], "runs: {a: {problem: wave2d, sead: 1}}", "utf-8", "mean 'seed'"),
        (["snakemake"], "runs: {é: {problem: wave2d, sead: 1}}", "utf-16", "run 'é': sead"),
        (["snakemake"], "runs:\n\ta: {problem: wave2d}", "utf-8", "tab"),
        (["nivp", "check"], "```yaml\nruns: {a: {problem: wave2d}}\n```", "utf-8", "code fence"),
    ],
)
def test_bad_input_stops_the_workflow_before_any_job(
    command, tmp_path, monkeypatch, words, text, encoding, told
):
    monkeypatch.chdir(tmp_path)
    Path("bad.yaml").write_text(text, encoding=encoding)
    flags = ["--snakefile", SNAKEFILE, "--cores", 1, "--configfile"] * (words == ["snakemake"])
    status, output = command(*words, *flags, "bad.yaml")
    assert (status, "Traceback" in output) == (2, False)
    assert told in output
    assert not Path("results").exists()
