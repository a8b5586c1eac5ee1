"""The vector autoregression with stochastic volatility."""
