# Landau damping: the field of a small wave in a plasma decays, although nothing dissipates.
# Linear theory gives the frequency 1.4157 and the damping rate 0.1534.
#
# Check, from finite differences:
#   solution.evaluate("phi", [0, 0]) = -0.003133 ± 0.00003
runs:
  landau:
    problem:
      domain: {x: [0, 4*pi], v: [-6, 6]}
      time: 10
      equations:
        - f_t + v*f_x + phi_x*f_v = 0
        - laplace(phi, x) = integral(f, v) - 1
      initial: {f: (1 + 0.01*cos(x/2))*exp(-v^2/2)/sqrt(2*pi)}
      boundary: periodic
      integrals: {mass: f, field_energy: phi_x^2/24}  # 24 is twice the length of the v axis
    output: {every: 0.25, probes: [[0, 0]]}
