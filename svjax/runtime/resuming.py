"""Say which settings keep a run from resuming."""

from collections.abc import Mapping

_LONGEST_SHOWN = 60


def differences(saved: Mapping[str, str] | None, given: Mapping[str, str]) -> str:
    """A sentence on the settings that differ, or "" if none is known to. One at its default is in neither."""
    if saved is None:  # An older file has only digests.
        return ""

    def contrast(name: str) -> str:
        values = saved.get(name), given.get(name)
        if max(len(value or "") for value in values) > _LONGEST_SHOWN:
            return f"other {name}="
        return ", not ".join(f"{name}={value}" if value else f"the default {name}=" for value in values)

    found = [contrast(name) for name in {**saved, **given} if saved.get(name) != given.get(name)]
    return f" It was made with {'; and with '.join(found)}." if found else ""
