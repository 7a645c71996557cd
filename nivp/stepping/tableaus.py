"""Embedded Runge-Kutta pairs. In each, the last stage is the new state."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tableau:
    """A Butcher tableau with an explicit first stage, whose last row is also its weights b.

    `rows[i]` has the aᵢ₊₁,ⱼ of the slopes before stage i + 1, and `diagonal` that of its own slope.
    """

    order: int
    rows: tuple[tuple[float, ...], ...]
    embedded: tuple[float, ...]  # the weights of the embedded method, one order lower
    diagonal: float = 0.0

    @property
    def error(self) -> tuple[float, ...]:
        """b − b̂, the weights of the error estimate."""
        weights = (*self.rows[-1], self.diagonal)
        return tuple(b - e for b, e in zip(weights, self.embedded, strict=True))


# Bogacki and Shampine (1989).
RK23 = Tableau(
    order=3,
    rows=((1 / 2,), (0, 3 / 4), (2 / 9, 1 / 3, 4 / 9)),
    embedded=(7 / 24, 1 / 4, 1 / 3, 1 / 8),
)

# Kutta's 3/8 rule, with the embedded method of Hairer, Nørsett and Wanner (1993), II.4.
RK34 = Tableau(
    order=4,
    rows=((1 / 3,), (-1 / 3, 1), (1, -1, 1), (1 / 8, 3 / 8, 3 / 8, 1 / 8)),
    embedded=(1 / 12, 1 / 2, 1 / 4, 0, 1 / 6),
)

# Dormand and Prince (1980).
RK45 = Tableau(
    order=5,
    rows=(
        (1 / 5,),
        (3 / 40, 9 / 40),
        (44 / 45, -56 / 15, 32 / 9),
        (19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729),
        (9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656),
        (35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84),
    ),
    embedded=(5179 / 57600, 0, 7571 / 16695, 393 / 640, -92097 / 339200, 187 / 2100, 1 / 40),
)

# An ESDIRK method: the implicit half of Kennedy and Carpenter's ARK4(3)6L[2]SA (2003). It is
# L-stable, and its second-order stages keep it accurate when boundary data vary in time.
IMPLICIT = Tableau(
    order=4,
    diagonal=1 / 4,
    rows=(
        (1 / 4,),
        (8611 / 62500, -1743 / 31250),
        (5012029 / 34652500, -654441 / 2922500, 174375 / 388108),
        (
            15267082809 / 155376265600,
            -71443401 / 120774400,
            730878875 / 902184768,
            2285395 / 8070912,
        ),
        (82889 / 524892, 0, 15625 / 83664, 69875 / 102672, -2260 / 8211),
    ),
    embedded=(
        4586570599 / 29645900160,
        0,
        178811875 / 945068544,
        814220225 / 1159782912,
        -3700637 / 11593932,
        61727 / 225920,
    ),
)

TABLEAUS = {"rk23": RK23, "rk34": RK34, "rk45": RK45, "implicit": IMPLICIT}
