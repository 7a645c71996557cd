"""Writing a file or a directory whole or not at all, and the errors of doing so."""

import errno
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nivp.errors import StoreError

FORMAT_VERSION = 1


class DamagedError(StoreError):
    """A stored file is missing, or is not what was written."""

    def __init__(self, result: Path, cause: str) -> None:
        self.finding = f"{result} is damaged: {cause}"
        super().__init__(
            f"{self.finding}. Restore it from a copy, or delete it and run the workflow again to "
            "recompute it and what follows it."
        )


def check_version(path: Path, version: object) -> None:
    if not isinstance(version, int):
        raise DamagedError(path, "it has no format version")
    if version > FORMAT_VERSION:
        raise StoreError(
            f"{path} has format version {version}, and this nivp reads up to {FORMAT_VERSION}. "
            "Upgrade nivp."
        )


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Give a place to write a file or directory, which takes the place of `path` once whole.

    A viewer that holds the old file keeps it, and a killed writer leaves the old file as it was.
    """
    partial = path.with_name(f".{path.name}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        remove(partial)
        yield partial
        for each in [*partial.rglob("*"), partial]:
            _sync(each)
        _swap(partial, path)
    except OSError as error:
        raise write_failure(path, error) from error
    finally:
        with suppress(OSError):
            remove(partial)


@contextmanager
def library_writing(path: Path) -> Iterator[None]:
    """Turn the failure of a library that hides the system's error into an OSError that has it."""
    try:
        yield
    except (OSError, RuntimeError, ValueError) as error:
        probe = path.with_name(f"{path.name}.probe")
        try:
            with probe.open("wb") as file:
                file.write(bytes(2**20))
                os.fsync(file.fileno())
        finally:
            probe.unlink(missing_ok=True)
        raise OSError(errno.EIO, str(error).partition("\n")[0][:300]) from error


def write_failure(path: Path | str, error: OSError) -> StoreError:
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        cause = "the disk is full, or over its quota. Free some space"
    else:
        cause = f"{error.strerror or error}. Put that right"
    return StoreError(f"cannot write {path}: {cause} and run again; finished work is kept.")


def file_failure(error: OSError) -> StoreError:
    """The same for an error of reading or of writing. That of a full disk may name no file."""
    if error.errno in (errno.ENOSPC, errno.EDQUOT):
        return write_failure(error.filename or "the workflow's files", error)
    return StoreError(f"cannot use {error.filename}: {error.strerror}.")


def write_text(path: Path, text: str) -> None:
    with replacing(path) as partial:
        partial.write_text(text, encoding="utf-8")


def remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path)
    else:
        path.unlink(missing_ok=True)


def _swap(partial: Path, path: Path) -> None:
    # A rename cannot replace a directory that has content.
    old = path.with_name(f".{path.name}.old")
    if path.is_dir():
        remove(old)
        path.rename(old)
    partial.replace(path)
    _sync(path.parent)
    remove(old)


def _sync(path: Path) -> None:
    """Without this, a crash of the machine can keep the new name and lose the content."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some file systems cannot
            raise
    finally:
        os.close(descriptor)
