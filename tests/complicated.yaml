# Problems with closed forms, which finite differences and each ansatz that can are tested on.

# The drift follows the mean, which moves at unit speed. The integrals end with the box.
mean_field:
  domain: {x: [-4, 5]}
  time: 0.5
  equations: p_t = ((x - integral(x*p)/integral(p) - 1)*p)_x + 0.25*p_xx
  initial: exp(-2*x^2)
  exact: exp(-2*(x - t)^2)
  boundary: open

# phi is w, under every kind of condition.
screened:
  domain: {x: [0, 1], y: [0, 1]}
  time: 0.1
  definitions: {s: exp(-t)*(cos(x + y) + x*y), w: exp(x - t)*sin(2*y + 1)}
  equations:
    - u_t = 0.01*laplace(u - s) - (phi - w)_x - (phi - w) + s_t
    - laplace(phi) - phi = u - s + laplace(w) - w
  initial: {u: s}
  exact: {u: s}
  boundary:
    u: {value: s}
    phi:
      x-: {value: w}
      x+: {derivative: w_x}
      y-: {robin: {a: 1, b: 2, value: w - 2*w_y}}
      y+: {value: w}

# phi is w, with the mean of the density dropped.
kinetic:
  domain: {x: [0, 2*pi], v: [-1, 1]}
  time: 0.5
  definitions: {s: 1 + exp(-t)*cos(x)*(1 + v^2), w: -8/3*exp(-t)*cos(x)}
  equations:
    - f_t = v*phi_x + diff(integral(f, v), x) + s_t + (1 - v)*w_x
    - laplace(phi, x) = integral(f, v)
  initial: {f: s}
  exact: {f: s}
  boundary: {x: periodic}

radiating:
  domain: {x: [0, 1], y: [0, 1]}
  time: 0.2
  definitions: {s: 2 + exp(-t)*cos(x + y)}
  equations: u_t = 0.5*laplace(u)
  initial: s
  exact: s
  boundary:
    x+: {derivative: s_x + (s^4 - u^4)/20}
    y-: {robin: {a: 1 + x, b: 1 + t, value: (1 + x)*s - (1 + t)*s_y}}
    all: {value: s}

# A pulse leaves through a face that absorbs it.
absorbing:
  domain: {x: [0, 1]}
  time: 0.6
  definitions: {s: exp(-100*(x - t - 0.5)^2)}
  equations: u_tt = u_xx
  initial: {u: s, u_t: s_t}
  exact: {u: s}
  boundary: {derivative: -u_t}

# Oxygen is consumed where there is any, so its front recedes at unit speed.
receding:
  domain: {x: [0, 1]}
  time: 0.4
  definitions: {d: "max(0.8 - t - x, 0)", s: d - 1 + exp(-d)}
  equations: u_t = u_xx - 1
  initial: s
  exact: s
  boundary: {value: s}
  bounds: {u: {min: 0}}
