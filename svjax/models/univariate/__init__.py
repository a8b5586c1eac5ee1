"""The stochastic volatility model of one series."""
