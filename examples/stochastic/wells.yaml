# Six particles in double wells, chained by springs. Their density grows 64 peaks.
#
# Check, from 200,000 simulated paths: the mean product of the first two positions.
#   solution.evaluate("integral(u*x[0]*x[1])/integral(u)", [0]*6) = 0.299 ± 0.004
runs:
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
