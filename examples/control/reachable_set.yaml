# The states from which a vehicle can reach a target. It moves in a plane, with a thrust of at most
# one in any direction. V is the least distance from a disc round the origin that it can have after
# one second, so the disc can be reached wherever V < 0.
#
# Check, from the closed form max(|x + v| - 0.5, 0) - 0.5:
#   solution.evaluate("V", [1, 0.5, 0.2, 0.4]) = 0.5 ± 0.01
runs:
  reachable_set:
    problem:
      domain: {x: {size: 2, range: [-2, 2]}, v: {size: 2, range: [-1, 1]}}
      time: 1
      equations: V_t + v @ grad(V, x) = norm(grad(V, v))
      terminal: {V: norm(x) - 0.5}
      boundary: open
