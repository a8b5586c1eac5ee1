"""What the models of several series share: covariances, and the results that present them."""
