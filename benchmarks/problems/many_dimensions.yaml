# Standard problems of several fields, for the tensor train. docs/performance.md has the outcome.
runs:
  # An Ornstein-Uhlenbeck process (Chertkov and Oseledets 2021).
  relaxation:
    problem:
      domain: {x: {size: 5, range: [-5, 5]}}
      time: 5
      constants:
        A: [[1.5, 0, 0, 0, 0], [0, 1, 0, 0, 0], [0, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0.5, 0.3, 0.2, 0, 1]]
      equations: p_t = fokker_planck(p, -A @ x, 1)
      initial: {p: exp(-norm(x)^2/2)/(2*pi)^2.5}
      boundary: open
      positive: true

  # A polymer as a dumbbell in shear (the same). A Fourier solve ends at eta = 1.03294, psi = 2.07258.
  polymer:
    problem:
      domain: {x: {size: 3, range: [-10, 10]}}
      time: 10
      definitions:
        spring: x*(1 - 3.2*exp(-2*norm(x)^2))
      equations: p_t = fokker_planck(p, [x[1], 0, 0] - spring/2, 1)
      initial: {p: exp(-norm(x)^2/2)/(2*pi)^1.5}
      boundary: {value: 0}
      positive: true
      integrals:
        eta: p*x[0]*spring[1]
        psi: p*(x[0]*spring[0] - x[1]*spring[1])

  # Six particles in double wells, chained by springs. Their density grows 64 peaks.
  wells:
    problem:
      domain: {x: {size: 6, range: [-2.5, 2.5]}}
      time: 1.5
      definitions:
        energy: sum(x^4/4 - x^2/2) + sum((x[1:] - x[:-1])^2)/4
      equations: u_t = div(u*grad(energy)) + 0.25*laplace(u)
      initial: {u: exp(-norm(x - 0.1)^2/0.2)}
      boundary: {value: 0}
      positive: true

  # Optimal control (Han, Jentzen and E 2018). At the origin it ends at 4.590162.
  control:
    problem:
      domain: {x: {size: 100, range: [-1, 1]}}
      time: 1
      equations: u_t = laplace(u) - norm(grad(u))^2
      initial: {u: log((1 + norm(x)^2)/2)}
      boundary: open

  # Reaction and diffusion (the same). At the origin it ends at 0.0528.
  reaction:
    problem:
      domain: {x: {size: 100, range: [-0.5, 0.5]}}
      time: 0.3
      equations: u_t = laplace(u) + u - u^3
      initial: {u: 1/(2 + 0.4*norm(x)^2)}
      boundary: open
