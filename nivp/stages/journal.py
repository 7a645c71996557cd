"""What a job says while it works."""

import math
import os
import re
import sys
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import pairwise
from pathlib import Path

TERMINAL_SECONDS, BATCH_SECONDS = 5.0, 20.0  # between progress lines
SILENT_SECONDS = 22.0  # after which a job that is amid a long step says that it lives
SLOWING = 0.7  # the share of its earlier pace below which a job is said to slow down

_NUMBER = re.compile(r"\b\d[\d,.]*(e[-+]?\d+)?")

_FIGURES = {
    "time": "t = {:.5g}",
    "t": "t = {:.5g}",
    "step": "step {:.1e}",
    "rank": "rank {:.0f}",
    "cg_iterations": "CG {:.0f}",
    "residual": "residual {:.1e}",
    "error": "error {:.1e}",
    "nodes": "{:,.0f} nodes",
}


class Journal:
    """Whole lines, since many jobs share one terminal. A line that cannot be written is dropped."""

    def __init__(self, prefix: str, log: Path | None = None, bounded: bool = False) -> None:
        """`bounded` says that the finished fraction is only a lower bound."""
        self._prefix, self._log, self._bounded = prefix, log, bounded
        self._interval = TERMINAL_SECONDS if sys.stdout.isatty() else BATCH_SECONDS
        self._due = time.monotonic() + TERMINAL_SECONDS  # the next progress line
        self._marks: list[tuple[float, float]] = []  # (clock, finished share), at recent lines
        self._latest = ""
        self._heard: float | None = None  # when the last progress line was said
        self._repeats: dict[str, list[str]] = {}

    def note(self, message: str) -> None:
        """Say a message, but hold back an event, "t = …", that repeats another in other numbers."""
        wording = _NUMBER.sub("", message)
        if wording in self._repeats:
            self._repeats[wording].append(message)
            return
        if message.startswith("t = "):
            self._repeats[wording] = []
        self.say(message)

    def sum_up(self) -> None:
        """Say the last of each kind of event that was held back."""
        for held in filter(None, self._repeats.values()):
            self.say(f"{held[-1]} ({len(held) + 1} times in all)")
        self._repeats.clear()

    @contextmanager
    def attending(self, started: float) -> Iterator[None]:
        """Break long silences, as of a compilation, and sum up at the end."""
        over = threading.Event()

        def watch(since: float) -> None:
            while not over.wait(since + SILENT_SECONDS - time.monotonic()):
                if self._heard is not None and self._heard > since:
                    since = self._heard
                    continue
                since = time.monotonic()
                self.say(f"{self._latest or 'working'}  {duration(since - started)} so far")

        watcher = threading.Thread(target=watch, args=[started], daemon=True)
        watcher.start()
        try:
            yield
        finally:
            over.set()
            watcher.join()
            self.sum_up()

    def say(self, message: str) -> None:
        self.record(message)
        # RuntimeError: a signal handler spoke while a line was being printed.
        with suppress(OSError, RuntimeError):
            line = f"{self._prefix}: {message}\n"
            encoding = sys.stdout.encoding or "utf-8"
            sys.stdout.write(line.encode(encoding, "backslashreplace").decode(encoding))
            sys.stdout.flush()

    def record(self, message: str) -> None:
        """Write to the lasting log only."""
        if self._log is None:
            return
        with suppress(OSError):
            self._log.parent.mkdir(exist_ok=True)
            with self._log.open("ab") as file:
                file.write(os.fsencode(f"{datetime.now():%Y-%m-%d %H:%M:%S}  {message}\n"))

    def progress(self, done: float, figures: Mapping[str, float]) -> bool:
        """Say how far the work is, unless that was said a moment ago. Returns whether it spoke."""
        now = time.monotonic()
        # The pace is measured from the first step's end, which leaves out compilation.
        if not self._marks or done < self._marks[-1][1]:
            self._marks = [(now, done)]
        parts = [f"{done:4.0%}", describe(figures)]
        self._latest = "  ".join(filter(None, parts))
        if now < self._due:
            return False
        self._heard, self._due = now, now + self._interval
        self._marks = [*self._marks[-2:], (now, done)]
        self.say("  ".join(filter(None, [*parts, self._time_left()])))
        return True

    def _time_left(self) -> str:
        """At the pace since the last line. While that falls, it is only a lower bound."""
        paces = [(b[1] - a[1]) / (b[0] - a[0]) for a, b in pairwise(self._marks) if b[0] > a[0]]
        if not paces or paces[-1] <= 0:
            return ""
        left = duration((1 - self._marks[-1][1]) / paces[-1])
        if self._bounded:
            return f"at most {left} left"
        return (
            f"slowing: at least {left} left" if paces[-1] < SLOWING * paces[0] else f"{left} left"
        )


def describe(figures: Mapping[str, float]) -> str:
    known = (key for key in _FIGURES if math.isfinite(figures.get(key, math.nan)))
    return "  ".join(_FIGURES[key].format(figures[key]) for key in known)


def duration(seconds: float) -> str:
    minutes, seconds = divmod(round(max(seconds, 0)), 60)
    return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
