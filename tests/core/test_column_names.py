"""Columns named by integers or tuples give the figures that the same columns give under text."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import svjax
from tests.models.factor import examples as factor
from tests.models.var import examples as var

TUPLES = [("Close", "Z"), ("Open", "B"), ("Close", "A"), ("Open", "A"), ("Close", "M"), ("High", "Z")]
NAMINGS = {
    "integers": lambda count: pd.Index(np.roll(np.arange(count), 1)),
    "levels": lambda count: pd.MultiIndex.from_tuples(TUPLES[:count], names=["Price", "Ticker"]),
    "numbered levels": lambda count: pd.MultiIndex.from_product([[1], range(count, 0, -1)]),
    "tuples": lambda count: pd.Index(TUPLES[:count], tupleize_cols=False),
    "mixed": lambda count: pd.Index([1, ("a", 2), "b", 0, ("a",), 2.5][:count], tupleize_cols=False),
}
MADE = {"factor": lambda: factor.made(draws=50, stride=5, spread=0.5, scatter=0.1), "var": lambda: var.made(draws=50)}


@pytest.fixture(params=list(NAMINGS))
def naming(request):
    return NAMINGS[request.param]


@pytest.fixture(scope="module", params=list(MADE))
def plain(request):
    return MADE[request.param]()


@pytest.fixture
def named(plain, naming):
    dataset = plain.internals.dataset
    y = dataset.y.set_axis(naming(len(dataset.names)), axis=1)
    return replace(plain, internals=replace(plain.internals, dataset=replace(dataset, y=y)))


def numbers(found):
    """Return the numbers in nested JSON, in their order."""
    if isinstance(found, dict):
        return [number for part in found.values() for number in numbers(part)]
    return [found] if isinstance(found, float) else []


def test_json_and_files_keep_the_names(plain, named, tmp_path):
    names, found = list(named.y.columns), json.loads(json.dumps(named.to_dict()))
    assert found["series"] == list(found["covariance"]) == list(map(str, names))
    assert numbers(found) == numbers(plain.to_dict())
    named.save(tmp_path / "fit.nc")
    loaded = svjax.load(tmp_path / "fit.nc")
    assert list(loaded.y.columns) == names
    np.testing.assert_array_equal(loaded.volatility(names[1]), plain.volatility("b"))


def test_forecasts_keep_the_names(plain, named):
    ahead, expected = (fit.forecast(2, simulations=1000) for fit in (named, plain))
    table = ahead.summary()
    np.testing.assert_array_equal(table, expected.summary())
    assert list(table.index.get_level_values("series")[::2]) == list(named.y.columns)
    assert numbers(json.loads(json.dumps(ahead.to_dict()))) == numbers(expected.to_dict())
    assert "Forecast" in repr(ahead)


def test_a_list_follows_the_columns_and_a_mapping_their_names(named):
    ahead, columns = named.forecast(1, simulations=1000), named.y.columns
    first = np.eye(len(columns))[0]
    for weights in (first, list(first), {columns[0]: 1.0}, pd.Series(first, columns).iloc[::-1]):
        np.testing.assert_allclose(ahead.portfolio(weights).y, ahead.y[..., 0])
    if isinstance(columns[0], tuple):
        np.testing.assert_allclose(ahead.portfolio([(columns[0], 1.0)]).y, ahead.y[..., 0])
    if isinstance(named, svjax.VARPosterior):
        given = named.forecast(1, simulations=1000, given=[[3.0, np.nan, np.nan]])
        np.testing.assert_allclose(given.y[..., 0], 3.0)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_an_update_follows_the_columns(named):
    row = np.linspace(0.1, 0.6, named.y.shape[1])
    np.testing.assert_array_equal(named.update(row[None]).y.iloc[-1], row)


@pytest.mark.exhaustive
def test_every_table_and_plot_works(plain, named, tmp_path):
    for name, table in named._tables().items():
        if name != "outliers":
            np.testing.assert_array_equal(table(), plain._tables()[name]())
            named.to_csv(tmp_path / "table.csv", name)
    assert "series" in repr(named)
    second = list(named.y.columns)[1]
    for kind in named._plots():
        named.plot(kind, Figure())
    assert named.plot("volatility", Figure(), series=second).axes[0].get_title("left").startswith(str(second))
    ahead = named.forecast(2, simulations=1000)
    ahead.plot(Figure())
    ahead[second].plot(Figure())
    np.testing.assert_array_equal(ahead[second].y, plain.forecast(2, simulations=1000)["b"].y)
    named.to_arviz()


def test_simulations_keep_the_names(naming):
    loadings = factor.LOADINGS.set_axis(naming(6))
    y = svjax.simulate(250, factor.TRUTH | {"loadings": loadings}, factor.MODEL)["y"]
    assert list(y.columns) == list(loadings.index)
    np.testing.assert_array_equal(y, factor.simulated()["y"])


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("ignore::svjax.SvjaxWarning")
def test_a_backtest_of_a_var_keeps_the_names(naming):
    options = {"first": -2, "horizon": 2, "draws": 20, "warmup": 10, "chains": 1}
    y = var.table().set_axis(naming(3), axis=1)
    found, expected = (svjax.backtest(table, var.MODEL, **options) for table in (y, var.table()))
    np.testing.assert_array_equal(found.summary(), expected.summary())
    np.testing.assert_array_equal(found.to_frame(), expected.to_frame())
    assert numbers(json.loads(json.dumps(found.to_dict()))) == numbers(expected.to_dict())
    assert "step 2" in repr(found)
    for axes, other in zip(found.plot(Figure()).axes, expected.plot(Figure()).axes, strict=True):
        np.testing.assert_array_equal(axes.lines[1].get_ydata(), other.lines[1].get_ydata())
