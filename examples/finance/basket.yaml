# A call on the mean of 20 correlated assets, with its deltas.
#
# Check, from 393,216 quasi-random draws of the final prices: the price, and two deltas.
#   solution.evaluate("V", [100]*20) = 8.0303 ± 0.02
#   solution.evaluate("V_S0", [100]*20) = 0.02878 ± 0.00028
#   solution.evaluate("V_S19", [100]*20) = 0.03149 ± 0.00031
runs:
  basket:
    problem:
      domain: {S: {size: 20, range: [80, 120]}}
      time: 1
      constants:
        r: 0.03
        K: 100
        sigma: linspace(0.15, 0.35, 20)
        C: 0.4 + 0.6*eye(20)
      equations: V_t + generator(V, r*S, diag(sigma*S) @ cholesky(C)) = r*V
      terminal: {V: "max(mean(S) - K, 0)"}
      boundary: open
