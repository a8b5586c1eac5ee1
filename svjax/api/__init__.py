"""The public functions that each do a whole job, such as `sample` and `backtest`. The manual calls them verbs."""
