"""Compiling and running programs. Nothing here knows a model."""
