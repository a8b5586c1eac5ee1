"""The factor model, whose series share a few factors with stochastic volatility."""
