"""The check along paths: a measurement of a solution's error that shares nothing with the solver.

Let v(x, t) be any smooth function that equals the computed solution at the end T, and
r = F(v) − v_t its residual. To first order the error e = u − v obeys the linearised equation with
the source r, so by the Feynman-Kac formula

    e(x, T) = E[ W(0) (u − v)(X(0), 0) + ∫ W(t) r(X(t), t) dt ],    W(t) = exp ∫ₜᵀ c ds,

over the paths X that run back from x. The variance is of the size of the residual and not of the
solution. Here v interpolates some of the solver's states in time. The formula holds for any v, so
the error of that interpolation adds noise but no bias.

`interpolant` gives v, `walk` the paths, `residual` the sum along each, and `estimate` e's norm.
"""
