"""Limits on the length of the data and on a call's memory, which are checked before any work starts."""

import os

from svjax.errors import InputError
from svjax.messages import Part

LONGEST_SERIES = 10**7
_DEFAULT_GIGABYTES = 16.0


def require_length(length: int) -> None:
    """Refuse a series of more than `LONGEST_SERIES` dates."""
    if length > LONGEST_SERIES:
        raise InputError(f"{length:,} dates are over the limit of {LONGEST_SERIES:,}. Split or aggregate the series.")


def memory_limit() -> float:
    """Return the most memory that a request may need, in bytes. $SVJAX_MAX_GB sets it in gigabytes."""
    try:
        return 1e9 * float(os.environ.get("SVJAX_MAX_GB", _DEFAULT_GIGABYTES))
    except ValueError:
        raise InputError(f"SVJAX_MAX_GB must be a number, not {os.environ['SVJAX_MAX_GB']!r}.") from None


def require_memory(size: float, request: str, remedy: Part) -> None:
    """Refuse a request that needs `size` bytes, if that is over the limit. The message suggests the `remedy`."""
    if size > (limit := memory_limit()):
        raise InputError(
            f"{request} would need about {size / 1e9:,.0f} GB of memory, over the limit of {limit / 1e9:g} GB. ",
            remedy,
            ", or raise SVJAX_MAX_GB.",
        )
