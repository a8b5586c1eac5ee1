"""Many series, each fitted on its own."""
