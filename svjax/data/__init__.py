"""Turn a user's series, tables, regressors and parameters into checked arrays."""
