"""The paths of an equation: its drift and noise, and how far they lead from the box."""
