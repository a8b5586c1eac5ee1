"""The errors and warnings that svjax raises, and the checks of simple arguments."""

import inspect
import logging
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from numbers import Integral, Real
from typing import NamedTuple

from svjax.messages import Message, Option, Part

#: The opening words of the warning that a run gives when Ctrl-C has cut it short.
INTERRUPTED = "Sampling was interrupted"


class InputError(ValueError):
    """The data or an argument can't be used. The message names the cause and the remedy.

    Args:
        *parts: The pieces of the message, which are joined into one string.
    """

    def __init__(self, *parts: Part) -> None:
        super().__init__(Message(*parts))


def message_of(problem: BaseException) -> Message:
    """Return the text of an error or a warning as a `Message`, which keeps the options that it mentions."""
    return problem.args[0] if problem.args and isinstance(problem.args[0], Message) else Message(str(problem))


class SvjaxWarning(UserWarning):
    """The base class of every warning that svjax raises. Filter it to silence them all."""


class DataWarning(SvjaxWarning):
    """The data can be fitted, but they don't look like what the model describes."""


class ConvergenceWarning(SvjaxWarning):
    """A sampler, optimiser or filter has not reached an answer that can be trusted."""


class BoundaryWarning(SvjaxWarning):
    """An estimate lies on the edge of the parameter space, where the usual standard errors don't hold."""


class Caveat(NamedTuple):
    """A warning's class and text, which a result keeps. The text is a `Message` if it mentions an option."""

    kind: type[SvjaxWarning]
    message: str


def has_converged(caveats: Iterable[Caveat]) -> bool:
    """Return whether a result's warnings are free of any `ConvergenceWarning`."""
    return not any(caveat.kind is ConvergenceWarning for caveat in caveats)


def announce(caveats: Iterable[Caveat]) -> None:
    """Raise each caveat as a warning that points to the user's line, which is the first one outside svjax."""
    caller, level = inspect.currentframe(), 1
    while caller and caller.f_globals.get("__name__", "").partition(".")[0] in ("svjax", "functools"):
        caller, level = caller.f_back, level + 1
    for kind, message in caveats:
        warnings.warn(message, kind, stacklevel=level)


def note(*parts: Part) -> None:
    """Tell the user of a decision that svjax made for them.

    The logger "svjax" writes it, by default to standard error.
    """
    logging.getLogger("svjax").warning("Note: %s", Message(*parts))


def require_choice(name: str, value: object, choices: tuple[object, ...]) -> None:
    """Refuse an option that isn't one of the choices."""
    if not any(value is choice or (isinstance(value, type(choice)) and value == choice) for choice in choices):
        given = Message(Option(name, ...), repr(value))
        raise InputError(given, f" is not known. Choose from {', '.join(map(repr, choices))}.")


def require_count(name: str, value: object, least: int = 1) -> int:
    """Return a count as an int, and refuse one that isn't a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(Option(name), f" must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_options(options: Mapping[str, object], function: Callable[..., object], owner: Part) -> None:
    """Refuse any option that isn't an optional argument of the function. The message calls the function `owner`."""
    known = [name for name, p in inspect.signature(function).parameters.items() if p.default is not p.empty]
    if unknown := [name for name in options if name not in known]:
        raise InputError(Option(unknown[0], ...), " is no option of ", owner, f". It has {', '.join(known) or 'none'}.")


class DefaultCount(int):
    """A default value of an integer argument, which `is` can tell from the same number given by the user."""


def require_offset(offset: float | None) -> float | None:
    """Return the offset c of log(y^2 + c) as a float or None, and refuse one that is negative or not finite."""
    if offset is not None and not (isinstance(offset, Real) and 0 <= float(offset) < float("inf")):
        raise InputError(Option("offset"), f" must be zero or a positive number, not {offset!r}.")
    return None if offset is None else float(offset)


def either_spelling(annualise: float | bool | None, annualize: float | bool | None) -> float | bool | None:
    """Return whichever of `annualise` and `annualize` is given, and refuse both at once."""
    if annualise is not None and annualize is not None:
        raise InputError("annualise and annualize are one argument. Give only one of them.")
    return annualize if annualise is None else annualise


def label(index: Sequence[object], position: int) -> str:
    """Return how a message names the entry of an index at this position: by its date, or as "position 12"."""
    value = index[position]
    if isinstance(value, datetime):
        return str(value).removesuffix(" 00:00:00")
    return f"position {value}" if isinstance(value, Integral) else str(value)
