"""Cut what Snakemake prints down to a line a job. Its log file and `--verbose` keep all of it."""

import logging
from pathlib import Path
from typing import Any

from snakemake_interface_logger_plugins.common import LogEvent

_DROPPED_EVENTS = (
    LogEvent.GROUP_INFO,
    LogEvent.JOB_FINISHED,
    LogEvent.JOB_STARTED,
    LogEvent.RESOURCES_INFO,
)
_DROPPED_OPENINGS = (
    "At least one job did not complete",
    "Conda environments: ignored",
    "Group jobs: inactive",
    "Removing output files of failed job",
    "Select jobs to execute",
    "Touching output file",
    "Using shell",
)


def keep_brief(logger: logging.Logger) -> None:
    # On a full disk, each line that the log file cannot take would print a traceback.
    logging.raiseExceptions = False
    for handler in logger.handlers:
        if handler.name == "DefaultStreamHandler" and handler.formatter is not None:
            handler.addFilter(_is_news)
            handler.setFormatter(_Brief(handler.formatter))


def _is_news(record: logging.LogRecord) -> bool:
    event, text = getattr(record, "event", None), str(record.msg).strip()
    if event == LogEvent.JOB_INFO:
        return bool(vars(record)["rule_msg"])
    if event == LogEvent.JOB_ERROR and vars(record)["indent"]:
        # Every job of a group is blamed when one of them fails.
        return bool(_cause(vars(record)))
    # The job's own message follows, and says more than the command and its exit status.
    repeats_failure = text.startswith("RuleException") and "non-zero exit status" in text
    return not (event in _DROPPED_EVENTS or text.startswith(_DROPPED_OPENINGS) or repeats_failure)


class _Brief(logging.Formatter):
    def __init__(self, full: logging.Formatter) -> None:
        super().__init__(datefmt="%H:%M:%S")
        self._full = full
        self._titles: dict[int, str] = {}

    def format(self, record: logging.LogRecord) -> str:
        fields, clock = vars(record), self.formatTime(record, self.datefmt)
        if fields.get("event") == LogEvent.JOB_INFO:
            self._titles[fields["jobid"]] = fields["rule_msg"]
            return f"[{clock}] {fields['rule_msg']}"
        if fields.get("event") == LogEvent.JOB_ERROR and fields["jobid"] in self._titles:
            cause = _cause(fields) or "It left no message: was it killed, or out of memory?"
            return f"[{clock}] {self._titles[fields['jobid']]} did not finish.\n{cause}"
        if fields.get("event") == LogEvent.GROUP_ERROR and fields["aux_logs"]:
            return f"[{clock}] A cluster job did not finish. See {', '.join(fields['aux_logs'])}"
        return self._full.format(record)


def _cause(fields: dict[str, Any]) -> str:
    """What the scheduler says of a failed job, and what the job wrote to its error stream."""
    errors, *scheduler_logs = map(Path, fields["log"])
    written = errors.read_text(errors="replace").strip() if errors.exists() else ""
    lines = [fields["rule_msg"], written, *(f"See {log}" for log in scheduler_logs)]
    return "\n".join(filter(None, lines))
