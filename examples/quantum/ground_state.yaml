# The ground state of twelve coupled oscillators. In imaginary time every other state dies out.
# The energy is -solution.growth, or minus `steady.growth` in metrics.json.
#
# Check, from the normal modes: the energy, and the value at the origin.
#   solution.integrate("psi*(V*psi - laplace(psi)/2)") = 9.75664 ± 0.001
#   solution.evaluate("psi", [0]*12) = 0.123546 ± 0.0003
runs:
  ground_state:
    problem:
      domain: {x: {size: 12, range: [-5, 5]}}
      time: steady
      definitions: {V: "(sum(x^2) + sum((x[1:] - x[:-1])^2))/2"}
      equations: psi_t = laplace(psi)/2 - V*psi
      initial: {psi: exp(-sum(x^2)/2)}
      normalize: psi^2
      boundary: {value: 0}
