"""What every model shares: its run, its results, forecasts, updates, backtests, storage and display."""
