# The least expected cost of steering a noisy linear system. It moves as dX = (A X + a) dt + dW/2,
# the cost runs at the rate |X|² + |a|², and |X|²/2 is due at the end. The best control is
# a = -grad(V)/2, and the answer is at the first saved time.
#
# Check, from Riccati's equation:
#   solution.evaluate("V", [0.5, 0.5, 0.5, 0.5]) = 0.91253 ± 0.0002
#   solution.evaluate("-V_x0/2", [0.5, 0.5, 0.5, 0.5]) = -0.28692 ± 0.0005
runs:
  regulator:
    problem:
      domain: {x: {size: 4, range: [-1, 1]}}
      time: 0.5
      constants:
        A: [[-1, 1, 0, 0], [0, -1, 1, 0], [0, 0, -1, 1], [0, 0, 0, -1]]
      equations: V_t + generator(V, A @ x, 0.5) + x @ x - norm(grad(V))^2/4 = 0
      terminal: {V: x @ x/2}
      boundary: open
