# Problems in 5 to 16 dimensions, each with a closed form.
# docs/performance.md has the outcome.
runs:
  # Kramers' equation: two beams of particles slow down and spread in a gas.
  beams:
    problem:
      domain: {x: {size: 3, range: [-6, 6]}, v: {size: 3, range: [-5, 5]}}
      time: 2
      constants: {first: [2, 0, 1], second: [-1, 1.5, 0]}
      definitions:
        a: exp(-t)
        vv: 1 - 0.75*a^2
        xv: (1 - a)^2 + 0.25*a*(1 - a)
        xx: 0.5 + 0.25*(1 - a)^2 + 2*t - 3 + 4*a - a^2
        det2: xx*vv - xv^2
        one: vv*norm(x - first*(1 - a))^2 - 2*xv*dot(x - first*(1 - a), v - first*a) + xx*norm(v - first*a)^2
        two: vv*norm(x - second*(1 - a))^2 - 2*xv*dot(x - second*(1 - a), v - second*a) + xx*norm(v - second*a)^2
        density: (exp(-one/(2*det2)) + exp(-two/(2*det2)))/(2*(2*pi)^3*det2^1.5)
      equations: f_t + dot(v, grad(f, x)) = div(v*f, v) + laplace(f, v)
      initial: {f: density}
      boundary: open
      exact: {f: density}
      positive: true

  # A viscous front whose viscosity, two states and position are all uncertain.
  uncertain_front:
    problem:
      domain: {x: [-2, 4], nu: [0.1, 0.3], left: [0.8, 1.2], right: [-0.2, 0.2], place: [-0.3, 0.3]}
      time: 3
      definitions:
        front: (left + right)/2 - (left - right)/2*tanh((left - right)*(x - place - (left + right)*t/2)/(4*nu))
      equations: u_t + u*u_x = nu*u_xx
      initial: {u: front}
      boundary: open
      exact: {u: front}

  # The cost of steering 16 noisy coordinates that revert to zero. Cole and Hopf's transform solves it.
  steering:
    problem:
      domain: {x: {size: 16, range: [-1, 1]}}
      time: 1
      constants: {k: "linspace(0.2, 0.6, 16)"}
      definitions:
        cost: -log(1 + 0.8*prod(cos(k*x*exp(-t)))*exp(-sum(k^2)*(1 - exp(-2*t))/2))
      equations: u_t = laplace(u) - dot(x, grad(u)) - norm(grad(u))^2
      initial: {u: cost}
      boundary: open
      exact: {u: cost}

  # Eight particles in a well, all joined by springs, swing as a displaced ground state.
  oscillators:
    problem:
      domain: {q: {size: 8, range: [-6, 6]}}
      time: 2
      constants: {w: 1.5, shift: [1, 0, -0.5, 0, 0, 0.5, 0, 1]}
      definitions:
        centre: mean(shift)*cos(t) + (shift - mean(shift))*cos(w*t)
        momentum: -mean(shift)*sin(t) - w*(shift - mean(shift))*sin(w*t)
        y: q - centre
        state: exp(-(w*norm(y)^2 + 8*(1 - w)*mean(y)^2)/2 + i*(dot(momentum, q - centre/2) - (1 + 7*w)*t/2))
      equations: i*psi_t = -laplace(psi)/2 + (w^2*norm(q)^2 + 8*(1 - w^2)*mean(q)^2)/2*psi
      initial: {psi: state}
      complex: true
      boundary: {value: 0}
      exact: {psi: state}

  # A bistable reaction's front crosses a box of six dimensions along its diagonal.
  bistable:
    problem:
      domain: {x: {size: 6, range: [-1, 1]}}
      time: 1
      definitions:
        wave: 1/(1 + exp(2*(sum(x)/sqrt(6) - 0.4*t)))
      equations: u_t = 0.25*laplace(u) + 2*u*(1 - u)*(u - 0.1)
      initial: {u: wave}
      boundary: open
      exact: {u: wave}
