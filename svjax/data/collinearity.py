"""Find a column of a table that is a linear combination of others, even if the table has gaps."""

from collections.abc import Iterator

import numpy as np

from svjax.data.column_checks import FEWEST_OBSERVATIONS

# The search for a combination of two columns pairs each column with this many of its closest correlates.
_CLOSEST_PARTNERS = 20
# A column is an exact combination if the others leave less than this share of its standard deviation unexplained.
_EXACT = 1e-6


def overlap_correlations(values: np.ndarray) -> np.ndarray:
    """Return the correlations [m, m] of the columns of values [T, m], each over the dates that both columns have.

    A correlation is set to zero if the two columns share too few dates.
    """
    seen = (~np.isnan(values)).astype(float)
    z = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    count = np.maximum(seen.T @ seen, 1)
    sums = z.T @ seen
    products = z.T @ z - sums * sums.T / count
    squares = (z**2).T @ seen - sums**2 / count
    usable = (count >= FEWEST_OBSERVATIONS) & (np.minimum(squares, squares.T) > _EXACT)
    return np.where(usable, products / np.sqrt(np.where(usable, squares * squares.T, 1)), 0)


def _overlapping_groups(seen: np.ndarray) -> Iterator[list[int]]:
    """Yield groups of columns that share enough dates to rule out an exact combination by chance."""
    group: list[int] = []
    shared = np.ones(len(seen), bool)
    for column in np.argsort(-seen.sum(axis=0), kind="stable").tolist():
        if group and np.sum(shared & seen[:, column]) < len(group) + FEWEST_OBSERVATIONS:
            yield sorted(group)
            group = []
            shared = np.ones(len(seen), bool)
        group.append(column)
        shared &= seen[:, column]
    yield sorted(group)


def _combination_in_group(values: np.ndarray, group: list[int]) -> tuple[int, list[int]] | None:
    """Find a column of the group that is a combination of those before it, on the dates that all of them have."""
    columns = values[:, group]
    shared = columns[~np.isnan(columns).any(axis=1)]
    varies = np.ptp(shared, axis=0) > 0
    shared = shared[:, varies]
    positions = np.array(group)[varies]
    triangle = np.asarray(np.linalg.qr((shared - shared.mean(axis=0)) / shared.std(axis=0), mode="r"))
    explained = np.flatnonzero(np.abs(np.diag(triangle)) < _EXACT * np.sqrt(len(shared)))
    if not explained.size:
        return None
    first = explained[0]
    slopes = np.linalg.solve(triangle[:first, :first], triangle[:first, first])
    return positions[first], positions[:first][np.abs(slopes) > 100 * _EXACT].tolist()


def _combination_of_two(values: np.ndarray, correlations: np.ndarray) -> tuple[int, list[int]] | None:
    """Find a column that is a combination of two others, even among more series than dates.

    Two of any such three columns are closely correlated, so only close pairs are tried.
    """
    for first, row in enumerate(correlations):
        close = np.argsort(-np.abs(row))[1 : 1 + _CLOSEST_PARTNERS]
        shared = row[close, None]
        unexplained = 1 - row**2 - (correlations[close] - shared * row) ** 2 / np.maximum(1 - shared**2, _EXACT**2)
        unexplained[:, first] = 1
        unexplained[np.arange(len(close)), close] = 1
        for second, third in np.argwhere(np.abs(unexplained) < _EXACT**2):
            group = sorted([first, close[second], third])
            is_testable = np.sum(~np.isnan(values[:, group]).any(axis=1)) >= FEWEST_OBSERVATIONS
            if is_testable and (found := _combination_in_group(values, group)):
                return found
    return None


def redundant_column(values: np.ndarray) -> tuple[int, list[int]] | None:
    """Return the position of a column of values [T, m] that is a combination of others, and their positions."""
    correlations = overlap_correlations(values)
    pairs = np.argwhere(np.tril(correlations**2, -1) > 1 - _EXACT**2)
    if len(pairs):
        return pairs[0, 0], [pairs[0, 1]]
    for group in _overlapping_groups(~np.isnan(values)):
        if found := _combination_in_group(values, group):
            return found
    return _combination_of_two(values, correlations)
