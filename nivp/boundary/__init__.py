"""Boundary conditions for a network that has no basis to meet them: lifts and distance factors."""
