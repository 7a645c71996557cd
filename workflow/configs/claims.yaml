# The main claims of Finzi et al. (2023) with the paper's networks and 10,000 samples, for one
# core; docs/paper.md shows what comes out. Both methods get the same fit, samples and steps.
results: results/claims

runs:
  vlasov: &vlasov
    problem: vlasov6d
    preset: paper
    # Adam sees a 40th of the paper's points, so they follow the solution.
    fit: {steps: 12500, batch: 1000, sampler: solution}
    # CG keeps its preconditioner, which solves the same system in less time.
    evolve: &fast
      {method: rk23, step_tolerance: 1e-3, solver: cg, preconditioner: reused, rank: 500,
       cg_tolerance: 0.1, restarts: 1}
    reference: {points: 4000}
    output: {every: 0.125, grid: 33}
  vlasov_ednn: &ednn {<<: *vlasov, preset: ednn, evolve: {<<: *fast, restarts: 0}}

  fokker_planck: &fokker_planck
    <<: *vlasov
    problem: {base: fokker_planck8d, time: 0.15}
    reference: &paths {points: 1000, paths: 256}
    output: &often {every: 0.05, grid: 17}
  fokker_planck_ednn:
    {<<: *ednn, problem: {base: fokker_planck8d, time: 0.15}, reference: *paths, output: *often}
  fokker_planck20d:
    <<: *fokker_planck
    problem: {base: fokker_planck20d, time: 0.05}
    evolve: {<<: *fast, restarts: 0}

  wave3d: &wave3d
    <<: *vlasov
    problem: {base: wave3d, time: [0.25, 0.5]}
    reference: {points: 40}
    output: {every: 0.125, grid: {x: 201, y: 17, z: 17}, slices: [{y: 0, z: 0}]}
  wave3d_ednn: {<<: *wave3d, preset: ednn, evolve: {<<: *fast, restarts: 0}}

  wave:
    <<: *vlasov
    problem: {base: wave2d, time: 0.6}
    evolve: {<<: *fast, restarts: [0, 2]}
    reference: {}
    output: {every: 0.15, grid: 65}

studies:
  vlasov-methods: {kind: compare, runs: [vlasov, vlasov_ednn]}
  fokker_planck-methods: {kind: compare, runs: [fokker_planck, fokker_planck_ednn]}
  wave3d-methods:
    kind: compare
    runs: [wave3d, wave3d_ednn]
    cases:
      finite differences:
        problem: {base: wave3d, time: [0.25, 0.5]}
        reference: {kind: finite_difference, order: 2, points: 100}
  restarts: {kind: compare, runs: [wave]}
