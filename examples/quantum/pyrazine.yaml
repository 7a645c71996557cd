# Pyrazine after it absorbs light, with its spectrum. Four modes couple its two excited states, in
# the model of Raab, Worth, Meyer and Cederbaum (1999). Energies are in eV and times in fs. The
# spectrum is the Fourier transform of `overlap`.
#
# Check, from the MCTDH method: the population of the upper state at 20 and at 120 fs.
#   solution.integrate("abs(upper)^2", 20) = 0.6069 ± 0.005
#   solution.integrate("abs(upper)^2", 120) = 0.1501 ± 0.005
runs:
  pyrazine:
    problem:
      domain: {q: {size: 4, range: [-8, 8]}}  # the modes 10a, 6a, 1 and 9a
      time: 120
      complex: true
      constants: {omega: [0.1139, 0.0739, 0.1258, 0.1525], hbar: 0.6582119569}
      definitions:
        well: sum(omega*q^2)/2 - 0.01159*q[0]^2
        V1: well - 0.423 + [0, 0.09806, 0.05033, 0.14521] @ q
          + 0.00216*q[1]*q[2] - 0.00948*q[2]*q[3] + 0.00408*q[1]*q[3]
        V2: well + 0.423 + [0, -0.13545, 0.171, 0.03746] @ q
          - 0.00596*q[1]*q[2] - 0.0031*q[2]*q[3] + 0.00378*q[1]*q[3]
        W: q[0]*(0.20804 + [0, 0.02, 0.01106, 0.00252] @ q)
        ground: exp(-sum(q^2)/2)/pi
      equations:
        - i*hbar*lower_t = -div(omega*grad(lower))/2 + V1*lower + W*upper
        - i*hbar*upper_t = -div(omega*grad(upper))/2 + V2*upper + W*lower
      initial: {lower: 0, upper: ground}
      boundary: {value: 0}
      integrals: {population: abs(upper)^2, overlap: ground*upper}
      units: {t: fs}
    output: {every: 2}
    tolerance: 1e-2  # of the whole wave function; its populations are more exact
