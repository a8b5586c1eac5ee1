"""Files as users bring them."""

import gzip
import io
import random
from datetime import datetime

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import InputError
from svjax.io import sources
from tests import shared

COLUMNS = {
    "fred.csv": "INDEX1",
    "yahoo.csv": "Adj Close",
    "newest-first.csv": "Price",
    "excel-german.csv": "Schlußkurs",
    "title-and-footer.txt": "ABC/USD",
    "r-write.csv": "price",
    "yfinance.csv": "close",
} | dict.fromkeys(["decimal-comma.csv", "excel-unicode.txt", "no-header.csv", "clean.csv"])


def read(text, column=None, **options):
    return svjax.read_series(io.BytesIO(text if isinstance(text, bytes) else text.encode()), column, **options)


@pytest.mark.parametrize("name", COLUMNS)
def test_every_sample_gives_the_clean_returns(name):
    clean = pd.read_csv(shared.path("inputs/clean.csv"), index_col=0, parse_dates=True)["close"]
    y = svjax.read_series(shared.path(f"inputs/{name}"), COLUMNS[name], prices=True)
    np.testing.assert_allclose(y, np.diff(np.log(clean)), rtol=1e-12)
    assert name in ("decimal-comma.csv", "no-header.csv") or list(y.index) == list(clean.index[1:])


def test_a_very_old_spreadsheet():
    old, plain = svjax.read_table(shared.path("data/xrates.xls")), pd.read_csv(shared.path("data/xrates.csv"))
    np.testing.assert_allclose(old[plain.columns], plain, rtol=1e-12)


DATES = ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%b %d, %Y", "%Y%m%d", "%d %B %Y", "%m/%d/%y"]
DATES += ["%Y/%m/%d", "%Y-%m-%dT00:00:00+01:00", "%Y-%m-%d 00:00:00-05:00", "%Y-%m-%dT00:00:00Z", "%a %d %b %Y"]


@pytest.mark.parametrize("seed", range(300))
def test_a_table_in_a_random_layout_reads_back(seed):
    pick = random.Random(seed)
    dates = pd.bdate_range(datetime(pick.randint(1975, 2020), pick.randint(1, 12), 1), periods=pick.randint(40, 90))
    names = ["Schlußkurs", "US$/A$", "Close"][: pick.randint(1, 3)]
    table = pd.DataFrame({name: [round(pick.uniform(-900, 2000), 2) for _ in dates] for name in names}, dates)
    table.iloc[[pick.randrange(len(dates)) for _ in range(2)], 0] = np.nan
    sep, decimal, date_format = pick.choice(",;\t| "), pick.choice(".,"), pick.choice(DATES)
    group = pick.choice(["", "," if decimal == "." else ".", "'", "\u00a0"])
    dress, marker = (
        pick.choice(["{}", "{}", "${}", "{} €", "{}%"]),
        pick.choice(["NA", "#N/A", ".", "null", "-"] + [""] * (sep != " ")),
    )

    def number(value):
        digits = f"{abs(value):,.2f}".replace(",", "_").replace(".", decimal).replace("_", group)
        return marker if np.isnan(value) else "-" * (value < 0) + dress.format(digits)

    rows = [[date.strftime(date_format), *map(number, row)] for date, *row in table.itertuples()][
        :: pick.choice([1, -1])
    ]
    header = pick.choice(
        [[], *[[["Date", *names]]] * 3, [["Date", *names], ["", *["USD"] * len(names)]]][: 4 if sep == " " else 5]
    )
    quote_all = pick.random() < 0.2
    lines = [sep.join(f'"{c}"' if quote_all or (sep in c and sep != " ") else c for c in row) for row in header + rows]
    title = pick.choice([[], ["Daily rates of 2021", ""], ["Source: a bank" + sep * (sep != " ")]]) if header else []
    footer = pick.choice([[], ["", "(C) 2021, all rights reserved"], [sep.join(["Total", *["12"] * len(names)])]])
    content = pick.choice(["\n", "\r\n", "\r"]).join(title + lines + footer + [""])
    content = content.encode(pick.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]))
    found = svjax.read_table(io.BytesIO(gzip.compress(content) if pick.random() < 0.2 else content))
    assert list(found.index) == list(dates)
    np.testing.assert_array_equal(found, table)
    assert not header or list(found) == names


