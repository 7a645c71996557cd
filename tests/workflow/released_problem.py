"""The Python problem of released.yaml."""

import nivp

problem = nivp.Problem(
    domain={"x": [0, "2*pi"]},
    time=0.5,
    equations={"u_t": lambda u, u_xx: 0.1 * u_xx - u},
    initial={"u": "sin(x)"},
    boundary="periodic",
)
