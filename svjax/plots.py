"""Plots of results. Each draws on the axes `ax` if given, and returns its figure."""

from svjax.results.plots import fan, filtering, overlay, priors, residuals, traces, violations, volatility

__all__ = ["fan", "filtering", "overlay", "priors", "residuals", "traces", "violations", "volatility"]
