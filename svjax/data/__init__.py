"""A user's data made into checked arrays: the time index, zeros and regressors."""
