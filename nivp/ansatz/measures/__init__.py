"""Integrals, marginals, moments and samples of a stored ansatz."""
