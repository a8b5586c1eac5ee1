"""Plots. Each draws on the axes `ax` if given, and returns its figure. Names from the data are never read as TeX."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates as date_ticks
from matplotlib.figure import Figure
from scipy.special import ndtri

from svjax.errors import InputError, require_choice, require_count
from svjax.model.priors import as_density, bounds, log_mass
from svjax.results.backtest import Backtest
from svjax.results.base import Result
from svjax.results.forecast import Forecast
from svjax.results.posterior import Posterior
from svjax.results.residual_tests import autocorrelations
from svjax.runtime.backend import precision
from svjax.runtime.programs import program

_BLUE, _RED, _GREY = "#1f5fa8", "#c8402f", "#9aa0a6"
_MOST_COLUMNS = 1500


def _axes(ax: Any, rows: int = 1, columns: int = 1, height: float = 3.6, count: int | None = None) -> Any:
    """The figure and a flat array of axes: the user's, or new ones."""
    count = count or rows * columns
    if ax is None:
        from matplotlib import pyplot

        ax = pyplot.figure(layout="constrained")
    if isinstance(ax, Figure):
        ax.set_size_inches(9, rows * height)
        ax = [ax.add_subplot(rows, columns, place + 1) for place in range(count)]
        for axes in ax:
            axes.spines[["top", "right"]].set_visible(False)
    found = np.ravel(ax)
    if len(found) < count:
        raise InputError(f"This plot needs {count} axes, but got {len(found)}.")
    return found[0].get_figure(root=True), found[:count]


def _time(axes: Any, index: pd.Index) -> np.ndarray:
    """The horizontal positions of an index, with ticks to suit."""
    index = index.to_timestamp() if isinstance(index, pd.PeriodIndex) else index
    if not isinstance(index, pd.DatetimeIndex):
        return index.to_numpy() if index.dtype.kind in "iuf" else np.arange(len(index))
    axes.xaxis.set_major_locator(locator := date_ticks.AutoDateLocator())
    axes.xaxis.set_major_formatter(date_ticks.ConciseDateFormatter(locator))
    return index.tz_localize(None).to_numpy()


def _finish(axes: Any, title: str, name: Any = None, legend: Mapping[str, Any] | None = None) -> None:
    axes.set_title(title if name is None else f"{name}: {title}", loc="left", parse_math=False)
    if legend:
        for text in axes.legend(legend.values(), legend.keys(), frameon=False, ncols=3, loc="best").get_texts():
            text.set_parse_math(False)


def _require_posterior(result: Any) -> Posterior:
    if not isinstance(result, Posterior):
        raise InputError("This plot shows draws, and an estimate has none. Use svjax.sample.")
    return result


def _absolute_returns(axes: Any, result: Result, top: float) -> dict[str, Any]:
    size = result.residuals("raw").abs()
    dots = axes.plot(
        _time(axes, size.index), size.to_numpy(), ".", color=_GREY, markersize=2, rasterized=True, zorder=0
    )
    # One crash day shouldn't flatten the rest.
    axes.set_ylim(0, 1.15 * max(top, min(size.max(), 1.5 * top)))
    axes.margins(x=0)
    return {"absolute return": dots[0]}


def volatility(result: Result, ax: Any = None, *, level: float = 0.95) -> Figure:
    """The median volatility and its band, over the absolute returns."""
    figure, (axes,) = _axes(ax)
    table, time = result.volatility(level), _time(axes, result.y.index)
    legend = _absolute_returns(axes, result, table["upper"].max())
    legend["volatility"] = axes.plot(time, table["median"].to_numpy(), color=_BLUE, linewidth=1)[0]
    legend[f"{100 * level:g}% band"] = axes.fill_between(
        time, table["lower"], table["upper"], color=_BLUE, alpha=0.3, lw=0
    )
    _finish(axes, "volatility", result.y.name, legend)
    return figure


