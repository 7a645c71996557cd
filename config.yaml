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

  # The paper's own method, whole: an MLP is fitted by Adam and a head solve, moved by
  # preconditioned CG, and refitted halfway. It is scored against finite differences.
  allen_cahn1d:
    problem: allen_cahn1d
    network: {kind: mlp}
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
