"""The record that a finished job leaves in its run's folder: its fingerprint and its files."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from nivp.store import locks, paths
from nivp.store.files import FORMAT_VERSION, remove


def read(folder: Path, job: str, fingerprint: str) -> dict[str, Any] | None:
    """The job's record, if it has one with this fingerprint."""
    try:
        record = json.loads(_path(folder, job).read_bytes())
        return record if record["fingerprint"] == fingerprint and "files" in record else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def is_complete(folder: Path, job: str, fingerprint: str) -> bool:
    record = read(folder, job, fingerprint)
    return record is not None and all((folder / name).exists() for name in record["files"])


def write(folder: Path, job: str, record: dict[str, Any]) -> None:
    write_text(_path(folder, job), json.dumps({"format_version": FORMAT_VERSION, **record}))


def withdraw(folder: Path, job: str) -> None:
    """Make a job due again. Its files stay until new ones replace them."""
    _path(folder, job).unlink(missing_ok=True)


@contextmanager
def locked(folder: Path, job: str) -> Iterator[None]:
    """Wait until no other process is at work on this job, and keep others out meanwhile."""
    with (folder / paths.lock(job)).open("a") as lock:
        locks.acquire(lock, wait=True)
        yield


def share(source: Path, folder: Path, job: str, fingerprint: str) -> None:
    """Give a run its own copy of another run's finished job."""
    with locked(folder, job):
        record = read(source, job, fingerprint)
        if record is None:
            raise FileNotFoundError(0, "it changed while the workflow ran", _path(source, job))
        withdraw(folder, job)
        for name in record["files"]:
            target = folder / name
            target.parent.mkdir(parents=True, exist_ok=True)
            partial = target.with_name(f".{target.name}.{job}.partial")
            remove(partial)
            if (source / name).is_dir():
                shutil.copytree(source / name, partial, copy_function=_link)
                remove(target)
            else:
                _link(source / name, partial)
            partial.replace(target)
            remove(partial)  # a rename onto another link to the same file leaves both
        write(folder, job, record)


def write_text(path: Path, text: str) -> None:
    """Write a whole file or none of it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{path.name}.partial")
    partial.write_text(text, encoding="utf-8")
    partial.replace(path)


def _path(folder: Path, job: str) -> Path:
    return folder / paths.STATE / f"{job}.json"


def _link(source: str | Path, target: str | Path) -> None:
    """Results are replaced and never edited, so a hard link is as good as a copy."""
    try:
        os.link(source, target)
    except OSError:
        shutil.copyfile(source, target)