def overlay(results: Mapping[Any, Result], ax: Any = None) -> Figure:
    """The median volatility of several fits, by name, over the first one's absolute returns."""
    if not isinstance(results, Mapping) or not results:
        raise InputError('overlay needs results by name, such as {"exact": a, "qmle": b}.')
    figure, (axes,) = _axes(ax)
    lines = {str(name): result.volatility()["median"] for name, result in results.items()}
    first = next(iter(results.values()))
    legend = _absolute_returns(axes, first, max(line.max() for line in lines.values()))
    legend |= {
        name: axes.plot(_time(axes, line.index), line.to_numpy(), linewidth=1.1)[0] for name, line in lines.items()
    }
    _finish(axes, "volatility", first.y.name, legend)
    return figure


def _free(posterior: Posterior) -> dict[str, Any]:
    if free := posterior._free_priors():
        return free
    raise InputError("Every parameter is fixed, so there are no draws to plot.")


def traces(result: Result, ax: Any = None) -> Figure:
    """Each free parameter's draws, chain by chain. It takes one axes for each."""
    posterior = _require_posterior(result)
    names = list(_free(posterior))
    figure, panels = _axes(ax, len(names), height=1.5)
    for axes, name in zip(panels, names, strict=True):
        axes.plot(posterior.draws[name].T, linewidth=0.4, alpha=0.7, rasterized=True)
        axes.margins(x=0)
        _finish(axes, name)
    panels[-1].set_xlabel("draw")
    return figure


@program(effort="none")
def _log_density(density: Any, points: np.ndarray) -> Any:
    return density.log_prob(points)


