"""Make stored_run.tar.gz: a run that every later version of nivp must load and resume.

It was finished to t = 0.4, given a later end, and stopped in the middle of the new segment. Once a
release has gone out, keep this archive, and add another beside it for a new format version.

    python tests/stages/make_stored_run.py
"""

import shutil
import signal
import tarfile
import tempfile
from pathlib import Path

from stage_jobs import RING, Blow, Jobs

ARCHIVE = Path(__file__).with_name("stored_run.tar.gz")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, cache = Path(scratch, "results", "stored"), Path(scratch, "compiled")
        keys = {
            "problem": RING,
            "preset": "quick",
            "evolve": {"restart_every": 0.2},
            "output": {"every": 0.1, "grid": 17},
            "reference": {"points": 32},
        }
        # Every setting is written out, so that a later change to a preset is not a new run.
        keys |= Jobs(folder, keys, cache).plan.run.settings.model_dump(mode="json")
        Jobs(folder, keys, cache).finish()
        longer = Jobs(folder, keys | {"problem": RING | {"time": 0.6}}, cache)
        assert longer.run("refit-2").status == 0
        stopped = longer.run("evolve-2", Blow(signal.SIGURG, "step", 1))
        assert "Progress is saved" in stopped.err, stopped.err
        shutil.rmtree(folder / "logs")  # they name this machine
        with tarfile.open(ARCHIVE, "w:gz") as archive:
            archive.add(folder.parent, ".", filter=anonymous)


def anonymous(member: tarfile.TarInfo) -> tarfile.TarInfo:
    member.uid, member.gid, member.uname, member.gname, member.mtime = 0, 0, "", "", 0
    return member


if __name__ == "__main__":
    main()
