# A cold rod with one end suddenly held at 100. The start contradicts that end, and the run says so.
#
# Check, from its Fourier series:
#   solution.evaluate("u", 0.5) = 26.2756 ± 0.005
runs:
  rod:
    problem:
      domain: {x: [0, 1]}
      time: 0.1
      equations: u_t = u_xx
      initial: {u: 0}
      boundary:
        x-: {value: 100}
        x+: {value: 0}
