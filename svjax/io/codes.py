"""Find numbers that stand for a missing value, such as -99.99."""

import re

import numpy as np

_SAYS_MISSING = re.compile(
    r"missing|\bn/?an?\b|unavailable|not available|no.?data|fill.?value|fehlend|fehlwert|manquant|faltante|mancant",
    re.IGNORECASE,
)
# A code in a sentence about missing values is negative or made of nines. Other numbers there are years or counts.
_STATED = re.compile(
    r"(?<![\w.])(?:[-\u2212]\d+(?:[.,]\d+)?(?:e[-+]?\d+)?|9{2,}[.,]9+|9{3,}(?:\.0+)?)(?![.,]?\d|\w)", re.I
)
_NINES = np.array([float(f"{'9' * whole}.{'9' * part}") for whole in range(2, 10) for part in range(5)])
_WRITTEN_CODES = np.concatenate([_NINES, -_NINES, [-66, -77, -88, -777, -888, -7777, -8888]])
# Stata keeps numbers in single precision.
_USUAL_CODES = np.union1d(_WRITTEN_CODES, _WRITTEN_CODES[abs(_WRITTEN_CODES) < 1e5].astype("f4"))
# A negative or a positive code lies at least this many standard deviations from the other values.
_NEGATIVE_GAP = 3
_POSITIVE_GAP = 10


def stated_codes(lines: list[str]) -> list[float]:
    """Return the codes that a title or a footer gives for missing values. A sentence may run on to the next line."""
    found = []
    for line, following in zip(lines, [*lines[1:], ""], strict=False):
        for sentence in filter(_SAYS_MISSING.search, re.split(r"\.\s", line)):
            unfinished = line.endswith(sentence) and re.search(r"(?:\b(?:by|as|or|and|with|are|is)|[:=])$", sentence)
            found += _STATED.findall(f"{sentence} {following}" if unfinished else sentence)
    return [float(code.replace(",", ".").replace("\u2212", "-")) for code in dict.fromkeys(found)]


def suspect_codes(values: np.ndarray) -> list[float]:
    """Return the values that look like codes for a missing value, and lie far from all the others."""
    coded = np.isin(values, _USUAL_CODES)
    rest = values[~coded & ~np.isnan(values)]

    def is_far(code: float) -> bool:
        if len(rest) < 2:
            return code < 0
        gap = np.abs(rest - code).min()
        least_gap = (_NEGATIVE_GAP if code < 0 else _POSITIVE_GAP) * rest.std()
        return bool(code < 0 < rest.min() or gap > least_gap > 0)

    with np.errstate(over="ignore", invalid="ignore"):
        return [code for code in np.unique(values[coded]).tolist() if is_far(code)]
