"""The forms u(x; θ) that a solution can take, one folder each."""
