"""The sampler of a vector autoregression with stochastic volatility."""
