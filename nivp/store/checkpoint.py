"""Trees as Orbax checkpoints, with a manifest that lets damage be found before Orbax reads them."""

import hashlib
import json
import logging
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from nivp.errors import StoreError
from nivp.progress import Tree
from nivp.store import trees
from nivp.store.files import FORMAT_VERSION, DamagedError, check_version, library_writing, replacing

MANIFEST = "nivp.json"


def save(path: Path, tree: Tree, fingerprint: str) -> None:
    from orbax.checkpoint import v1 as orbax

    outline, arrays = trees.split(tree)
    with replacing(path) as partial:
        # Orbax writes in a directory beside its target, so a killed save leaves all in `partial`.
        partial.mkdir()
        written = partial / "orbax"
        with library_writing(written), _quietly(), _plainly_named(partial) as plain:
            orbax.save(plain / written.name, {"format_version": np.array(FORMAT_VERSION), **arrays})
        for each in list(written.iterdir()):
            each.rename(partial / each.name)
        written.rmdir()
        files = {
            each.relative_to(partial).as_posix(): _hash(each)
            for each in sorted(partial.rglob("*"))
            if each.is_file()
        }
        content = {"fingerprint": fingerprint, "files": files, "tree": outline}
        manifest = {"format_version": FORMAT_VERSION, "sha256": _digest(content), **content}
        (partial / MANIFEST).write_text(json.dumps(manifest))


def load(path: Path, fingerprint: str | None = None) -> Tree:
    """The tree that was saved. With a `fingerprint`, only the checkpoint that has it will do."""
    from orbax.checkpoint import v1 as orbax

    try:
        manifest = verify(path)
    except OSError as error:
        raise StoreError(f"cannot read {error.filename}: {error.strerror}.") from error
    if fingerprint not in (None, manifest["fingerprint"]):
        raise DamagedError(
            path,
            "it comes from another problem or other settings, so its network may have another "
            f"shape (its fingerprint is {manifest['fingerprint']}, not {fingerprint})",
        )
    with _plainly_named(path) as plain:
        arrays = orbax.load(plain)
    tree: Tree = trees.join(manifest["tree"], arrays)
    return tree


def verify(path: Path) -> dict[str, Any]:
    """The manifest, if every file is as it says."""
    try:
        manifest = dict(json.loads((path / MANIFEST).read_bytes()))
    except (FileNotFoundError, NotADirectoryError):
        raise DamagedError(path, f"{MANIFEST} is missing") from None
    except (ValueError, TypeError):
        raise DamagedError(path, f"{MANIFEST} cannot be parsed") from None
    check_version(path, manifest.get("format_version"))
    content = {key: manifest.get(key) for key in ("fingerprint", "files", "tree")}
    if manifest.get("sha256") != _digest(content):
        raise DamagedError(path, f"{MANIFEST} does not match its checksum")
    for name, expected in manifest["files"].items():
        if not (path / name).is_file():
            raise DamagedError(path, f"{name} is missing")
        if _hash(path / name) != expected:
            raise DamagedError(path, f"{name} does not match its checksum")
    return manifest


@contextmanager
def _plainly_named(folder: Path) -> Iterator[Path]:
    """A link to the folder. Orbax reads a path as a pattern, and loses arrays under `run [1]/`."""
    with tempfile.TemporaryDirectory(prefix="nivp-") as temporary:
        link = Path(temporary, "link")
        link.symlink_to(folder.absolute())
        yield link


@contextmanager
def _quietly() -> Iterator[None]:
    """Orbax logs a traceback from each of its threads before it raises the same error."""
    logger = logging.getLogger("absl")
    before, logger.disabled = logger.disabled, True
    try:
        yield
    finally:
        logger.disabled = before


def _hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
