"""The progress that a job saves while it works."""

import glob
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from nivp.errors import StoreError
from nivp.progress import Tree
from nivp.store import checkpoint
from nivp.store.files import DamagedError, remove


class Saves:
    """The latest two saves of one job. But for `peek`, they need the job's lock."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._folder, self._fingerprint = folder, fingerprint
        self._stopped = folder / f"{fingerprint}.stopped"

    def latest(self, warn: Callable[[str], None]) -> Tree | None:
        """The newest save that is whole. Damaged ones are removed, with a warning."""
        saves = self._all()
        while saves:
            path = saves.pop()
            try:
                return checkpoint.load(path, self._fingerprint)
            except DamagedError as error:
                fallback = "the save before it" if saves else "the start of this stage"
                warn(f"{error.finding}. Going back to {fallback}.")
                remove(path)
        return None

    def peek(self) -> Tree | None:
        """What the job last left, without disturbing it. It may replace its saves meanwhile."""
        tried: set[Path] = set()
        while found := [path for path in (*self._all(), self._stopped) if path not in tried]:
            tried.add(found[-1])
            # Orbax fails in many ways on a save that is removed under it.
            with suppress(StoreError, OSError, ValueError, KeyError):
                tree = checkpoint.load(found[-1], self._fingerprint)
                checkpoint.verify(found[-1])
                return tree
        return None

    def leave(self, tree: Tree) -> None:
        """Keep a tree for `peek` alone, until the next save. No attempt goes on from it."""
        checkpoint.save(self._stopped, tree, self._fingerprint)

    def add(self, tree: Tree) -> Path:
        previous = self._all()[-1:]
        number = int(previous[0].suffix[1:]) + 1 if previous else 1
        path = self._folder / f"{self._fingerprint}.{number:09}"
        checkpoint.save(path, tree, self._fingerprint)
        for other in list(self._folder.iterdir()):
            if other not in (path, *previous):
                remove(other)
        return path

    def clear(self) -> None:
        remove(self._folder)

    def _all(self) -> list[Path]:
        pattern = f"{self._fingerprint}.{'[0-9]' * 9}"
        return [self._folder / name for name in sorted(glob.glob(pattern, root_dir=self._folder))]
