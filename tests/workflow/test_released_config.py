"""If these fail, a change has broken users' configs. Mend the change, not the numbers."""

from pathlib import Path

import pytest
from pydantic import create_model

from nivp.config.fingerprint import plan
from nivp.config.load import load_config
from nivp.settings import Network

# Of each run's last job, which takes in those of all the others, as version 0.1.0 gave them.
FINGERPRINTS = {
    "every_setting_kind=product": "aeba083ca0726e4c",
    "every_setting_kind=frame": "86ecac95326bff58",
    "every_setting_kind=mlp": "64026db797928455",
    "published_preset=paper": "457f9b00d9173088",
    "published_preset=ednn": "05a511f36e9201f7",
}
PAPER = {
    "network": {
        "kind": "mlp", "width": 100, "depth": 3, "activation": "swish", "embedding": True,
        "octaves": 5, "walls": True,
    },
    "fit": {
        "steps": 50_000, "batch": 10_000, "learning_rate": 1e-3, "samples": 10_000,
        "sampler": "uniform", "head": True, "finish": 0, "tolerance": 1e-6,
    },
    "evolve": {
        "method": "rk45", "step_tolerance": 1e-4, "samples": 10_000, "sampler": "uniform",
        "solver": "cg", "regularization": 1e-6, "preconditioner": "sketch", "rank": 250,
        "cg_tolerance": 1e-8, "cg_iterations": 1000, "restarts": 10, "restart_every": None,
    },
    "refit": {"fresh": True, "share": None},
}  # fmt: skip
EDNN = {
    "network": {"width": 30, "depth": 4, "activation": "tanh", "embedding": False},
    "fit": {"head": False},
    "evolve": {"solver": "dense", "restarts": 0},
}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    return load_config(Path(__file__).with_name("released.yaml"), tmp_path_factory.mktemp("runs"))


def test_every_released_key_is_taken_and_nothing_would_run_again(config):
    assert list(config.runs) == [*FINGERPRINTS, "altered", "in_python"]
    assert len(config.studies) == 5
    assert {name: plan(config.runs[name])[-1].fingerprint for name in FINGERPRINTS} == FINGERPRINTS


@pytest.mark.parametrize(("preset", "changes"), [("paper", {}), ("ednn", EDNN)])
def test_the_published_presets_keep_their_values(config, preset, changes):
    settings = config.runs[f"published_preset={preset}"].settings.model_dump()
    for section, values in PAPER.items():
        expected = values | changes.get(section, {})
        assert {key: settings[section][key] for key in expected} == expected


def test_a_setting_that_is_added_later_counts_only_once_it_is_used(config):
    run, later = (
        config.runs["every_setting_kind=mlp"],
        create_model("Later", __base__=Network, new=(int, 7)),
    )

    def jobs(**keys):
        network = later(**run.settings.network.model_dump(), **keys)
        settings = create_model("Settings", __base__=type(run.settings), network=(later, ...))
        changed = settings(**dict(run.settings) | {"network": network})
        return plan(run.model_copy(update={"settings": changed}))

    assert jobs() == jobs(new=7) == plan(run)
    assert jobs(new=8)[0] != plan(run)[0]
