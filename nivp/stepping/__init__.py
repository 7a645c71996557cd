"""Time stepping: the `Stepper` interface, step control, and Runge-Kutta methods."""
