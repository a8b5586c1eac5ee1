import io

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "data.csv").write_text(text)
        return svjax.read_series(tmp_path / "data.csv", **options)

    return read


def test_a_return_spans_a_row_without_a_price(read):
    y = read("date,p\n2020-01-01,100\n2020-01-02,\n2020-01-03,110\n2020-01-06,99\n", prices=True, scale=100)
    np.testing.assert_allclose(y, 100 * np.log([1.1, 0.9]))
    assert y.index.equals(pd.DatetimeIndex(["2020-01-03", "2020-01-06"]))


def test_an_empty_return_is_missing_and_a_header_is_optional(read):
    np.testing.assert_array_equal(read("1\n\n3\n", demean=True), [-1, np.nan, 1])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("a,b\n1,2\n", {}, "column="),
        ("a,b\n1,2\n", {"column": "c"}, "'a', 'b'"),
        ("a\n1\n2\noops\n3\n4\n", {}, "ine 4 .*'oops'"),
        ("date,p\n2020-01-01,1\n2020-01-02,0\n", {"prices": True}, "2020-01-02"),
    ],
)
def test_problems_are_named(read, text, options, message):
    with pytest.raises(InputError, match=message):
        read(text, **options)


def test_the_example_is_percent_returns_of_oil():
    y = svjax.load_example("wti")
    assert y.iloc[0] == pytest.approx(100 * np.log(26 / 25.56))
    assert (y.index[0], y.index[-1]) == (pd.Timestamp("1986-01-03"), pd.Timestamp("2019-01-03"))


def test_a_long_hole_in_the_prices_is_noted(caplog):
    assert len(svjax.read_series(io.StringIO("p\n1\n" + "NA\n" * 12 + "2\n3\n"), prices=True)) == 2
    assert "no price in the 12 rows" in caplog.text


def test_a_falling_first_column_is_read_as_time_or_refused():
    rows = "".join(f"{1_700_000_000 - 86_400 * j},{j}.5\n" for j in range(30))
    assert svjax.read_series(io.StringIO(f"unix,p\n{rows}")).iloc[-1] == 0.5
    assert svjax.read_series(io.StringIO(f"when,p\n{rows}"), "p").iloc[-1] == 0.5
    with pytest.raises(svjax.InputError, match="newest first"):
        svjax.read_series(io.StringIO("when,p\n" + "".join(f"{900 - j},{j}.5\n" for j in range(30))), "p")
