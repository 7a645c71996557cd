"""Choosing the size and the kind of each step."""

from collections.abc import Callable
from dataclasses import dataclass

from nivp.errors import SolverError
from nivp.stepping.dynamics import Stiffness

WINDOW = 100  # steps over which a stall is judged
WORTH_SWITCHING = 20  # the work to go, in implicit steps, below which a switch cannot pay
# Step times spectral radius, at which an explicit step becomes unstable.
DISPERSIVE_REACH, DIFFUSIVE_REACH = 0.9, 3.0
LONG = 300  # steps to go, over which a weak instability matters
FIRST_REVIEW = 6
TRIAL = 15  # implicit steps, after which they have to repay their cost


@dataclass
class Controller:
    """All that steers the next step. It holds plain numbers only, so that it can be saved."""

    step: float = 0.0  # the next size to try; 0 before the first
    implicit: bool = False
    last_error: float = 1.0  # as a share of the tolerance
    steps: int = 0
    review_at: int = FIRST_REVIEW  # the step at which the kind is next reviewed
    patience: int = 12
    explicit_reach: float = DIFFUSIVE_REACH  # as it was before the last switch
    ceiling: float | None = None  # on explicit steps
    window_start: float | None = None
    window_advance: float = 0.0

    def size(self, room: float) -> float:
        """The next step, such that equal ones land on the time that is `room` ahead."""
        if self.ceiling and not self.implicit:
            self.step = min(self.step, self.ceiling)
        if room <= 1.02 * self.step:
            return room
        return room / 2 if room < 2 * self.step else self.step

    def accept(self, h: float, error: float, order: int, after_rejection: bool) -> None:
        """Take an accepted step's error, as a share of the tolerance."""
        error = max(error, 1e-6)
        # The term in the last error damps the swings that a stability limit causes.
        factor = min(0.9 * error ** (-0.85 / order) * self.last_error ** (0.2 / order), 5.0)
        if after_rejection or (self.implicit and 0.9 < factor < 1.3):
            factor = min(factor, 1.0) if after_rejection else 1.0  # an equal step keeps its factors
        shortened = h < self.step and factor >= 1
        self.step = max(h * factor, self.step) if shortened else h * factor
        self.last_error = max(error, 1e-2)
        self.steps += 1

    def reject(self, h: float, error: float, order: int) -> None:
        self.step = h * max(0.2, 0.85 * error ** (-1 / order))

    def review(self, remaining: float, stiffness: Callable[[], Stiffness], cost: float) -> bool:
        """Go implicit where stability limits the step, and back where that does not pay.

        An implicit step costs `cost` explicit ones. The result is whether the kind changed.
        """
        self.review_at = self.steps + self.patience
        if not self.implicit and remaining < WORTH_SWITCHING * cost * self.step:
            return False
        fastest = stiffness()
        reach = self.step * fastest.radius if fastest.curable else 0.0
        wanted = reach > (cost * self.explicit_reach if self.implicit else 0.9 * DISPERSIVE_REACH)
        changed, self.implicit = wanted != self.implicit, wanted
        if changed and wanted:
            self.review_at, self.explicit_reach = self.steps + TRIAL, min(reach, DIFFUSIVE_REACH)
        else:
            self.patience = min((4 if changed else 2) * self.patience, 1000 if not wanted else 100)
            self.review_at = self.steps + self.patience
        return changed

    def restrain(self, remaining: float, stiffness: Callable[[], Stiffness]) -> None:
        """Keep RK45 inside its stability limit, where the fastest mode fades.

        At the limit, noise in that mode gathers over many steps and passes for detail or error.
        """
        lasting = self.ceiling or remaining > LONG * self.step
        if not lasting and self.steps > FIRST_REVIEW:
            return
        fastest = stiffness()
        if lasting or not fastest.undamped:  # an oscillation's noise grows slowly
            reach = DISPERSIVE_REACH if fastest.undamped else DIFFUSIVE_REACH
            self.ceiling = reach / fastest.radius if fastest.radius else None

    def network_changed(self) -> None:
        """Other units have another fastest mode."""
        if self.ceiling:
            self.review_at = 0

    def watch(self, t: float, remaining: float) -> None:
        """Raise if the steps have shrunk so far that the run would never end."""
        if self.steps % WINDOW:
            return
        advance = remaining if self.window_start is None else t - self.window_start
        if advance < 1e-4 * remaining and advance < 1.5 * self.window_advance:
            raise collapse(t, self.step)
        self.window_start, self.window_advance = t, advance


def collapse(t: float, step: float) -> SolverError:
    return SolverError(
        f"The step collapsed to {step:.1e} at t = {t:.6g}. If the solution does not blow up there "
        "and the problem is well posed, raise `tolerance` or `evolve.regularization`, restart more "
        "often (`evolve.restarts`), or, for a stiff problem, set `evolve.method: implicit`."
    )
