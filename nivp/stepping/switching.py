"""Choosing between explicit and implicit Runge-Kutta steps, by the stiffness."""

from collections.abc import Callable
from dataclasses import dataclass

from nivp.stepping.dynamics import Stiffness

Probe = Callable[[], Stiffness]

WORTH_SWITCHING = 20  # the work to go, in implicit steps, below which a switch cannot pay
# Step times spectral radius, just inside RK45's stability region on the imaginary and real axes.
IMAGINARY_LIMIT, REAL_LIMIT = 0.9, 3.0
LONG_RUN = 300  # steps to go, over which a weak instability matters
FIRST_REVIEW = 6  # steps before the first review, in which the controller finds the step size
FIRST_REVIEW_INTERVAL = 12  # steps between reviews, before any backoff
TRIAL_STEPS = 15  # implicit steps, after which they have to repay their cost
NEAR_LIMIT = 0.9  # of the stability limit: an explicit step this long is taken to be held by it
# The steps between reviews grow by one factor after a review that changes nothing, by another
# after a return to explicit steps, and up to a limit for each kind of step.
BACKOFF, BACKOFF_AFTER_RETURN = 2, 4
MOST_EXPLICIT, MOST_IMPLICIT = 1000, 100


@dataclass
class Switch:
    """The kind of step, and when to look at it again. Checkpoints hold these names.

    Its methods take the next `step`, the number of steps `taken` and the time `remaining`.
    """

    implicit: bool = False
    review_at: int = FIRST_REVIEW  # the number of steps at which the stiffness is next measured
    patience: int = FIRST_REVIEW_INTERVAL  # steps between reviews; it grows, as reviews are costly
    explicit_reach: float = REAL_LIMIT  # step × spectral radius, before the last switch
    ceiling: float | None = None  # the longest explicit step that is allowed

    def review(self, step: float, taken: int, remaining: float, probe: Probe, cost: float) -> bool:
        """Go implicit where stability limits the step, and back where that does not pay.

        The measure is hρ, the step times the spectral radius. Explicit steps give way when hρ nears
        their stability limit. Implicit ones stay while hρ exceeds `cost` times the explicit one.

        Args:
            step: The next step h.
            taken: The number of steps so far.
            remaining: The time still to go.
            probe: Measures the fastest mode, which is costly.
            cost: That of an implicit step, in explicit ones.

        Returns:
            Whether the kind of step changed.
        """
        self.review_at = taken + self.patience
        if not self.implicit and remaining < WORTH_SWITCHING * cost * step:
            return False
        fastest = probe()
        scaled_step = step * fastest.radius if fastest.curable else 0.0
        wanted = scaled_step > (
            cost * self.explicit_reach if self.implicit else NEAR_LIMIT * IMAGINARY_LIMIT
        )
        changed, self.implicit = wanted != self.implicit, wanted
        if changed and wanted:
            self.review_at, self.explicit_reach = taken + TRIAL_STEPS, min(scaled_step, REAL_LIMIT)
        else:
            factor = BACKOFF_AFTER_RETURN if changed else BACKOFF
            self.patience = min(factor * self.patience, MOST_IMPLICIT if wanted else MOST_EXPLICIT)
            self.review_at = taken + self.patience
        return changed

    def restrain(self, step: float, taken: int, remaining: float, probe: Probe) -> None:
        """Set `ceiling`, so that under RK45 the fastest mode decays and is not merely stable.

        At the stability limit, noise in that mode accumulates over many steps, and is mistaken for
        detail of the solution or for error.
        """
        long_run = self.ceiling or remaining > LONG_RUN * step
        if not long_run and taken > FIRST_REVIEW:
            return
        fastest = probe()
        if long_run or not fastest.undamped:  # an oscillation's noise grows slowly
            scaled_step = IMAGINARY_LIMIT if fastest.undamped else REAL_LIMIT
            self.ceiling = scaled_step / fastest.radius if fastest.radius else None

    def network_changed(self) -> None:
        """Measure the stiffness again at once, since a resized network has another fastest mode."""
        if self.ceiling:
            self.review_at = 0
