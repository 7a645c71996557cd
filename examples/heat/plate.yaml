# An hour in the life of a steel plate, in metres, seconds and kelvin.
#
# Check, from finite differences:
#   solution.evaluate("T", [0.6, 0.2]) = 288.405 ± 0.02
runs:
  plate:
    problem:
      domain: {x: [0, 0.6], y: [0, 1]}
      time: 3600
      constants:
        k: 52          # conductivity, W/(m K)
        rho_c: 3.6e6   # heat capacity, J/(m³ K)
        h: 750         # heat transfer coefficient, W/(m² K)
        ambient: 273
      equations: rho_c*T_t = k*laplace(T)
      initial: {T: ambient}
      boundary:
        y-: {value: 373}
        x-: {derivative: 0}
        x+: {robin: {a: h, b: k, value: h*ambient}}
        y+: {robin: {a: h, b: k, value: h*ambient}}
      units: {x: m, y: m, t: s, T: K}
