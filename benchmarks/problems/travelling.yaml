# Fronts, solitons and a bump that travel far. docs/performance.md has the outcome.
runs:
  # Two colonies grow, as travelling fronts, and merge.
  fronts:
    problem:
      domain: {x: [-20, 20], y: [-15, 15]}
      time: 8
      equations: u_t = 0.5*laplace(u) + u*(1 - u)
      initial: {u: 0.5*exp(-((x + 6)^2 + y^2)) + 0.2*exp(-((x - 5)^2 + (y - 3)^2)/2)}
      boundary: {derivative: 0}

  # Two solitons of the nonlinear Schrödinger equation pass through each other. ψ = u + i v.
  solitons:
    problem:
      domain: {x: [-30, 30]}
      time: 10
      definitions:
        left: 1/cosh(x + 10)
        right: 1.5/cosh(1.5*(x - 8))
      equations:
        - u_t = -v_xx/2 - (u^2 + v^2)*v
        - v_t = u_xx/2 + (u^2 + v^2)*u
      initial:
        u: left*cos(2*x) + right*cos(1.5*x)
        v: left*sin(2*x) - right*sin(1.5*x)
      boundary: periodic
      integrals: {power: u^2 + v^2}

  # A bump crosses 60 of its widths in five dimensions, and a curved flow shears it on the way.
  bump:
    problem:
      domain: {x: {size: 5, range: [-10, 10]}}
      time: 3
      definitions:
        flow: "[4 + sin(x[1]/2), cos(x[0]/3), 1 - x[3]/4, x[2]/4, sin((x[0] + x[2])/4)]"
      equations: u_t + dot(flow, grad(u)) = 0
      initial:
        u: exp(-norm(x - [-7, 0, -1, 1, 0])^2/(2*0.2^2))
      boundary: open
