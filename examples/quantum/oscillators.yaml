# A chain of four quantum oscillators, of which the first is given a kick.
#
# Check, from the classical motion, which the mean positions follow exactly:
#   solution.integrate("x[1]*abs(psi)^2") = 0.1832 ± 0.001
runs:
  oscillators:
    problem:
      domain: {x: {size: 4, range: [-6, 6]}}
      time: 2
      complex: true
      definitions: {V: "sum(x^2)/2 + sum((x[1:] - x[:-1])^2)/8"}
      equations: i*psi_t = -laplace(psi)/2 + V*psi
      initial: {psi: "exp(-sum(x^2)/2 + i*x[0])/pi"}
      boundary: {value: 0}
      integrals: {last_position: "x[3]*abs(psi)^2"}
