# The least expected cost of steering dX = (A X + a) dt + dW/2, at the rate |X|² + |a|², with |X|²/2
# due at the end. The best control is a = -grad(V)/2, and the answer is at the first saved time.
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
