"""Convert an index and its labels to plain JSON values, and back again."""

import re
import warnings
from contextlib import suppress
from datetime import timedelta, timezone
from typing import Any

import numpy as np
import pandas as pd

# The names that versions of pandas have for each unit of a period.
_PERIOD_UNITS = [
    ("Y", "A", "YE"),
    ("Q", "QE"),
    ("M", "ME"),
    ("W",),
    ("B",),
    ("D", "d"),
    ("h", "H"),
    ("min", "T"),
    ("s", "S"),
    ("ms", "L"),
    ("us", "U"),
    ("ns", "N"),
]


def record_label(value: object) -> Any:
    """Return a name or a label as a JSON value. A tuple becomes a list, and what JSON can't hold becomes text."""
    if isinstance(value, tuple):
        return [record_label(part) for part in value]
    value = value.item() if isinstance(value, np.number | np.bool_) else value
    return value if value is None or isinstance(value, str | int | float) else str(value)


def restore_label(value: Any) -> Any:
    """Return the name or the label that `record_label` recorded."""
    return tuple(map(restore_label, value)) if isinstance(value, list) else value


def restore_names(recorded: list[Any], axis: list[Any]) -> pd.Index:
    """Return a table's columns, from their recorded labels and the recorded names of their levels."""
    names = list(map(restore_label, recorded))
    if len(axis) > 1:
        return pd.MultiIndex.from_tuples(names, names=list(map(restore_label, axis)))
    is_mixed = len(set(map(type, names))) > 1  # Beside a float, the name 1 would become 1.0.
    return pd.Index(names, object if is_mixed else None, name=restore_label(axis[0]), tupleize_cols=False)


def _zone(index: pd.DatetimeIndex) -> str | float | None:
    """Return the name of the index's time zone, or for a zone without a name its last offset in seconds."""
    if index.tz is None:
        return None
    name = getattr(index.tz, "key", None) or getattr(index.tz, "zone", None)
    return name or index[-1].utcoffset().total_seconds()


def record_index(index: pd.Index) -> tuple[dict[str, Any], np.ndarray | None]:
    """Return an index's description as JSON values, and its numbers [T] if it has any."""
    name = {"name": record_label(index.name)}
    if isinstance(index, pd.RangeIndex):
        return name | {"kind": "range", "range": [index.start, index.stop, index.step]}, None
    if isinstance(index, pd.DatetimeIndex):
        return name | {"kind": "dates", "unit": index.unit, "zone": _zone(index), "freq": _alias(index)}, index.asi8
    if isinstance(index, pd.PeriodIndex):
        return name | {"kind": "periods", "freq": index.freqstr, "first": str(index[0].start_time)}, index.asi8
    if isinstance(index, pd.MultiIndex):
        levels = [record_index(index.get_level_values(j)) for j in range(index.nlevels)]
        listed = [[level, None if numbers is None else numbers.tolist()] for level, numbers in levels]
        return {"kind": "levels", "levels": listed}, None
    if index.to_numpy().dtype.kind in "iuf":
        return name | {"kind": "numbers"}, index.to_numpy()
    return name | {"kind": "labels", "labels": [record_label(value) for value in index]}, None


def _alias(index: pd.DatetimeIndex) -> str | None:
    """Return the frequency's name, unless it has a calendar of its own that the name wouldn't bring back."""
    if index.freq is None:
        return None
    try:
        return index.freqstr if pd.tseries.frequencies.to_offset(index.freqstr) == index.freq else None
    except ValueError:
        return None


def _dates(record: dict[str, Any], numbers: Any) -> pd.DatetimeIndex:
    """Restore an index of dates, with its time zone and, if pandas knows it, its frequency."""
    index = pd.DatetimeIndex(np.array(numbers, np.int64).view(f"M8[{record['unit']}]"))
    zone = record["zone"]
    if zone is not None:
        index = index.tz_localize("UTC").tz_convert(
            zone if isinstance(zone, str) else timezone(timedelta(seconds=zone))
        )
    with suppress(ValueError):  # Versions of pandas name frequencies differently. The dates matter more.
        index = pd.DatetimeIndex(index, freq=record["freq"])
    return index


def _periods(record: dict[str, Any], ordinals: Any) -> pd.PeriodIndex:
    """Restore an index of periods.

    Versions of pandas name frequencies differently, so the unit's other names are tried, and checked by the first date.
    """
    count, unit, anchor = re.fullmatch(r"(\d*)([^-]*)(.*)", record["freq"]).groups()  # type: ignore[union-attr]
    known = [names for names in _PERIOD_UNITS if unit in names] or (_PERIOD_UNITS if "first" in record else [])
    for name in (unit, *(name for names in known for name in names)):
        with suppress(ValueError, OverflowError), warnings.catch_warnings(action="ignore"):
            index = pd.PeriodIndex.from_ordinals(ordinals, freq=count + name + anchor)
            if str(index[0].start_time) == record.get("first", str(index[0].start_time)):
                return index
    raise ValueError(f"pandas knows no frequency {record['freq']!r}")


def restore_index(record: dict[str, Any], numbers: Any) -> pd.Index:
    """Return the index whose description and numbers `record_index` gave."""
    kind = record["kind"]
    if kind == "levels":
        return pd.MultiIndex.from_arrays([restore_index(*level) for level in record["levels"]])
    if kind == "range":
        index = pd.RangeIndex(*record["range"])
    elif kind == "dates":
        index = _dates(record, numbers)
    elif kind == "periods":
        index = _periods(record, numbers)
    elif kind == "numbers":
        index = pd.Index(numbers)
    else:
        index = pd.Index(list(map(restore_label, record["labels"])), tupleize_cols=False)
    return index.rename(restore_label(record["name"]))
