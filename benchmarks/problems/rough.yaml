# Problems with jumps, kinks and narrow features. Each has a closed form.
runs:
  # A spill a thousandth as long as the river, which drifts, spreads and decays.
  spill:
    problem:
      domain: {x: [0, 2000]}
      time: 3600
      constants: {v: 0.3, D: 2, k: 1e-4}
      equations: c_t + v*c_x = D*c_xx - k*c
      initial: {c: "where(299 < x < 301, 50, 0)"}
      exact: {c: "25*exp(-k*t)*(erf((x - 299 - v*t)/sqrt(4*D*t)) - erf((x - 301 - v*t)/sqrt(4*D*t)))"}
      boundary: open

  # A plucked string, whose kink travels undamped.
  string:
    problem:
      domain: {x: [0, 1]}
      time: 0.9
      definitions:
        ahead: mod(x + t + 1, 2) - 1
        behind: mod(x - t + 1, 2) - 1
      equations: u_tt = u_xx
      initial: {u: "min(x/0.3, (1 - x)/0.7)", u_t: 0}
      exact:
        u: (sign(ahead)*min(abs(ahead)/0.3, (1 - abs(ahead))/0.7) + sign(behind)*min(abs(behind)/0.3, (1 - abs(behind))/0.7))/2
      boundary: {value: 0}

  # A laser flashes on a small square of a plate, late in the run.
  flash:
    problem:
      domain: {x: [0, 1], y: [0, 1]}
      time: 1
      definitions: {s: "sqrt(0.004*max(t - 0.60005, 1e-12))"}
      equations: T_t = 0.001*laplace(T) + where(0.6 < t < 0.6001, 1e4, 0)*where(abs(x - 0.3) < 0.01, 1, 0)*where(abs(y - 0.6) < 0.02, 1, 0)
      initial: {T: 0}
      exact:
        T: where(t > 0.6001, 0.25, 0)*(erf((x - 0.29)/s) - erf((x - 0.31)/s))*(erf((y - 0.58)/s) - erf((y - 0.62)/s))
      boundary: {derivative: 0}

  # A steady narrow heater in four dimensions.
  heater:
    problem:
      domain: {x: {size: 4, range: [-1, 1]}}
      time: 0.02
      constants: {w: 0.05}
      definitions: {r2: sum((x - 0.1)^2) + 1e-8}
      equations: u_t = laplace(u) + exp(-sum((x - 0.1)^2)/w^2)
      initial: {u: 0}
      exact: {u: w^4/(4*r2)*(exp(-r2/(w^2 + 4*t)) - exp(-r2/w^2))}
      boundary: open

  # The chance that five drifting particles all end within a corridor.
  corridor:
    problem:
      domain: {x: {size: 5, range: [-1, 1]}}
      time: 0.5
      constants: {b: [0.4, -0.2, 0, 0.1, 0.3], s: [0.3, 0.4, 0.5, 0.2, 0.3]}
      definitions: {m: x + b*(0.5 - t), spread: s*sqrt(2*(0.5 - t))}
      equations: P_t + generator(P, b, s) = 0
      terminal: {P: "where(max(abs(x)) < 0.6, 1, 0)"}
      exact: {P: prod((erf((0.6 - m)/spread) + erf((0.6 + m)/spread))/2)}
      boundary: open
