"""Likelihood maximisers. They take and return NumPy, and run inside the verbs' precision context."""
