"""Functions of one axis, and how they meet its boundary conditions."""
