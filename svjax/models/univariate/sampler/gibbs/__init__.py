"""The Gibbs sampler: one file for each block of the sweep, joined in `sampler`."""
