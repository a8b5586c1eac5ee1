"""Describe the settings that differ from those of a checkpoint, and so keep a run from resuming."""

import json
from collections.abc import Mapping

from svjax.messages import Message, Option

_LONGEST_SHOWN = 60  # In characters of a setting's text.
_BOOLEANS = {"True": True, "False": False}


def _setting(name: str, text: str | None) -> Message:
    """Name one setting with its value, which is read back from its saved text. None stands for the default."""
    if not text:
        return Message("the default ", Option(name, ...))
    try:
        return Message(Option(name, _BOOLEANS[text] if text in _BOOLEANS else json.loads(text)))
    except ValueError:  # The text comes from a file, which may have been edited.
        return Message(Option(name, ...), text)


def _contrast(name: str, saved: str | None, given: str | None) -> Message:
    """Set the saved value of a setting against the given one, unless either is too long to show."""
    if max(len(saved or ""), len(given or "")) > _LONGEST_SHOWN:
        return Message("other ", Option(name, ...))
    return Message(_setting(name, saved), ", not ", _setting(name, given))


def differences(saved: Mapping[str, str] | None, given: Mapping[str, str]) -> Message:
    """Return a sentence on the settings that differ, with a space before it. It is empty if none is known to differ.

    Args:
        saved: The settings in the file, or None for an older file, which has only digests.
        given: The settings of this call. In both, each value is JSON text, "True" or "False", and a setting at its
            default is left out.

    >>> print(differences({"seed": "0"}, {"seed": "1", "leverage": "True"}).strip())
    It was made with seed=0, not seed=1; and with the default leverage=, not leverage=True.
    >>> differences({"fixed": '{"phi": 0.5}'}, {}).options[0]
    Option(name='fixed', value={'phi': 0.5})
    """
    if saved is None:
        return Message()
    names = [name for name in {**saved, **given} if saved.get(name) != given.get(name)]
    if not names:
        return Message()
    contrasts = [_contrast(name, saved.get(name), given.get(name)) for name in names]
    return Message(" It was made with ", Message("; and with ").join(contrasts), ".")
