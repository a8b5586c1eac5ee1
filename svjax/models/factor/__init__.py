"""The factor model, whose series share a few factors with stochastic volatility. `model.py` has its equations.

In shapes, m counts the series, r the factors, T the dates, N the posterior draws and P the particles. A "term" is a
factor or a series' own (idiosyncratic) error. The series' own log variances are h, and those of the factors f are g.
"""
