# The studies of paper.yaml, for a laptop; docs/paper.md shows what comes out. Both methods'
# networks have about a seventh of their parameters. With so few samples and Adam steps, the
# samples have to follow the solution and the learning rate has to be higher.
results: results/studies

runs:
  advection: &advection
    problem: advection2d
    preset: paper
    network: {width: 20, octaves: 3}
    fit: &fit {steps: 4000, batch: 256, learning_rate: 5e-3, samples: 4000, sampler: solution}
    evolve: &sketched
      {method: rk23, step_tolerance: 1e-3, samples: 1200, sampler: solution, rank: 35,
       cg_tolerance: 1e-7, restarts: 0}
    output: {every: 0.05, grid: 65}
  wave: &wave
    <<: *advection
    problem: {base: wave2d, time: 0.6}
    evolve: {<<: *sketched, restarts: [0, 2]}
    output: {every: 0.1, grid: 65}
  wave_unpreconditioned:
    <<: *wave
    problem: {base: wave2d, time: 0.1}
    evolve: {<<: *sketched, preconditioner: none}

  # From here on CG keeps its preconditioner, which solves the same system in less time.
  vlasov: &vlasov
    problem: vlasov6d
    preset: paper
    network: {width: 32}
    fit: *fit
    evolve: &reused
      {method: rk23, step_tolerance: 3e-3, samples: 2000, sampler: solution,
       preconditioner: reused, rank: 300, cg_tolerance: 0.1, restarts: 1}
    reference: {points: 4000}
    output: {every: 0.125, grid: 33}
  vlasov_ednn: &ednn
    <<: *vlasov
    preset: ednn
    network: {width: 12}
    evolve: &dense {method: rk23, step_tolerance: 3e-3, samples: 2000, sampler: solution}

  fokker_planck: &fokker_planck
    <<: *vlasov
    problem: fokker_planck8d
    network: {width: 32, octaves: 2}    # 2,000 samples cannot steady the Laplacian of more octaves
    reference: &paths {points: 1000, paths: 128}
  fokker_planck_ednn: {<<: *ednn, problem: fokker_planck8d, reference: *paths}

  wave3d: &wave3d
    <<: *vlasov
    problem: wave3d
    reference: {points: 40}
    output: {every: 0.125, grid: {x: 201, y: 17, z: 17}, slices: [{y: 0, z: 0}]}
  wave3d_ednn: &wave3d_ednn
    <<: *wave3d
    preset: ednn
    network: {width: 12}
    evolve: *dense

  maps:
    <<: *wave3d
    problem: wave_maps
    reference: &grid {kind: finite_difference}
    output: &plane {every: 0.125, grid: 49, slices: [{x: 0}]}
  maps_ednn: &maps_ednn {<<: *wave3d_ednn, problem: wave_maps, reference: *grid, output: *plane}
  maps_ednn+embedding: &embedded {<<: *maps_ednn, network: {width: 12, embedding: true}}
  maps_ednn+embedding+head: {<<: *embedded, fit: {<<: *fit, head: true}}

studies:
  1-conditioning: {kind: conditioning, runs: [advection, wave_restarts=0]}

  2-representation:
    kind: fit
    cases:
      ednn: &baseline
        preset: ednn
        network: {width: 12}
        fit: *fit
        problem: &packets
          domain: {x: [-1, 1], y: [-1, 1], z: [-1, 1]}
          time: 1
          equations: u_t = 0
          constants: {f: {sweep: [1, 2, 4]}}
          definitions:
            s1: 0.1
            s2: 0.15
            first: exp(-(x^2 + (y - 1/2)^2 + (z - 1/2)^2)/(2*s1^2))*cos(2*pi*f*(x + y)/sqrt(2))
            second: exp(-norm([x, y, z] + 1/6)^2/(2*s2^2))*cos(2*pi*f*(y + x^2/3)/2)
          initial: {u: 30*first/(2*pi*s1^2) + 24*second/(2*pi*s2^2)}
          boundary: {value: 0}
      +embedding: {<<: *baseline, network: {width: 12, embedding: true, activation: swish}}
      +size: {<<: *baseline, preset: paper, network: {width: 32}, fit: {<<: *fit, head: false}}
      +head: {<<: *baseline, preset: paper, network: {width: 32}}
      sizes:
        <<: *baseline
        preset: paper
        problem: {<<: *packets, constants: {f: {sweep: [4]}}}
        network: {width: [8, 16, 32, 64]}

  3-iterations: {kind: compare, runs: [wave, wave_unpreconditioned]}

  4-vlasov: {kind: compare, runs: [vlasov, vlasov_ednn]}
  4-fokker_planck: {kind: compare, runs: [fokker_planck, fokker_planck_ednn]}

  5-wave3d:
    kind: compare
    runs: [wave3d, wave3d_ednn]
    cases:
      finite differences:
        problem: wave3d
        reference: {kind: finite_difference, order: 2, points: 100}

  6-wave_maps:
    kind: compare
    runs: [maps_ednn, maps_ednn+embedding, maps_ednn+embedding+head, maps]

  7-dimension:
    kind: solve
    cases:
      fokker_planck:
        <<: *fokker_planck
        problem:
          base: fokker_planck8d
          time: 0.1
          domain: {x: {size: {sweep: [2, 8, 20, 32]}}}
        evolve: {<<: *reused, restarts: 0}
        reference: {kind: feynman_kac, paths: 1024}

  8-cost:
    kind: cost
    cases:
      dense: &cost
        <<: *advection
        network: {width: [10, 20, 40], octaves: 3}
        fit: {<<: *fit, steps: 1000}
        evolve: {samples: 2000, sampler: solution, solver: dense}
      cg:
        <<: *cost
        network: {width: [10, 20, 40, 80], octaves: 3}
        evolve: {samples: 2000, sampler: solution, solver: cg, rank: 100}
