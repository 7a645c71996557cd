# Problems with a closed form, for the MLP along paths. docs/mlp.md has the outcome.
runs:
  # A call on the geometric mean of correlated assets, which is itself lognormal.
  call:
    problem:
      domain: {S: {size: 30, range: [80, 120]}}
      time: 1
      constants: {r: 0.03, sigma: 0.25, rho: 0.5, K: 100}
      definitions:
        C: rho + (1 - rho)*eye(30)
        G: exp(mean(log(S)))
        s: sigma*sqrt((rho + (1 - rho)/30)*(1 - t))
        F: G*exp((r - sigma^2/2)*(1 - t) + s^2/2)
        d: log(F/K)/s
      equations: V_t + generator(V, r*S, diag(sigma*S) @ cholesky(C)) = r*V
      terminal: {V: "max(G - K, 0)"}
      exact: {V: exp(-r*(1 - t))*(F*erfc(-(d + s/2)/sqrt(2)) - K*erfc(-(d - s/2)/sqrt(2)))/2}
      boundary: open
    network: {kind: mlp}

  # A front of Nagumo's equation, which travels along the diagonal.
  front:
    problem:
      domain: {x: {size: 36, range: [-2, 2]}}
      time: 2
      constants: {a: 0.2}
      definitions: {wave: 1/(1 + exp(sum(x)/6/sqrt(2) - (1/2 - a)*t))}
      equations: u_t = laplace(u) + u*(1 - u)*(u - a)
      initial: {u: wave}
      exact: {u: wave}
      boundary: open
    network: {kind: mlp}

  # A wave of Burgers' type, whose drift and diffusion are large and nearly cancel.
  burgers:
    problem:
      domain: {x: {size: 20, range: [-1, 1]}}
      time: 0.2
      definitions: {wave: 1/(1 + exp(t - mean(x)))}
      equations: u_t = 200*laplace(u) + (20*u - 11)*sum(grad(u))
      initial: {u: wave}
      exact: {u: wave}
      boundary: open
    network: {kind: mlp}

  # Control towards the nearest of three places. exp(-V) solves the heat equation.
  targets:
    problem:
      domain: {x: {size: 16, range: [-1, 1]}}
      time: 0.5
      constants: {a: "linspace(-0.8, 0.8, 16)", b: "cos(linspace(0, 9, 16))/2"}
      definitions:
        s: 1.5 - t
        distances: "[norm(x - a)^2, norm(x - b)^2, norm(x + a + b)^2]"
        cost: 8*log(s) - log(sum(exp(-distances/(2*s))))
      equations: V_t + laplace(V)/2 = norm(grad(V))^2/2
      terminal: {V: cost}
      exact: {V: cost}
      boundary: open
    network: {kind: mlp}

  # A sphere that grows at unit speed, as the zero level of u.
  sphere:
    problem:
      domain: {x: {size: 6, range: [-1, 1]}}
      time: 0.5
      definitions: {level: "max(norm(x) - t, 0) - 0.5"}
      equations: u_t + norm(grad(u)) = 0
      initial: {u: norm(x) - 0.5}
      exact: {u: level}
      boundary: open
    network: {kind: mlp}

  # The least distance from a disc that a vehicle with a bounded thrust can reach.
  thrust:
    problem:
      domain: {x: {size: 2, range: [-2, 2]}, v: {size: 2, range: [-1, 1]}}
      time: 1
      equations: V_t + v @ grad(V, x) = norm(grad(V, v))
      terminal: {V: norm(x) - 0.5}
      exact: {V: "max(norm(x + (1 - t)*v) - (1 - t)^2/2, 0) - 0.5"}
      boundary: open
    network: {kind: mlp}
