"""The saved formats. docs/files.md describes them."""
