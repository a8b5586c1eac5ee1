"""The stochastic volatility model of one series, which `svjax.Model` specifies.

The latent path is h, and the whole log variance g adds the effect of any regressors w to it. In shapes, T counts the
dates, N the posterior draws, P the particles, D the free parameters and G the points of a grid.
"""
