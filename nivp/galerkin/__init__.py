"""Neural IVP (Finzi et al. 2023), for any differentiable network."""
