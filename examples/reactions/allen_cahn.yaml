# Phase separation on a ring, with fronts a few hundredths wide.
#
# Check, from finite differences, in the middle of a front:
#   solution.evaluate("u", 0.5) = -0.06408 ± 0.001
runs:
  allen_cahn:
    problem:
      domain: {x: [-1, 1]}
      time: 1
      equations: u_t = 1e-4*u_xx + 5*u - 5*u^3
      initial: {u: x^2*cos(pi*x)}
      boundary: periodic
