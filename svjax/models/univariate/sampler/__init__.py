"""The samplers of one series: transport, Gibbs and NUTS."""
