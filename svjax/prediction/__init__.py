"""What follows a fit, as arrays: filtering, forecasts, updates and the evidence."""
