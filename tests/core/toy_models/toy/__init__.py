"""A model of one series with two latent paths, whose posterior and forecasts have closed forms."""
