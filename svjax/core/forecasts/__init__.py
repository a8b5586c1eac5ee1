"""The distribution of the future, whatever the model."""
