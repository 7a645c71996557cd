# Every key that version 0.1.0 accepted. Later versions must take this file as it stands.
results: results
runs:
  every_setting:
    problem:
      description: A rod that warms
      domain: {x: [0, 1], y: [0, 2*pi]}
      time: [0.5, 1.5]
      constants: {nu: 0.1}
      definitions: {s: exp(-nu*t)*sin(y) + 2}
      equations: u_t = nu*laplace(u)
      initial: {u: s}
      boundary:
        x-: {derivative: 0}
        x+: {robin: {a: 1, b: 2, value: s}}
        y: periodic
      exact: {u: s}
      positive: true
      integrals: {heat: u}
      units: {x: m, y: m, t: s, u: K}
      output_times: [0.7]
    preset: accurate
    seed: 3
    tolerance: 1e-3
    device: auto
    memory_gb: 1.5
    checkpoint_every: 30
    network:
      kind: [product, frame, mlp]
      width: 12
      depth: 2
      units: 24
      interactions: 16
      activation: tanh
      embedding: false
      octaves: 2
      walls: true
    fit:
      steps: 100
      batch: 32
      learning_rate: 0.02
      samples: 500
      sampler: solution
      head: false
      finish: 3
      tolerance: 1e-4
    evolve:
      method: rk23
      step_tolerance: 1e-5
      samples: 400
      sampler: solution
      solver: dense
      regularization: 1e-7
      preconditioner: none
      rank: 20
      cg_tolerance: 1e-3
      cg_iterations: 50
      restarts: 2
      restart_every: 0.5
    refit: {fresh: true, share: null}
    reference: {kind: finite_difference, order: 4, points: 32, paths: 256}
    output:
      times: [0.6]
      every: 0.25
      grid: {x: 9, y: 17}
      slices: [{x: 0.5}]
      probes: [[0.5, 1]]
  published:
    problem:
      domain: {x: {size: 2, range: [-1, 1]}}
      time: 0.1
      equations: u_t = laplace(u)
      initial: {u: prod(cos(pi*x/2))}
      boundary: {all: {value: 0}}
    preset: {sweep: [paper, ednn]}
    reference: {kind: none}
  altered:
    problem: {base: heat2d, boundary: open}
    preset: quick
  in_python:
    problem: {python: "released_problem.py:problem"}
    preset: standard
studies:
  both: {kind: compare, runs: [published]}
  spectrum: {kind: conditioning, runs: [published]}
  fits: {kind: fit, cases: {a: {problem: heat2d, preset: paper, network: {width: [8, 16]}}}}
  solves: {kind: solve, cases: {a: {problem: heat2d, preset: paper, seed: [0, 1]}}}
  costs: {kind: cost, cases: {a: {problem: heat2d, preset: ednn, evolve: {samples: [100, 200]}}}}
