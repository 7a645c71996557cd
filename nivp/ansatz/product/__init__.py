"""Fitting and moving the product network."""
