"""How a job answers the signals that ask it to stop."""

import os
import signal
import time
from collections.abc import Callable

# A scheduler's time limit or preemption, Ctrl-C, and the early warning of the SLURM profile.
SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGURG)

# One Ctrl-C can arrive twice, from the terminal and from a parent process.
ECHO_SECONDS = 1.0


class Stopped(Exception):
    def __init__(self, number: int, detail: str) -> None:
        super().__init__(f"stopped by {signal.Signals(number).name}{detail}")
        self.signal = number


class Stopper:
    """Ends a job at once if it has nothing to save, and otherwise lets it finish its step."""

    def __init__(self) -> None:
        self.patient = False  # set once there is work worth saving
        self.pending: int | None = None
        self.on_exit: Callable[[Stopped], None] = lambda stop: None
        self._since = 0.0

    def listen(self) -> None:
        for number in SIGNALS:
            signal.signal(number, self._hear)

    def _hear(self, number: int, _frame: object) -> None:
        if self.pending is None:
            self.pending, self._since = number, time.monotonic()
        insists = number == signal.SIGINT and time.monotonic() - self._since > ECHO_SECONDS
        # After the early warning there is time left, in which a short job may well finish.
        if insists or not (self.patient or number == signal.SIGURG):
            # An exception raised here could be swallowed by whichever library is running.
            try:
                stop = Stopped(number, ". The same command goes on.")
                self.on_exit(stop)
                os.write(2, f"{stop}\n".encode())
            finally:
                os._exit(128 + number)
