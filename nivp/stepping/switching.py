"""Choosing between explicit and implicit Runge-Kutta steps, by the stiffness."""

from collections.abc import Callable
from dataclasses import dataclass

from nivp.stepping.dynamics import Stiffness

Probe = Callable[[], Stiffness]

WORTH_SWITCHING = 20  # the work to go, in implicit steps, below which a switch cannot pay
# Step times spectral radius, just inside RK45's stability region on the imaginary and real axes.
DISPERSIVE_REACH, DIFFUSIVE_REACH = 0.9, 3.0
LONG = 300  # steps to go, over which a weak instability matters
FIRST_REVIEW = 6  # steps, in which the controller finds its size
TRIAL = 15  # implicit steps, after which they have to repay their cost


@dataclass
class Switch:
    """The kind of step, and when to look at it again. Checkpoints hold these names.

    Its methods take the next `step`, the number of steps `taken` and the time `remaining`.
    """

    implicit: bool = False
    review_at: int = FIRST_REVIEW
    patience: int = 12  # steps between reviews; it grows, since measuring the stiffness is dear
    explicit_reach: float = DIFFUSIVE_REACH  # as it was before the last switch
    ceiling: float | None = None  # on explicit steps

    def review(self, step: float, taken: int, remaining: float, probe: Probe, cost: float) -> bool:
        """Go implicit where stability limits the step, and back where that does not pay.

        An implicit step costs `cost` explicit ones. The result is whether the kind changed.
        """
        self.review_at = taken + self.patience
        if not self.implicit and remaining < WORTH_SWITCHING * cost * step:
            return False
        fastest = probe()
        reach = step * fastest.radius if fastest.curable else 0.0
        wanted = reach > (cost * self.explicit_reach if self.implicit else 0.9 * DISPERSIVE_REACH)
        changed, self.implicit = wanted != self.implicit, wanted
        if changed and wanted:
            self.review_at, self.explicit_reach = taken + TRIAL, min(reach, DIFFUSIVE_REACH)
        else:
            self.patience = min((4 if changed else 2) * self.patience, 1000 if not wanted else 100)
            self.review_at = taken + self.patience
        return changed

    def restrain(self, step: float, taken: int, remaining: float, probe: Probe) -> None:
        """Keep RK45 inside its stability limit, where the fastest mode fades.

        At the limit, noise in that mode gathers over many steps and passes for detail or error.
        """
        lasting = self.ceiling or remaining > LONG * step
        if not lasting and taken > FIRST_REVIEW:
            return
        fastest = probe()
        if lasting or not fastest.undamped:  # an oscillation's noise grows slowly
            reach = DISPERSIVE_REACH if fastest.undamped else DIFFUSIVE_REACH
            self.ceiling = reach / fastest.radius if fastest.radius else None

    def network_changed(self) -> None:
        """Another network has another fastest mode."""
        if self.ceiling:
            self.review_at = 0
