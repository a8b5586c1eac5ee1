"""Turn a user's table into a checked panel."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from svjax.data.checks import FEWEST_OBSERVATIONS, OUTLIER_REMEDY, far_outlier, has_far_mean, require_safe_size
from svjax.data.containers import Numbers
from svjax.data.panel import Panel
from svjax.data.regressors import as_regressors, time_of
from svjax.data.tables import Table, as_table, listing
from svjax.data.time_index import TimeIndex
from svjax.data.zeros import CHOICES, ZeroRule, choose_rule
from svjax.errors import Caveat, DataWarning, InputError, require_choice
from svjax.io.returns import looks_like_prices
from svjax.volatility.base import JointModel

_PARTNERS = 20
_EXACT = 1e-6  # The share of a series' sd below which the others explain all of it.


def overlap_correlations(values: np.ndarray) -> np.ndarray:
    """The correlations [m, m] of the columns, each over the dates that both have. It is zero if those are few."""
    seen = (~np.isnan(values)).astype(float)
    z = np.nan_to_num((values - np.nanmean(values, axis=0)) / np.nanstd(values, axis=0))
    count, sums = np.maximum(seen.T @ seen, 1), z.T @ seen
    products, squares = z.T @ z - sums * sums.T / count, (z**2).T @ seen - sums**2 / count
    usable = (count >= FEWEST_OBSERVATIONS) & (np.minimum(squares, squares.T) > _EXACT)
    return np.where(usable, products / np.sqrt(np.where(usable, squares * squares.T, 1)), 0)


def _groups(seen: np.ndarray) -> Iterator[list[int]]:
    """Groups of columns that share enough dates for a combination among them to be no chance."""
    group: list[int] = []
    shared = np.ones(len(seen), bool)
    for column in np.argsort(-seen.sum(axis=0), kind="stable").tolist():
        if group and np.sum(shared & seen[:, column]) < len(group) + FEWEST_OBSERVATIONS:
            yield sorted(group)
            group, shared = [], np.ones(len(seen), bool)
        group, shared = [*group, column], shared & seen[:, column]
    yield sorted(group)


def _in_a_plane(correlations: np.ndarray) -> tuple[int, list[int]] | None:
    """A column that is a combination of two others, even among more series than dates. Two of the three are close."""
    for first, row in enumerate(correlations):
        close = np.argsort(-np.abs(row))[1 : 1 + _PARTNERS]
        shared = row[close, None]
        left = 1 - row**2 - (correlations[close] - shared * row) ** 2 / np.maximum(1 - shared**2, _EXACT**2)
        left[:, first] = left[np.arange(len(close)), close] = 1
        for second, third in np.argwhere(np.abs(left) < _EXACT**2)[:1]:
            *others, last = sorted([first, close[second], third])
            return last, others
    return None


def _redundant(values: np.ndarray) -> tuple[int, list[int]] | None:
    """A column that is a combination of others, and those others."""
    correlations = overlap_correlations(values)
    if len(pairs := np.argwhere(np.tril(correlations**2, -1) > 1 - _EXACT**2)):
        return pairs[0, 0], [pairs[0, 1]]
    for group in _groups(~np.isnan(values)):
        shared = (part := values[:, group])[~np.isnan(part).any(axis=1)]
        shared, kept = shared[:, varies := np.ptp(shared, axis=0) > 0], np.array(group)[varies]
        triangle = np.asarray(np.linalg.qr((shared - shared.mean(axis=0)) / shared.std(axis=0), mode="r"))
        for place in np.flatnonzero(np.abs(np.diag(triangle)) < _EXACT * np.sqrt(len(shared)))[:1]:
            slopes = np.linalg.solve(triangle[:place, :place], triangle[:place, place])
            return kept[place], kept[:place][np.abs(slopes) > 100 * _EXACT].tolist()
    return _in_a_plane(correlations)


def require_estimable(panel: Panel) -> None:
    """Refuse a column that is empty, short, constant, or a combination of others."""
    values, names = panel.values, panel.names
    counts = np.sum(~np.isnan(values), axis=0)
    if (counts == 0).any():
        raise InputError(f"y has no values for {listing(names[counts == 0])}. Drop each such column.")
    if (short := counts < FEWEST_OBSERVATIONS).any():
        raise InputError(
            f"y has too few observations of {listing(names[short])}: each series needs {FEWEST_OBSERVATIONS}. Use more "
            "dates, or drop each such column."
        )
    largest = np.nanmax(np.abs(values), axis=0)
    if (flat := np.nanmax(values, axis=0) - np.nanmin(values, axis=0) <= 1e-12 * largest).any():
        raise InputError(f"y is constant in {listing(names[flat])}, which leaves no volatility. Drop each such column.")
    for name, size in zip(names, largest, strict=True):
        require_safe_size(size, f"the series {name!r}")
    if found := _redundant(values):
        relation = "repeats" if len(found[1]) == 1 else "is a combination of"
        raise InputError(
            f"The column {names[found[0]]} {relation} {listing(names[found[1]])}, so their covariance is singular. "
            "Drop one of these columns."
        )


def as_panel(y: Table, model: JointModel, x: Numbers | None = None) -> tuple[Panel, list[Caveat]]:
    """The table with its dates checked and its values as they are."""
    table = as_table(y)
    if table.shape[1] < 2:
        raise InputError(
            f"A {type(model).__name__} needs a table with a column for each of several series, but y is one series. "
            "Pass the table, as svjax.read_table gives it, or use svjax.sample(y, svjax.Model())."
        )
    caveats = TimeIndex(table.index).check()
    regressors = as_regressors(x, table.index, isinstance(y, pd.DataFrame) or time_of(table) is not None)
    return Panel(model, table, regressors, (ZeroRule(),) * table.shape[1]), caveats


def _about(names: Sequence[object], message: str) -> list[Caveat]:
    return [Caveat(DataWarning, message.replace("{}", listing(names)))] * bool(names)


def as_returns(panel: Panel, zeros: str, has_mean: bool, has_tails: bool) -> tuple[Panel, list[Caveat]]:
    """The panel with a rule for each series' zeros, and a caveat for each way in which columns aren't like returns."""
    require_choice("zeros", zeros, CHOICES)
    require_estimable(panel)
    rules = {name: choose_rule(column.to_numpy(), zeros) for name, column in panel.y.items()}
    many = [name if zeros == "exact" else f"{name} ({rule.kind})" for name, (rule, doubt) in rules.items() if doubt]
    treated = (
        'which can drag sigma far too high. Use zeros="missing" or zeros="rounded".'
        if zeros == "exact"
        else "too many to take at face value, so they were treated as shown. To choose, set zeros= (--zeros) to "
        '"missing" for days without trade, "rounded" for coarse prices, or "exact".'
    )
    caveats = _about(many, "Many returns are zero in {}, " + treated)
    panel = replace(panel, zeros=tuple(rule for rule, _ in rules.values()))
    if any(rule.kind == "missing" for rule in panel.zeros):
        require_estimable(panel)
    columns = {name: y[~np.isnan(y)] for name, y in zip(panel.names, panel.values.T, strict=True)}
    prices = [name for name, y in columns.items() if looks_like_prices(y)]
    shifted = [name for name, y in columns.items() if not has_mean and name not in prices and has_far_mean(y)]
    outliers = [
        f"{name} at {panel.time.name(found[0])} ({found[1]:.0f} sd)"
        for name, y in zip(panel.names, panel.values.T, strict=True)
        if not has_tails and (found := far_outlier(y - np.nanmean(y) * has_mean))
    ]
    caveats += _about(outliers, "One value lies far out in {}. " + OUTLIER_REMEDY)
    caveats += _about(
        prices,
        "y looks like prices in {}: it drifts slowly. The model needs returns. Use read_table(..., prices=True) or "
        "--prices, or take np.log(y).diff().",
    )
    return panel, caveats + _about(
        shifted,
        "The mean is far from zero in {}, and will be mistaken for volatility. Subtract it (y - y.mean() or --demean) "
        "or fit it (constant=True or --constant).",
    )
