# A warm disc that cools through its rim.
#
# Check, from its series of Bessel functions: the middle, and the heat that is left.
#   solution.evaluate("u", [0, 0]) = 0.61481 ± 0.002
#   solution.integrate("u") = 0.84547 ± 0.003
runs:
  disc:
    problem:
      domain: {x: [-1, 1], y: [-1, 1]}
      region: x^2 + y^2 < 1
      time: 0.1
      equations: u_t = laplace(u)
      initial: {u: 1 - x^2 - y^2}
      boundary: {value: 0}
      integrals: {heat: u}
    tolerance: 3e-3  # the MLP, which a region needs, gives about three digits
