"""Fitting and moving the frame network."""