def priors(result: Result, ax: Any = None) -> Figure:
    """Each free parameter's posterior against its prior. It takes one axes for each."""
    posterior = _require_posterior(result)
    free = _free(posterior)
    figure, panels = _axes(ax, -(-len(free) // 3), min(3, len(free)), height=2.6, count=len(free))
    for axes, (name, prior) in zip(panels, free.items(), strict=True):
        draws, ends = posterior.draws[name].ravel(), bounds(name, prior)
        low, high = np.quantile(draws, [0.002, 0.998])
        bars = axes.hist(draws, bins=40, range=(low, high), density=True, color=_BLUE, alpha=0.6)[2]
        points = np.linspace(max(low - (high - low) / 4, ends[0]), min(high + (high - low) / 4, ends[1]), 202)[1:-1]
        with precision():
            try:
                height = np.exp(np.asarray(_log_density(as_density(prior), points)) - log_mass(name, prior))
            except InputError:  # The prior is improper, or wasn't saved.
                height = np.full_like(points, np.nan)
        axes.set_ylim(0, 1.35 * max(bar.get_height() for bar in bars))
        legend = {"posterior": bars[0], "prior": axes.plot(points, height, color=_RED)[0]}
        axes.set_yticks([])
        _finish(axes, name, legend=legend if axes is panels[0] else None)
    return figure


def fan(forecast: Forecast, ax: Any = None, *, kind: str = "volatility", history: int | None = None) -> Figure:
    """The forecast's 50%, 80% and 95% bands, after the last `history` dates.

    Args:
        kind: "volatility", "returns" or "cumulative".
    """
    require_choice("kind", kind, ("volatility", "returns", "cumulative"))
    figure, (axes,) = _axes(ax)
    result, horizon = forecast._source, len(forecast.index)
    history = max(20, 3 * horizon) if history is None else require_count("history", history)
    past = (result.volatility()["median"] if kind == "volatility" else result.y).iloc[-history:]
    past = past.cumsum() - past.sum() if kind == "cumulative" else past
    joined = (
        pd.RangeIndex(1 - len(past), horizon + 1)
        if forecast.index.name == "step"
        else past.index.append(forecast.index)
    )
    time = _time(axes, joined)
    axes.plot(time[:-horizon], past.to_numpy(), color="#444444", linewidth=1)
    legend = {}
    for level, alpha in ((0.95, 0.18), (0.8, 0.32), (0.5, 0.55)):
        table = (
            forecast.volatility(level)
            if kind == "volatility"
            else forecast.returns(level, cumulative=kind == "cumulative")
        )
        # Each band starts from the last date, so that one step ahead has a width too.
        lower, upper, median = (np.append(past.iloc[-1], table[name]) for name in ("lower", "upper", "median"))
        legend[f"{level:.0%}"] = axes.fill_between(time[-horizon - 1 :], lower, upper, color=_BLUE, alpha=alpha, lw=0)
    axes.plot(time[-horizon - 1 :], median, color=_BLUE)
    axes.margins(x=0)
    _finish(axes, f"forecast of {'cumulative returns' if kind == 'cumulative' else kind}", result.y.name, legend)
    return figure


def filtering(result: Result, ax: Any = None) -> Figure:
    """The density of the log variance given the returns up to each date, at the point estimates."""
    if not isinstance(result, Result):
        raise InputError(f"This plot needs a Posterior or an Estimate, not a {type(result).__name__}.")
    figure, (axes,) = _axes(ax)
    (grid, masses), stride = result._filter.filtered, -(-len(result.y) // _MOST_COLUMNS)
    seen = np.flatnonzero(masses.max(axis=0) > 0.02 * masses.max())
    rows, time = slice(seen[0], seen[-1] + 1), _time(axes, result.y.index)[::stride]
    density = masses[::stride, rows].T / (grid[1] - grid[0])
    mesh = axes.pcolormesh(time, grid[rows], density, cmap="Blues", shading="nearest", rasterized=True)
    figure.colorbar(mesh, ax=axes, label="density", pad=0.01)
    axes.set_ylabel("log variance h")
    _finish(axes, "filtering density", result.y.name)
    return figure


def residuals(result: Result, ax: Any = None, *, lags: int = 30) -> Figure:
    """The predictive residuals' normal QQ plot, and their and their squares' autocorrelations. It takes two axes."""
    figure, (left, right) = _axes(ax, 1, 2)
    scores = result.residuals("predictive").dropna().to_numpy()
    left.plot(
        ndtri((np.arange(len(scores)) + 0.5) / len(scores)), np.sort(scores), ".", color=_BLUE, ms=3, rasterized=True
    )
    left.axline((0, 0), slope=1, color=_GREY, linewidth=1)
    left.set(xlabel="normal quantile", ylabel="predictive residual")
    _finish(left, "normal QQ", result.y.name)
    steps, legend = np.arange(1, min(require_count("lags", lags), len(scores) - 1) + 1), {}
    for name, values, shift, colour in (("residuals", scores, -0.2, _BLUE), ("squares", scores**2, 0.2, _RED)):
        legend[name] = right.bar(steps + shift, autocorrelations(values, len(steps)), 0.4, color=colour)
    right.axhspan(*np.array([-1.96, 1.96]) / np.sqrt(len(scores)), color=_GREY, alpha=0.25, lw=0, zorder=0)
    right.set_xlabel("lag")
    right.margins(y=0.25)
    _finish(right, "autocorrelation", legend=legend)
    return figure


def violations(backtest: Backtest, ax: Any = None, *, level: float | None = None) -> Figure:
    """The returns against minus the value at risk, by default at the backtest's first level."""
    figure, (axes,) = _axes(ax)
    level, y, time = backtest._column(level), backtest.y.to_numpy(), _time(axes, backtest.y.index)
    hits, expected = backtest.violations[level].to_numpy(), backtest.summary().loc[level, "expected"]
    legend = {
        "return": axes.plot(time, y, ".", color=_GREY, markersize=3, rasterized=True)[0],
        f"{100 * level:g}% value at risk": axes.plot(
            time, -backtest.value_at_risk[level].to_numpy(), color=_BLUE, lw=1
        )[0],
        "violation": axes.plot(time[hits], y[hits], "o", color=_RED, markersize=4)[0],
    }
    axes.margins(x=0, y=0.15)
    _finish(axes, f"{hits.sum()} violations, {expected:.1f} expected", backtest.y.name, legend)
    return figure