@pytest.mark.parametrize("kind", ["xlsx", "parquet"])
def test_spreadsheets_and_parquet(kind, tmp_path):
    table = pd.DataFrame(
        {"a": [1.125, np.nan, 3.375, 1.625], "7203": [4.0, 5, 6, 7]},
        pd.date_range("2020-01-01", periods=4, name="Date"),
    )
    if kind == "xlsx":
        with pd.ExcelWriter(tmp_path / "t.xlsx") as book:
            pd.DataFrame(["Read me first"]).to_excel(book, sheet_name="About", header=False, index=False)
            table.to_excel(book, sheet_name="Data", startrow=2, startcol=1)
    else:
        table.to_parquet(tmp_path / "t.parquet")
    found = svjax.read_table(tmp_path / f"t.{kind}")
    assert (list(found), list(found.index)) == (list(table), list(table.index))
    np.testing.assert_array_equal(found, table)


@pytest.mark.parametrize(
    ("text", "message", "options", "expected"),
    [
        ("d,p\n01/02/2024,1\n01/03/2024,2\n", "Line 2 .*day first.*dayfirst=", {"dayfirst": True}, [1, 2]),
        ("a,b\n1,2\n3,4\n", "several numeric columns: 'a', 'b'.*column=", {"column": "B"}, [2, 4]),
        ("d,p\n2024-01-01,1\n2024-01-01,2\n", "Line 3 repeats .* line 2.*duplicates=", {"duplicates": "last"}, [2]),
        ("p\n1\nhalted\n3\n4\n", "Line 3 has 'halted'.*missing=", {"missing": "halted"}, [1, np.nan, 3, 4]),
        ("d;p\n2024-01-01;1.234\n2024-01-02;1.250\n", "Line 2 has '1.234'.*decimal=", {"decimal": ","}, [1234, 1250]),
        ("1030,85\n995,19\n", "one number or several", {"decimal": ","}, [1030.85, 995.19]),
        ("date,p\n2024~02,2\n2024~01,1\n", "Line 2 has '2024~02'.*date_format=", {"date_format": "%Y~%m"}, [1, 2]),
        ("date,p\n240112,2\n240111,1\n", "Line 2 has '240112'.*date_format=", {"date_format": "%y%m%d"}, [1, 2]),
        ("Month,p\n24-Feb,2\n24-Jan,1\n", "Line 2 has '24-Feb'.*date_format=", {"date_format": "%y-%b"}, [1, 2]),
        ("Time,p\n09:31,2\n09:30,1\n", "Line 2 has '09:31'.*newest first", {"date_format": "%H:%M"}, [1, 2]),
        ("1 101.5\n2 102.5\n", "one number or several", {"sep": " ", "column": "column2"}, [101.5, 102.5]),
        ("d\tp\n15.01.2024\t995\n16.01.2024\t1.005\n", "Line 3 has '1.005'.*decimal=", {"decimal": ","}, [995, 1005]),
        ("date,p\n2024-02-30,2\n2024-03-01,1\n", "Line 2 has '2024-02-30'", {"date_column": "none"}, [2, 1]),
    ],
)
def test_an_ambiguity_names_its_line_and_the_option_that_settles_it(text, message, options, expected):
    with pytest.raises(InputError, match=message):
        read(text)
    np.testing.assert_array_equal(read(text, **options), expected)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("date,close\n2024-01-01,995.19\n2024-01-02,1,030.85\n2024-01-03,998\n", "Line 3 has 3 cells"),
        ("date,close\n2024-01-01,1,095.19\n2024-01-02,1,030.85\n", "Line 2 has 3 cells"),
        ("date a b\n2024-01-01 1 2\n2024-01-02 3\n2024-01-03 4 5\n", "Line 3 has 2 cells"),
        ("p\n1.5\n2.5\n3.5.1\n", "Line 4 has '3.5.1'"),
        ("date,p\n2024-01-0x,1\n2024-01-02,2\n2024-01-03,3\n", "Line 2 has '2024-01-0x'"),
        ("date,p\n2024-01-01,1\n2024-01-02,2\n2024-01-03*,3\n", "Line 4 has '2024-01-03"),
        ("id,date,p\nA,2024-01-01,1\nA,2024-01-02,2\nB,2024-01-01,3\nB,2024-01-02,4\n", "stacks several series"),
        ("date,p\n2024-01-01,1\n2024-01-02,2\n\nPage 2\n2024-01-03,3\n", "Line 5 has 'Page 2'"),
        ("date,p\nJan 12,1.5\nJan 13,2.5\nJan 14,3.5\n", "Line 2 has 'Jan 12'"),
        (",p\n2021,1.5\n2020,2.5\n2019,3.5\n", "several numeric columns"),
        ("", "empty"),
        ("hello\nworld\n", "no numbers"),
        (gzip.compress(b"1\n2\n" * 99)[:-9], "truncated"),
        (b"PK\x03\x04 nothing", "damaged"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "no text"),
    ],
    ids=range(15),
)
def test_what_cannot_be_read_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "dates"),
    [
        ("period,x\n1947Q3,2\n1947Q2,1\n", ["1947-04-01", "1947-07-01"]),
        ("year,month,x\n2020,2,2\n2020,1,1\n", ["2020-01-01", "2020-02-01"]),
        (",x\n192607,1\n192608,2\n", ["1926-07-01", "1926-08-01"]),
        ("Datum;x\n3. März 2021;1\n4. Okt. 2021;2\n", ["2021-03-03", "2021-10-04"]),
        ("date,time,x\n2021-01-04,1:30 PM,2\n2021-01-04,9:30 AM,1\n", ["2021-01-04 09:30", "2021-01-04 13:30"]),
        ("t,x\n2021-10-31T02:30+02:00,1\n2021-10-31T02:15+01:00,2\n", ["2021-10-31 00:30", "2021-10-31 01:15"]),
        ("timestamp,x\n1609459200,1\n1609545600,2\n", ["2021-01-01", "2021-01-02"]),
        ("TradeDate,x\n44198,2\n44197,1\n", ["2021-01-01", "2021-01-02"]),
        ("open_time,x\n1609459200000000,1\n1609545600000000,2\n", ["2021-01-01", "2021-01-02"]),
        ("year,quarter,x\n2020,2,2\n2020,1,1\n", ["2020-01-01", "2020-04-01"]),
        ("date,x\n05JAN2021:00:00:00,2\n04JAN2021:00:00:00,1\n", ["2021-01-04", "2021-01-05"]),
        ("<DATE>,<TIME>,x\n20210104,153500,1\n20210104,154000,2\n", ["2021-01-04 15:35", "2021-01-04 15:40"]),
        ("realtime_start,date,x\n2024-02-01,2021-01-04,1\n2024-02-01,2021-01-05,2\n", ["2021-01-04", "2021-01-05"]),
        ("2021-01-04,2021-01-06,1\n2021-01-05,2021-01-07,2\n", ["2021-01-04", "2021-01-05"]),
        ("d,x\n2021-01-04,1\n2021-01-05,2\n\n2024-02-01\n", ["2021-01-04", "2021-01-05"]),
        (",x\n192607,1\n192608,2\n\n Annual Factors\n,x\n  1927,3\n", ["1926-07-01", "1926-08-01"]),
        (",x\n19260701,1\n19260702,2\n\nEqual\n,x\n19260701,3\n19260702,4\n", ["1926-07-01", "1926-07-02"]),
        ("20210104 170100;2\n20210104 170000;1\n", ["2021-01-04 17:00", "2021-01-04 17:01"]),
        ("Ticker,x\n\nDate,\n2021-01-04,1\n2021-01-05,2\n", ["2021-01-04", "2021-01-05"]),
        ("Date,x\n44197,1\n44198,2\n", ["2021-01-01", "2021-01-02"]),
    ],
)
def test_date_spellings(text, dates):
    assert read(text).to_dict() == dict(zip(map(pd.Timestamp, dates), [1, 2], strict=True))


