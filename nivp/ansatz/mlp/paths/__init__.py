"""The MLP that samples where the equation's paths go, takes each step in u, and fits the result."""
