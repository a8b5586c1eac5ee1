"""The version of svjax."""

__version__ = "0.3.0"
