# A manufactured solution for each kind of side, in one and two dimensions. Each problem names its
# solution `s` and takes its source, start and sides from it, so the run is scored against the truth.
runs:
  value_1d:
    problem:
      domain: {x: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t) + x*exp(-t)
      equations: u_t - 0.2*u_xx = s_t - 0.2*s_xx
      initial: {u: s}
      boundary: {value: s}
      exact: {u: s}

  derivative_1d:
    problem:
      domain: {x: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t) + x*exp(-t)
      equations: u_t - 0.2*u_xx = s_t - 0.2*s_xx
      initial: {u: s}
      boundary:
        x-: {derivative: -s_x}
        x+: {derivative: s_x}
      exact: {u: s}

  robin_1d:
    problem:
      domain: {x: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t) + x*exp(-t)
      equations: u_t - 0.2*u_xx = s_t - 0.2*s_xx
      initial: {u: s}
      boundary:
        x-: {robin: {a: 2, b: 1, value: 2*s - s_x}}
        x+: {robin: {a: 2, b: 1, value: 2*s + s_x}}
      exact: {u: s}

  periodic_1d:
    problem:
      domain: {x: [0, 1]}
      time: 0.5
      definitions:
        s: exp(sin(2*pi*x - 2*t))
      equations: u_t - 0.2*u_xx = s_t - 0.2*s_xx
      initial: {u: s}
      boundary: periodic
      exact: {u: s}

  open_1d:
    problem:
      domain: {x: [-1, 1]}
      time: 0.5
      definitions:
        s: exp(-(x - 2*t)^2/(0.1 + 0.2*t))/sqrt(1 + 2*t)
      equations: u_t + 2*u_x = 0.05*u_xx
      initial: {u: s}
      boundary: open
      exact: {u: s}

  clamped_1d:
    problem:
      domain: {x: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t) + x*exp(-t)
      equations: u_t + 0.01*u_xxxx = s_t + 0.01*s_xxxx
      initial: {u: s}
      boundary:
        x-: {value: s, derivative: -s_x}
        x+: {value: s, derivative: s_x}
      exact: {u: s}

  wave_1d:
    problem:
      domain: {x: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x - 3*t) + cos(2*x + 2*t)
      equations: u_tt = u_xx
      initial: {u: s, u_t: s_t}
      boundary:
        x-: {value: s}
        x+: {derivative: s_x}
      exact: {u: s}

  value_2d:
    problem:
      domain: {x: [0, 1], y: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t)*cos(2*y - t) + x*y
      equations: u_t - 0.2*laplace(u) = s_t - 0.2*laplace(s)
      initial: {u: s}
      boundary: {value: s}
      exact: {u: s}

  derivative_2d:
    problem:
      domain: {x: [0, 1], y: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t)*cos(2*y - t) + x*y
      equations: u_t - 0.2*laplace(u) = s_t - 0.2*laplace(s)
      initial: {u: s}
      boundary:
        x-: {derivative: -s_x}
        x+: {derivative: s_x}
        y-: {derivative: -s_y}
        y+: {derivative: s_y}
      exact: {u: s}

  robin_2d:
    problem:
      domain: {x: [0, 1], y: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t)*cos(2*y - t) + x*y
      equations: u_t - 0.2*laplace(u) = s_t - 0.2*laplace(s)
      initial: {u: s}
      boundary:
        x-: {robin: {a: 2, b: 1, value: 2*s - s_x}}
        x+: {robin: {a: 2, b: 1, value: 2*s + s_x}}
        y-: {robin: {a: 2, b: 1, value: 2*s - s_y}}
        y+: {robin: {a: 2, b: 1, value: 2*s + s_y}}
      exact: {u: s}

  periodic_2d:
    problem:
      domain: {x: [0, 1], y: [0, 1]}
      time: 0.5
      definitions:
        s: exp(sin(2*pi*x - 2*t))*cos(2*pi*y + t)
      equations: u_t - 0.2*laplace(u) = s_t - 0.2*laplace(s)
      initial: {u: s}
      boundary: periodic
      exact: {u: s}

  open_2d:
    problem:
      domain: {x: [-1, 1], y: [-1, 1]}
      time: 0.5
      definitions:
        s: exp(-((x - 2*t)^2 + (y + t)^2)/(0.1 + 0.2*t))/(1 + 2*t)
      equations: u_t + 2*u_x - u_y = 0.05*laplace(u)
      initial: {u: s}
      boundary: open
      exact: {u: s}

  mixed_2d:
    problem:
      domain: {x: [0, 1], y: [0, 1]}
      time: 0.5
      definitions:
        s: sin(3*x + 2*t)*cos(2*y - t) + x*y
      equations: u_t - 0.2*(laplace(u) + u_xy) = s_t - 0.2*(laplace(s) + s_xy)
      initial: {u: s}
      boundary:
        x-: {value: s}
        x+: {derivative: s_x}
        y-: {robin: {a: 2, b: 1, value: 2*s - s_y}}
        y+: {value: s}
      exact: {u: s}
