"""The transport moves of one log variance and its parameters, and their tuning. Every model's sampler uses them.

A quadratic in h[t], called a site, approximates each date's log density. With the AR(1) prior the sites give the path a
Gaussian law for any parameters, and z is the path whitened by that law. In the exact posterior z is almost standard
normal and almost independent of the parameters. So a Hamiltonian move nearly draws z afresh, and the parameters can
take long steps while z is held fixed. The sites only choose the coordinates: every move is exact.

The sites are fitted around the "guide", which is an approximate posterior mean and variance of each h[t]. The data are
"fresh" if they change in every sweep, as the residuals of a larger model do.

The modules build on each other in this order:

- `moves` has the two moves, for any posterior in whitened coordinates. A `Schedule` has one model's settings for them.
- `tuning` has what the warm-up learns.
- `fresh` updates a log variance whose data change in every sweep. A model gives it a prior and a likelihood.
- `residuals` has that prior and likelihood for plain residuals, which are a VAR's shocks or a user's own.
- `block` makes this public as `svjax.samplers.volatility`, with a move of the `level` and the t errors' `roots`.
"""
