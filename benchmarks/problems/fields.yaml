# Problems from quantum mechanics, control, finance and plasma. The first three have closed forms.
# benchmarks/reduced.py scores the last two, which can be reduced to one and two dimensions.
runs:
  # Three charges in a plane, each in a trap and a magnetic field: a coherent state that circles.
  cyclotron:
    problem:
      domain: {x: {size: 3, range: [-6, 6]}, y: {size: 3, range: [-6, 6]}}
      time: 3
      complex: true
      constants: {B: [0.2, 0.5, -0.4], a: [1, 0.5, -0.8]}
      definitions:
        along: x*cos(B*t) - y*sin(B*t)
        phase: -3*t - sum(a*along)*sin(t) + sum(a^2)*sin(2*t)/4
        s: exp(-sum(x^2 + y^2 - 2*a*along*cos(t) + (a*cos(t))^2)/2 + i*phase)
      equations: i*psi_t = -laplace(psi)/2 + sum(x^2 + y^2)/2*psi + i*dot(B, x*grad(psi, y) - y*grad(psi, x))
      initial: {psi: exp(-sum((x - a)^2 + y^2)/2)}
      exact: {psi: s}
      boundary: {value: 0}

  # Steering against a restoring force to either of two targets, in eight dimensions.
  two_targets:
    problem:
      domain: {x: {size: 8, range: [-1, 1]}}
      time: 1
      constants: {a: [1, 0, 1, 0, 1, 0, 1, 0], b: [-1, 1, 0, 0, -1, -1, 0, 1]}
      definitions:
        m: x*exp((t - 1)/2)
        v: 1 + 0.64*(1 - exp(t - 1))
        s: -log(0.01 + (exp(-sum((m - a)^2)/(2*v)) + exp(-sum((m - b)^2)/(2*v)))/v^4)
      equations: V_t + generator(V, -x/2, 0.8) - 0.32*norm(grad(V))^2 = 0
      terminal: {V: -log(0.01 + exp(-sum((x - a)^2)/2) + exp(-sum((x - b)^2)/2))}
      exact: {V: s}
      boundary: open

  # A put on the geometric mean of six assets that share one factor of noise.
  geometric_put:
    problem:
      domain: {S: {size: 6, range: [80, 120]}}
      time: 1
      constants:
        r: 0.03
        K: 100
        noise:
          - [0.2, 0, 0, 0, 0, 0]
          - [0.1, 0.2, 0, 0, 0, 0]
          - [0.1, 0, 0.2, 0, 0, 0]
          - [0.1, 0, 0, 0.2, 0, 0]
          - [0.1, 0, 0, 0, 0.2, 0]
          - [0.1, 0, 0, 0, 0, 0.2]
      definitions:
        G: prod(S)^(1/6)
        s: sqrt(0.69/36*(1 - t))
        F: G*exp((r - 0.29/12)*(1 - t) + s^2/2)
        d: log(F/K)/s
      equations: V_t + generator(V, r*S, diag(S) @ noise) = r*V
      terminal: {V: "max(K - G, 0)"}
      exact: {V: exp(-r*(1 - t))*(K*erfc((d - s/2)/sqrt(2)) - F*erfc((d + s/2)/sqrt(2)))/2}
      boundary: open

  # A strong plasma wave that runs obliquely through the box, and is damped.
  oblique_wave:
    problem:
      domain: {x: {size: 2, range: [0, 16]}, v: {size: 2, range: [-6, 6]}}
      time: 6
      equations:
        - f_t + dot(v, grad(f, x)) + dot(grad(phi, x), grad(f, v)) = 0
        - laplace(phi, x) = integral(f, v) - 1
      initial: {f: (1 + 0.05*cos(pi*sum(x)/8))*exp(-sum(v^2)/2)/(2*pi)}
      boundary: periodic

  # An American put on the geometric mean of four assets, whose logarithms are the axes.
  early_exercise:
    problem:
      domain: {x: {size: 4, range: [-0.2, 0.2]}}
      time: 1
      constants: {r: 0.05, sigma: [0.2, 0.3, 0.25, 0.35]}
      definitions: {payoff: "max(1 - exp(mean(x)), 0)"}
      equations: V_t + generator(V, r - sigma^2/2, sigma) = r*V
      terminal: {V: payoff}
      bounds: {V: {min: payoff}}
      boundary: open
