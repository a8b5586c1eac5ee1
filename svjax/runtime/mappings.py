"""Linux's limit on the memory mappings of a process, at which XLA aborts.

A compiled sampler takes up to 2,000 mappings, and the limit is usually 65,530. A process that fits models of many
shapes would reach it if it never let a program go.
"""

from pathlib import Path

_IN_USE = Path("/proc/self/maps")
_LIMIT = Path("/proc/sys/vm/max_map_count")
#: The share of the limit beyond which loaded programs are let go.
CROWDED_SHARE = 0.6


def are_crowded() -> bool:
    """Say whether this process nears the limit. A system that doesn't report one never does."""
    try:
        return _IN_USE.read_bytes().count(b"\n") > CROWDED_SHARE * int(_LIMIT.read_bytes())
    except (OSError, ValueError):
        return False
