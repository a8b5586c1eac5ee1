"""The verbs: input checks, precision, threads, progress and pandas."""
