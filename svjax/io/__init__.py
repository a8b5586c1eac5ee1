"""Tables in, and the bundled examples."""
