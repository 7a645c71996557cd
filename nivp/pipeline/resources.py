"""What each job asks of a cluster, worked out from the size of its run."""

import math

from nivp.ansatz.registry import KINDS
from nivp.config import presets
from nivp.config.fingerprint import Job
from nivp.config.run import Run, output_gb
from nivp.pipeline.task import MAX_THREADS, Request
from nivp.problem.model import Pde

# A job must outlast the warning that the profile asks for, and fit in most partitions. One that
# needs longer saves its progress at the limit, and its retry goes on from there.
MIN_MINUTES, MAX_MINUTES = 10, 240

PROCESS_GB = 1.5  # Python with JAX, and the Snakemake that starts it


def request(job: Job, run: Run, pde: Pde) -> Request:
    if job.stage == "reference":
        return _reference(run, pde)
    memory_gb, minutes = presets.footprint(pde, run.settings)
    if job.stage in ("collect", "score", "report"):
        fields_gb = output_gb(pde, run.output, len(run.times))
        memory_gb = PROCESS_GB + run.settings.memory_gb + 4 * fields_gb
        if job.stage == "score":
            memory_gb = max(memory_gb, _reference(run, pde).mem_mb / 1000)
        return _rounded(1, memory_gb, len(run.times) * pde.dimension / 10, group="finish")
    if job.stage == "evolve":
        start, until = run.for_solver(run.breaks)[job.index : job.index + 2]
        minutes *= (until - start) / (run.breaks[-1] - run.breaks[0])
    else:
        minutes /= 2 * len(run.breaks)
    most = KINDS[run.settings.network.kind].most_threads
    threads = min(_threads(minutes, run.device), most or MAX_THREADS)
    # A fit or a refit is short beside the segment that follows it, so they queue as one.
    group = f"segment-{job.index}"
    return _rounded(threads, PROCESS_GB + memory_gb, minutes, run.device, group)


def study_request(runs: list[tuple[Run, Pde]], neural: bool) -> Request:
    """A study works through its runs one by one. If it is not neural, it may solve on a grid."""
    sizes = [presets.footprint(pde, run.settings) for run, pde in runs]
    if not neural:
        grids = [_reference(run, pde).mem_mb / 1000 for run, pde in runs]
        return _rounded(1, max([2 * PROCESS_GB, *grids]), 60)
    memory_gb = PROCESS_GB + max((size for size, _ in sizes), default=0)
    device = min((run.device for run, _ in runs), key=("gpu", "auto", "cpu").index, default="cpu")
    minutes = sum(time for _, time in sizes)
    return _rounded(_threads(minutes, device), memory_gb, minutes, device)


def _threads(minutes: float, device: str) -> int:
    return 2 if device == "gpu" or minutes < 30 else 4 if minutes < 120 else MAX_THREADS


def _reference(run: Run, pde: Pde) -> Request:
    settings = run.reference
    if settings.kind == "none":
        return _rounded(1, PROCESS_GB, 0, group="finish")
    if pde.dimension <= 3:
        points = float(settings.points or (4096, 512, 160)[pde.dimension - 1]) ** pde.dimension
        arrays = len(pde.fields) * (3 * len(run.times) + 10) + len(pde.partials)
    else:
        points = settings.points or 100_000
        arrays = 3 * len(run.times) * (pde.dimension + len(pde.fields) + 1)
    memory_gb = PROCESS_GB + 8e-9 * points * arrays
    if settings.kind == "exact":
        return _rounded(1, memory_gb, 0, group="finish")
    minutes = 20 + 1e-5 * points * len(pde.fields) * (1 + (settings.paths or 0) / 100)
    return _rounded(1 if pde.dimension < 3 else 4, memory_gb, minutes)


def _rounded(
    threads: int, memory_gb: float, minutes: float, device: str = "cpu", group: str | None = None
) -> Request:
    runtime = min(max(math.ceil(minutes), MIN_MINUTES), MAX_MINUTES)
    return Request(
        threads, 500 * math.ceil(2 * memory_gb), runtime, int(device == "gpu"), device, group
    )