@pytest.mark.parametrize(
    ("text", "first"),
    [
        (",0\n0,1.5\n1,2.5\n2,3.5\n", {"0": 1.5}),
        ("0,1\n1.5,2.5\n3.5,4.5\n", {"0": 1.5, "1": 2.5}),
        ("7203\n0.01\n0.02\n-0.01\n", {"7203": 0.01}),
        ("100\n101.5\n99.5\n98.5\n", {"column1": 100}),
        ("100,101\n100.5,101.5\n99.5,102.5\n", {"column1": 100, "column2": 101}),
        ("10Y\n1.5\n2.5\n", {"10Y": 1.5}),
        (",10107,14593\n20240110,1,2\n20240111,3,4\n", {"10107": 1, "14593": 2}),
        ('"date" "x"\n"1" 2024-01-10 1.5\n"2" 2024-01-11 2.5\n', {"x": 1.5}),
        ("Date   Adj Close   S&P 500\n2024-01-10   1   2\n2024-01-11   3   4\n", {"Adj Close": 1, "S&P 500": 2}),
        ("| Date | a |\n|:---|---:|\n| 2024-01-10 | 1 |\n| 2024-01-11 | 2 |\n", {"a": 1}),
        ("Frequency,D,\nName,A,B\nCURRENCY,U$,E\n2024-01-10,1,2\n2024-01-11,3,4\n", {"A": 1, "B": 2}),
        ("Date,A,,B\n,%,%,%\n2024-01-10,1,2,3\n2024-01-11,4,5,6\n", {"A": 1, "column3": 2, "B": 3}),
        ("A title\nid,date,a\n7,2024-01-10,1\n7,2024-01-11,2\n", {"id": 7, "a": 1}),
        (",C,,V,\n,a,b,a,b\n2024-01-10,1,2,3,4\n2024-01-11,5,6,7,8\n", {"C a": 1, "C b": 2, "V a": 3, "V b": 4}),
        ("date,year,month,x\n2024-01-11,2024,1,2\n2024-01-10,2024,1,1\n", {"year": 2024, "month": 1, "x": 1}),
    ],
)
def test_headers_name_the_right_columns(text, first):
    assert svjax.read_table(io.StringIO(text)).iloc[0].to_dict() == first


