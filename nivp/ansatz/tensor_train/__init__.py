"""The tensor train: a basis for each axis, and coefficients of low rank.

From the equation to its operators: polynomials, separation, equation, operator, evaluation, system.
The bases: survey, reach, grid, resolution, data.
A step: stepper, and behind integrator the three methods lawson, implicit and projector_splitting.
After a step: adaptation of the ranks and bases, and the twin that estimates the error.
Reading a result: reading, measures, marginals, integration.
"""
