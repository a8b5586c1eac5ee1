"""Forecasts of past dates from earlier data alone, and their scores."""
