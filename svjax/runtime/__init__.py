"""Compiling and running: programs, chains, checkpoints, threads and progress. Nothing here knows a model."""
