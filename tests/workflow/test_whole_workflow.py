import json
import re
import shutil
from pathlib import Path

from nivp.config.load import load_config
from nivp.pipeline.controller import Controller

SNAKEFILE = Path(__file__).parents[2] / "Snakefile"

NAME = "rod {x} $(touch owned) 'é' [b]"
RESULTS = "résultats {run} `touch owned`"


def test_from_a_config_to_a_report(write_config, rod, command):
    """One run in all, since each costs seconds; the later steps build on the earlier ones."""
    run = rod({"time": 0.2}, preset="quick", evolve={"restarts": 1})
    config = write_config({NAME: run}, encoding="utf-16", results=RESULTS)
    snakemake = ["snakemake", "--snakefile", SNAKEFILE, "--configfile", config, "--cores", 1]

    status, output = command("nivp", "run", config, "--cores", 1)
    assert status == 0, output
    metrics = json.loads(Path(RESULTS, NAME, "metrics.json").read_text())
    error = metrics["error"]["u"][-1]
    assert 0 < error < 1e-2
    assert re.search(rf"{re.escape(NAME)} +{error:.1e} +\d+.*report\.html", output)
    assert sorted(path.name for path in Path(RESULTS).glob("[!.]*")) == ["index.html", NAME]
    assert not Path("owned").exists()

    # Beside another workflow, which has a second run to do.
    write_config({NAME: run, "next": rod()}, encoding="utf-16", results=RESULTS)
    working = Controller(load_config(config))
    working.claim()
    status, output = command(*snakemake, "--report", "all.html")
    assert status == 0, output
    assert "data:text/html" in Path("all.html").read_text()
    working.release()
    write_config({NAME: run}, encoding="utf-16", results=RESULTS)

    status, output = command(*snakemake, "--dry-run", "--forcerun", "refit")
    forced = set(re.findall(rf"{re.escape(NAME)}: (\S+)", output))
    assert forced == {"refit-1", "evolve-1", "collect", "score", "report"}

    shutil.copytree(RESULTS, "copy", copy_function=shutil.copyfile)
    status, output = command(*snakemake, "--config", "results=copy")
    assert (status, "Nothing to be done" in output) == (0, True), output
    assert f"{error:.1e}" in command("nivp", "status", "copy")[1]
