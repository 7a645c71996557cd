# A call on the best of four independent assets. Today's price is at the first saved time.
# The verdict is narrowly "not met", for the time just before expiry. Today's price is far more exact.
#
# Check, from an integral over the distribution of the greatest price:
#   solution.evaluate("V", [100, 100, 100, 100]) = 26.6736 ± 0.03
runs:
  best_of_four:
    problem:
      domain: {S: {size: 4, range: [80, 120]}}
      time: 1
      constants: {r: 0.05, sigma: 0.2, K: 100}
      equations: V_t + generator(V, r*S, sigma*S) = r*V
      terminal: {V: "max(max(S) - K, 0)"}
      boundary: open
    output: {probes: [[100, 100, 100, 100]]}
