"""Count what a GPU must be told to do, from the text of a program that XLA has compiled for it."""

import re
from collections import defaultdict
from typing import NamedTuple

# The instructions that start a kernel or a copy on the device. A call of a library may start several.
_LAUNCHED = {"fusion", "custom-call", "copy", "sort"}
_HEAD = re.compile(r"(ENTRY )?%(\S+) .*\{$")
_OPERATION = re.compile(r" = .*?[\]})] ([a-z][a-z-]*)\(")
_CALLED = re.compile(r"(?:body|to_apply|(?:true|false)_computation)=%([\w.-]+)|branch_computations=\{(.*?)\}")
_TRIPS = re.compile(r'"known_trip_count":\{"n":"(\d+)"')


class Counts(NamedTuple):
    """What one call of a program takes.

    Attributes:
        launches: The kernels, library calls and copies. Of a branch, the arm with the most counts.
        decisions: The branches and the loops of unknown length, for which the host must read a value from the device.
        open_loops: Those loops alone. Each counts as one turn, so with any of them the counts are usually too low.
    """

    launches: int = 0
    decisions: int = 0
    open_loops: int = 0

    def plus(self, other, times=1):
        return Counts(*(own + times * more for own, more in zip(self, other, strict=True)))


def count(text):
    """The `Counts` of a compiled program, from its `as_text()`."""
    # XLA prints each computation before any that calls it.
    totals = defaultdict(Counts)
    for line in text.splitlines():
        if head := _HEAD.match(line):
            name = "ENTRY" if head[1] else head[2]
        elif line.startswith(" ") and (operation := _OPERATION.search(line)):
            totals[name] = totals[name].plus(_of_instruction(operation[1], line, totals))
    return totals["ENTRY"]


def _of_instruction(operation, line, totals):
    if operation not in ("while", "conditional", "call"):
        return Counts(launches=int(operation in _LAUNCHED))
    names = ", ".join(one or several for one, several in _CALLED.findall(line))
    inner = max(totals[name.lstrip("%")] for name in names.split(", "))
    if operation == "call":
        return inner
    if trips := _TRIPS.search(line):
        return Counts().plus(inner, int(trips[1]))
    return inner.plus(Counts(decisions=1, open_loops=int(operation == "while")))
