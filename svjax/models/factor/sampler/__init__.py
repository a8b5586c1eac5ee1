"""The factor model's sampler, which integrates the factors out of each log variance's update."""