def test_a_name_matches_without_its_angle_brackets():
    assert list(read("<OPEN>,<CLOSE>\n1,2\n3,4\n", "close")) == [2, 4]


def test_a_first_zero_that_may_be_a_name_gets_a_note(caplog):
    assert list(read("0\n1.5\n2.5\n")) == [0, 1.5, 2.5]
    assert "(skip_rows=)" in caplog.text


def test_series_side_by_side_keep_their_own_dates():
    text = "A,,,B,\nDate,PX,,Date,PX\n2024-01-10,1,,2024-01-09,3\n2024-01-11,2,,2024-01-11,4\n,,,2024-01-12,5\n"
    table = svjax.read_table(io.StringIO(text))
    assert (list(table), list(table.index.day)) == (["A", "B"], [9, 10, 11, 12])
    np.testing.assert_array_equal(table.T, [[np.nan, 1, 2, np.nan], [3, np.nan, 4, 5]])
    assert list(read(text, "B")) == [3, 4, 5]


def test_signs_units_and_a_note_of_what_was_decided(caplog):
    y = read(
        "Report\n\nDate;Wert\n15.01.2024;(1.000,5)\n14.01.2024;2,5 %\n13.01.2024;\u22123e-1\n12.01.2024;4,5-\n", "wert"
    )
    assert list(y) == [-4.5, -0.3, 2.5, -1000.5]
    for words in (
        "separator ';'",
        "'Report'",
        "day first",
        "newest-first",
        "decimal commas",
        "percent",
        "column 'Wert'",
    ):
        assert words in caplog.text


def test_limits_refuse_at_once(monkeypatch, tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(sources.MOST_BYTES + 1)
    with pytest.raises(InputError, match="over the limit"):
        svjax.read_table(tmp_path / "huge.csv")
    monkeypatch.setattr(sources, "MOST_BYTES", 1000)
    monkeypatch.setattr(sources, "MOST_CELLS", 100)
    for content, message in ((gzip.compress(b"1\n" * 1000), "Unpacked, it is over"), ("1\n" * 101, "100 cells")):
        with pytest.raises(InputError, match=message):
            read(content)
    y = np.sin(np.arange(5000))
    requests = [lambda: svjax.sample(y, draws=10**9), lambda: svjax.sample(y, draws=10**6, keep_paths=True)]
    for request in [
        *requests,
        lambda: svjax.fit(y, method="smle", particles=10**10),
        lambda: svjax.simulate(10**9, {}),
    ]:
        with pytest.raises(InputError, match="over the limit"):
            request()
