# A Bermudan put on five correlated assets, with market data from files. It is on their geometric
# mean, and may be exercised at the end of each quarter.
#
# Check, from a quadrature in one dimension, since the geometric mean is itself lognormal:
#   solution.evaluate("V", [100]*5) = 5.9408 ± 0.02
runs:
  bermudan:
    problem:
      domain: {S: {size: 5, range: [85, 115]}}
      time: 1
      constants: {r: 0.05, K: 100, sigma: volatilities.csv, C: correlations.csv}
      definitions: {payoff: "max(K - exp(mean(log(S))), 0)"}
      equations: V_t + generator(V, r*S, diag(sigma*S) @ cholesky(C)) = r*V
      terminal: {V: payoff}
      events:
        - {every: 0.25, set: {V: "max(V, payoff)"}}
      boundary: open
    tolerance: 5e-3  # for the times just before expiry; the price today is far more exact
