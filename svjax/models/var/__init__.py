"""The vector autoregression with stochastic volatility. `model.py` states its equations.

In shapes, n counts the series, T the dates after the first `lags`, k the coefficients of one equation, N the posterior
draws and P the particles. B is the impact matrix, which turns the residuals into independent shocks. A "tightness" is a
hyperparameter that multiplies the prior variances of a group of coefficients.
"""
