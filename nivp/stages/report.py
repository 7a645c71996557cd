"""The last job of a run."""

from nivp.report.run import write_report
from nivp.stages.work import Work
from nivp.store import locks, paths
from nivp.store.files import remove


def report(work: Work) -> None:
    work.output(paths.REPORT)
    write_report(work.folder)
    for figure in sorted((work.folder / paths.FIGURES).glob("[!.]*")):
        work.output(f"{paths.FIGURES}/{figure.name}")
    _prune_progress(work)


def _prune_progress(work: Work) -> None:
    """What is left belongs to jobs of an earlier config, or to ones killed as they finished."""
    for folder in list((work.folder / paths.PROGRESS).glob("*")):
        with (work.folder / paths.lock(folder.name)).open("a") as lock:
            if locks.acquire(lock, wait=False):
                remove(folder)
