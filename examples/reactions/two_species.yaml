# A nutrient seeps into a colony. The nutrient u comes from the left, through a medium that slows
# it, and feeds the colony v, which cannot leave.
#
# Check, from finite differences:
#   solution.evaluate("u", 0.25) = 0.31177 ± 0.0002
#   solution.evaluate("v", 0.25) = 0.77321 ± 0.0002
runs:
  two_species:
    problem:
      domain: {x: [0, 1]}
      time: 2
      constants: {uptake: 4, death: 0.5}
      definitions:
        D: 0.05*(1 + 0.8*cos(pi*x))
      equations:
        - u_t = div(D*grad(u)) - uptake*u*v
        - v_t = 0.005*v_xx + uptake*u*v - death*v
      initial:
        u: cos(pi*x/2)^2
        v: 0.5*exp(-100*(x - 0.5)^2)
      boundary:
        u:
          x-: {value: 1}
          x+: {robin: {a: 2, b: 1, value: 0}}
        v: {derivative: 0}
