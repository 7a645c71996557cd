# A mixture that separates into two phases, from a start in a netCDF file.
#
# Check, from finite differences:
#   solution.evaluate("c", 0.5) = 0.45354 ± 0.001
runs:
  cahn_hilliard:
    problem:
      domain: {x: [0, 1]}
      time: 0.02
      constants: {epsilon: 0.03}
      equations: c_t = laplace(c^3 - c - epsilon^2*laplace(c))
      initial: {c: cahn_hilliard_start.nc}
      boundary: periodic
      integrals: {mass: c}
