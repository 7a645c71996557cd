"""What a step and a rounding may cost, in view of the error that the run has already made."""

from dataclasses import dataclass

from nivp.ansatz.tensor_train.memory import Memory
from nivp.ansatz.tensor_train.settings import ROUNDING
from nivp.settings import Settings

# The most by which the error so far relaxes the tolerances; see `Tolerances.slack`. It leaves a
# rounding at about a third of the run's tolerance.
MOST_GATHERED = 3.0


@dataclass(frozen=True)
class Tolerances:
    """The settings' own tolerances hold, until digits have been lost that they cannot win back."""

    settings: Settings
    kept: Memory
    # Whether the twin's gap has gathered over many steps, so that each made a small part of it.
    gathers: bool

    @property
    def slack(self) -> float:
        """The factor ≥ 1 by which the tolerances of a step and a rounding are relaxed.

        It is the largest of three errors, each over what a rounding may drop: that of the rank
        cap, that of keeping to bounds, and up to MOST_GATHERED the error so far. The last is
        raised for a field that is mostly a constant, whose errors are measured against its
        variation. The digits that this adds are of no use once the error has been above them.
        """
        level, kept = self.settings.fit.tolerance, self.kept
        so_far = kept.gap * (ROUNDING if self.gathers else 1.0) / level
        spent = min(ROUNDING * max(kept.worst, kept.gap) / level, 1.0)
        gathered = min(max(so_far, 1.0), MOST_GATHERED) * max(kept.offset * spent, 1.0)
        return max(kept.saturation / level, kept.splitting / level, gathered)

    @property
    def rounding(self) -> float:
        """The relative error that one rounding may make."""
        return self.slack * self.settings.fit.tolerance

    @property
    def spent(self) -> float:
        """The error so far over the run's tolerance. Ranks at their cap will cost it all."""
        spent = ROUNDING * self.kept.gap / self.settings.fit.tolerance
        return max(spent, 1.0) if self.kept.saturation else spent
