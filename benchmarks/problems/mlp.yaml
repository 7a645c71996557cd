# Problems for the `mlp` network. docs/mlp.md has the outcome.
runs:
  # Heat in a plate whose conductivity rises with the temperature.
  conduction:
    problem:
      domain: {x: [-1, 1], y: [-1, 1]}
      time: 0.5
      equations: u_t = div((0.05 + 0.1*u^2)*grad(u))
      initial: {u: exp(-8*((x - 0.2)^2 + 2*y^2))*(1 - x^2)*(1 - y^2)}
      boundary: {value: 0}
    network: {kind: mlp}

  # A kink of the sine-Gordon equation, which travels at half the speed of light.
  kink:
    problem:
      domain: {x: [-10, 10]}
      time: 6
      definitions: {z: (x + 2 - t/2)/sqrt(0.75)}
      equations: u_tt = u_xx - sin(u)
      initial: {u: 4*atan(exp(z)), u_t: -1/(sqrt(0.75)*cosh(z))}
      exact: {u: 4*atan(exp(z))}
      boundary: open
    network: {kind: mlp}

  # A curved front that couples all six axes, so that its rank is too high for a train.
  curved:
    problem: &curved
      domain: {x: {size: 6, range: [-1, 1]}}
      time: 0.5
      constants:
        A: [[1, 0.8, -0.6, 0.9, -1, 0.5], [0.7, -1, 0.9, 0.5, 0.8, -0.9], [-0.8, 0.6, 1, -0.9, 0.5, 1]]
        c: [0.3, 0.1, -0.2, 0.2, 0.1, 0.3]
      definitions: {z: "A @ (x - c*t)", s: "tanh(2*(z[0] + sin(z[1]) - z[2]^2/4))"}
      equations: u_t + dot(c, grad(u)) = 0
      initial: {u: s}
      exact: {u: s}
      boundary: open
    network: {kind: [mlp, tensor_train]}
  curved_in_box: {problem: *curved, network: {kind: mlp, paths: false}}
