"""The version of svjax."""

__version__ = "0.1.0"
