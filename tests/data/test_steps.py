"""Weights keep their names and scenarios their steps, in any container."""

import io
from collections import namedtuple

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from svjax import InputError, read_table
from svjax.data.steps import scenario_on
from svjax.data.tables import as_weights

NAMES = pd.Index(["a", "b", "c"])
DATES = pd.date_range("2020-01-01", periods=4, freq="QS")
HELD = pd.Series({"c": 0.2, "b": 0.3, "a": 0.5})
LONG = pd.DataFrame({"ticker": HELD.index, "weight": HELD.to_numpy()})
PATH = pd.Series([110.0, 111.0], [2, 4], name="c")


@pytest.mark.parametrize(
    "weights",
    [
        namedtuple("Book", "c b a")(*HELD),
        xr.DataArray(HELD),
        xr.DataArray(HELD, name="weight"),
        [HELD],
        [dict(HELD)],
        list(HELD.items()),
        dict(HELD).items(),
        LONG,
        LONG.assign(sector="Tech"),
        LONG.to_dict("list"),
        LONG.to_dict("records"),
        LONG.to_records(index=False),
    ],
)
def test_weights_are_matched_by_name(weights):
    np.testing.assert_array_equal(as_weights(weights, NAMES, DATES), [[0.5, 0.3, 0.2]] * 4)


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        (LONG.assign(price=3.0), "2 columns of numbers"),
        (LONG.replace("c", "z"), "unknown series 'z'"),
        (pd.DataFrame(np.eye(3), HELD.index), "no dates"),
    ],
)
def test_weights_that_cannot_be_matched_are_refused(weights, message):
    with pytest.raises(InputError, match=message):
        as_weights(weights, NAMES, DATES[:3])


@pytest.mark.parametrize("dates", [DATES, DATES.to_period(), pd.RangeIndex(120, 124), pd.RangeIndex(1, 5, name="step")])
@pytest.mark.parametrize(
    "given",
    [
        PATH,
        PATH.to_frame()[::-1],
        {"c": PATH},
        {"c": dict(PATH)},
        {"step": [2, 4], "c": [110, 111]},
        {"c": [None, 110, None, 111]},
        PATH.rename(str).rename("c").to_frame(),
    ],
)
def test_each_value_lands_on_its_own_step(given, dates):
    np.testing.assert_array_equal(scenario_on(given, NAMES, dates)[:, 2], [np.nan, 110, np.nan, 111])


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"c": {0: 1.0, 2: 1.0}}, "labelled 0"),
        ({"c": {5: 1.0}}, "steps are 1 to 4"),
        ({"c": {"h2": 1.0, "h4": 2.0}}, "labelled 'h2'"),
        ({"c": PATH, "a": [1, 2]}, "only some of its series"),
    ],
)
def test_a_row_without_a_step_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        scenario_on(given, NAMES, DATES)


@pytest.mark.parametrize("labels", [["first", "second"], [212, 213]])
def test_rows_whose_labels_name_no_step_are_the_first_steps(labels, caplog):
    with caplog.at_level("INFO", "svjax"):
        values = scenario_on(pd.DataFrame({"c": [110, 111]}, labels), NAMES, DATES)
    np.testing.assert_array_equal(values[:, 2], [110, 111, np.nan, np.nan])
    assert "first steps" in caplog.text


@pytest.mark.parametrize(
    ("text", "expected"),
    [("a,c\n,\n,110\n", [np.nan, 110, np.nan, np.nan]), (",c\n2,110\n4,111\n", [np.nan, 110, np.nan, 111])],
)
def test_a_scenario_from_read_table_keeps_its_steps(text, expected):
    np.testing.assert_array_equal(scenario_on(read_table(io.StringIO(text)), NAMES, DATES)[:, 2], expected)


@pytest.mark.parametrize(
    "text",
    [
        "ticker,weight\nc,0.2\nb,0.3\na,0.5\n",
        "ticker,held\nc,0.2\nb,0.3\na,0.5\n",
        ",ticker,sector,Weight (%)\n0,c,Tech,20\n1,b,Tech,30\n2,a,Oil,50\n",
        "sector,ticker,weight\nTech,c,0.2\nTech,b,0.3\nOil,a,0.5\n",
        "ticker,shares,weight\nc,7,0.2\nb,1,0.3\na,9,0.5\n",
    ],
)
def test_weights_from_read_table_keep_their_names(text):
    column = read_table(io.StringIO(text)).iloc[:, -1]
    for weights in (column, column.to_frame()):
        np.testing.assert_allclose(as_weights(weights, NAMES, DATES), [[0.5, 0.3, 0.2]] * 4)


def test_the_name_of_a_series_of_weights_gives_their_unit():
    in_percent = (100 * HELD).rename("Weight (%)")
    for weights in (in_percent, in_percent.rename_axis("ticker").reset_index()):
        np.testing.assert_allclose(as_weights(weights, NAMES, DATES), [[0.5, 0.3, 0.2]] * 4)
    for title, message in (("Weight (%)", "adds up to 1"), ("bps", "basis points")):
        with pytest.raises(InputError, match=message):
            as_weights(HELD.rename(title), NAMES, DATES)
