# Each entry under `runs` is solved into results/NAME/. `nivp check` shows how this file is
# understood, and docs/config.md lists every key.
results: results

runs:
  # A pulse bouncing between walls, scored against finite differences.
  wave2d:
    problem: wave2d          # a built-in; `nivp problems` lists them
    preset: standard         # quick, standard, accurate, paper or ednn
    evolve: {restarts: 1}    # a section overrides what the preset chose

  # A density in six-dimensional phase space, scored against its characteristics.
  vlasov6d:
    problem: vlasov6d
    evolve: {restarts: 1}

  # A put on the geometric mean of twenty correlated assets. Its kink mixes all axes, so the preset
  # chooses the MLP, sampled where the prices' paths go. It is scored against the closed form.
  basket20d:
    problem:
      domain: {S: {size: 20, range: [80, 120]}}
      time: 1
      constants: {r: 0.03, sigma: 0.3, rho: 0.4, K: 100}
      definitions:
        C: rho + (1 - rho)*eye(20)
        G: exp(mean(log(S)))
        s: sigma*sqrt((rho + (1 - rho)/20)*(1 - t))
        F: G*exp((r - sigma^2/2)*(1 - t) + s^2/2)
        d: log(F/K)/s
      equations: V_t + generator(V, r*S, diag(sigma*S) @ cholesky(C)) = r*V
      terminal: {V: "max(K - G, 0)"}
      exact: {V: exp(-r*(1 - t))*(K*erfc((d - s/2)/sqrt(2)) - F*erfc((d + s/2)/sqrt(2)))/2}
      boundary: open

  # The paper's own method, whole: a plain MLP is fitted by Adam and a head solve, moved by
  # preconditioned CG, and refitted halfway. It is scored against finite differences.
  allen_cahn1d:
    problem: allen_cahn1d
    tolerance: 1e-3
    network: {kind: mlp, linearised: false}
    evolve: {restarts: 1}
    refit: {share: null}     # keep every refit, as the paper does

  # An equation of your own. Remove the `# ` from these lines to run it.
  # rod:
  #   problem:
  #     domain: {x: [0, 1]}
  #     time: 0.5
  #     constants: {nu: 0.1}
  #     equations: u_t = nu*u_xx
  #     initial: {u: sin(pi*x)}
  #     boundary: {x: {value: 0}}
  #   tolerance: [1e-3, 1e-5]    # a list makes one run for each value
