"""The moves of one log variance and its parameters, and their tuning."""
