# A call under Heston's stochastic variance, with its Greeks. The variance v can reach zero.
#
# Check, from the Fourier integral of Heston's model: the price, delta, gamma and V_v.
#   solution.evaluate("V", [100, 0.04]) = 8.80266 ± 0.003
#   solution.evaluate("V_S", [100, 0.04]) = 0.70236 ± 0.0005
#   solution.evaluate("V_SS", [100, 0.04]) = 0.019099 ± 0.0001
#   solution.evaluate("V_v", [100, 0.04]) = 47.534 ± 0.1
runs:
  heston:
    problem:
      domain: {S: [50, 150], v: [0, 0.5]}
      time: 1
      constants: {r: 0.03, kappa: 1.5, theta: 0.04, xi: 0.5, rho: -0.7, K: 100}
      definitions:
        drift: "[r*S, kappa*(theta - v)]"
        noise: sqrt(v)*diag([S, xi]) @ cholesky([[1, rho], [rho, 1]])
      equations: V_t + generator(V, drift, noise) = r*V
      terminal: {V: "max(S - K, 0)"}
      boundary: open
    output: {probes: [[100, 0.04]]}
