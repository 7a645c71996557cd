"""What Snakemake's SLURM plugin gets wrong about how a job ended."""

import sys
from typing import Any


def notice_every_ending() -> None:
    """Make the plugin, if it is loaded, retry two kinds of job that it would wait on for ever.

    It expects a PREEMPTED job to come back, but one that SLURM requeues is PENDING instead. And
    `sacct` writes "CANCELLED by 0", which it does not know. Should a job come back after all, its
    twin is harmless.
    """
    plugin: Any = sys.modules.get("snakemake_executor_plugin_slurm")
    query = getattr(plugin, "query_job_status", None)
    if query is None:
        return

    async def corrected(*arguments: Any, **named: Any) -> tuple[dict[str, str] | None, Any]:
        states, seconds = await query(*arguments, **named)
        for job, state in (states or {}).items():
            if state.startswith(("PREEMPTED", "CANCELLED")):
                states[job] = "CANCELLED"
        return states, seconds

    plugin.query_job_status = corrected
