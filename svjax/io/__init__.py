"""Read series and tables from files, and load the bundled examples."""
