"""Forecasts of one series or of a portfolio, as simulated paths, for every model."""
