"""The shapes of data vendors' files: long tables, codes, and dates across the top."""

import json

import numpy as np
import pandas as pd
import pytest

import svjax
from svjax import DataWarning, InputError
from tests import shared
from tests.io.reading import DAYS, MONTHS, QUARTERS, YEARS, assert_same, lines, prices, read, table


def test_every_vendor_sample_gives_what_is_expected():
    cases = json.loads(shared.path("inputs/vendors/expected.json").read_text("utf-8"))
    assert len(cases) >= 13
    for name, case in cases.items():
        y = svjax.read_series(shared.path(f"inputs/vendors/{name}"), **case["read_series"])
        found = len(y), str(y.index[0].date()), str(y.index[-1].date()), y.isna().sum()
        assert found == (case["rows"], case["first"], case["last"], case["missing"]), name
        assert y.sum() == pytest.approx(case["sum"]), name


WIDE = pd.DataFrame({"AAA": prices(DAYS, 1), "NA": prices(DAYS, 2)[5:], "CCC": prices(DAYS, 3)[:30]})
LONG = WIDE.rename_axis("date").melt(ignore_index=False, var_name="TICKER", value_name="PRC").dropna().reset_index()
LONG.insert(0, "PERMNO", LONG["TICKER"].map({"AAA": 10065, "NA": 10066, "CCC": 10067}))
STACKS = {
    "by name": LONG.to_csv(index=False, date_format="%Y%m%d"),
    "by date": LONG.sort_values("date", kind="stable").to_csv(index=False, date_format="%m/%d/%Y"),
    "newest first": LONG[::-1].to_csv(index=False, sep=";", decimal=",", date_format="%d.%m.%Y"),
    "with row labels": LONG.to_csv(index_label=False, sep=" "),
    "under a title": "Ticker,all\n\n" + LONG.to_csv(index=False) + "\nSource: a vendor\n",
    "names once": LONG.assign(TICKER=LONG["TICKER"].mask(LONG["TICKER"].duplicated())).to_csv(index=False),
}


@pytest.mark.parametrize("text", STACKS.values(), ids=STACKS)
def test_a_long_table_gives_one_series_or_a_column_for_each(text):
    for where in ({"TICKER": "NA"}, {"ticker": "na"}, {"PERMNO": 10066}):
        assert_same(read(text, where=where), WIDE["NA"].dropna())
    for options in ({"values": "prc"}, {}):
        found = table(text, by="TICKER", **options)
        assert sorted(found) == sorted(WIDE)
        assert_same(found[WIDE.columns], WIDE)
    assert sorted(table(text, by="PERMNO", where={"TICKER": ["AAA", "CCC"]})) == ["10065", "10067"]
    with pytest.raises(InputError, match=r"""column 'TICKER' .*where={"TICKER": "\w+"}.*by="TICKER"\.""") as refusal:
        read(text, "PRC")
    assert "duplicates" not in str(refusal.value)


def test_a_long_table_is_not_spliced_without_a_word(caplog):
    with pytest.warns(DataWarning, match="may splice series.*'TICKER'"):
        read(STACKS["by name"], "PRC", duplicates="last")
    read("date,ticker,p\n2021-01-04,FB,1\n2021-01-05,FB,2\n2021-01-06,META,3\n")
    assert "'ticker' changes (where=)" in caplog.text
    with pytest.raises(InputError, match="column 'PERMNO'"):
        read(LONG.drop(columns="TICKER").to_csv(index=False), "PRC")
    assert list(table(STACKS["by name"] + "10068,20210104,,5\n", by="TICKER")) == list(WIDE)
    assert "left out 1 row with no 'TICKER'" in caplog.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": {"TICKER": "ZZZ"}}, "No row has 'ZZZ'.*'AAA', 'NA', 'CCC'"),
        ({"where": {"SYMBOL": "AAA"}}, "no column named 'SYMBOL'.*'TICKER'"),
        ({"where": "TICKER=AAA"}, "where must give a value for each column"),
        ({"by": "SYMBOL"}, "no column named 'SYMBOL'.*'TICKER'"),
        ({"values": "PRC"}, "needs by="),
        ({"by": "TICKER"}, "'PRC', 'VOL'.*values="),
        ({"by": "TICKER", "values": "PRC", "date_column": "none"}, "needs dates"),
    ],
)
def test_a_wrong_choice_in_a_long_table_is_named(options, message):
    with pytest.raises(InputError, match=message):
        table(LONG.assign(VOL=np.arange(len(LONG))).to_csv(index=False), **options)


def test_a_long_table_with_several_columns_of_names_and_frequencies():
    spellings = {"A": (YEARS, "{:%Y}".format), "M": (MONTHS, "{:%Y-%m}".format)}
    spellings["Q"] = QUARTERS, lambda date: f"{date.year}-Q{date.quarter}"
    text = '"LOCATION","SUBJECT","FREQUENCY","TIME","Value","Flag Codes"\n' + "".join(
        f'"{country}","{subject}","{frequency}","{spell(date)}",{value},\n'
        for seed, (country, subject) in enumerate([("AUS", "TOT"), ("AUS", "FOOD"), ("USA", "TOT"), ("USA", "FOOD")])
        for frequency, (dates, spell) in spellings.items()
        for date, value in prices(dates, seed).items()
    )
    with pytest.raises(InputError, match=r'where={"LOCATION": "AUS", "SUBJECT": "TOT", "FREQUENCY": "A"}'):
        read(text)
    with pytest.raises(InputError, match=r"""column 'SUBJECT'.*by=\["LOCATION", "SUBJECT"\]"""):
        table(text, by="LOCATION", where={"FREQUENCY": "M"})
    for frequency, (dates, _) in spellings.items():
        assert_same(read(text, where={"LOCATION": "USA", "SUBJECT": "TOT", "FREQUENCY": frequency}), prices(dates, 2))
    found = table(text, by=["LOCATION", "SUBJECT"], where={"FREQUENCY": "Q"})
    assert_same(found["AUS FOOD"], prices(QUARTERS, 1))


def test_a_table_of_prices_gives_each_column_the_returns_of_read_series():
    options = {"prices": True, "scale": 100, "demean": True}
    text = WIDE.mask(WIDE.iloc[9, 0] == WIDE).to_csv()
    found = table(text, **options)
    assert list(found.index) == list(DAYS[1:])
    for name in WIDE:
        assert_same(found[name].dropna(), read(text, name, **options))
    assert_same(table(STACKS["by date"], by="TICKER", **options)["NA"], found["NA"])
    with pytest.raises(InputError, match="is 0 in 'Volume'"):
        table(WIDE.assign(Volume=0).to_csv(), prices=True)


RETURNS = pd.Series(np.random.default_rng(0).normal(0, 5, len(DAYS)).round(2), DAYS)


def with_code(code):
    return lines(",Soda", RETURNS.astype(object).mask(RETURNS.index.day == 5, code), "{:%Y%m%d},{}".format)


@pytest.mark.parametrize(
    ("title", "code"),
    [
        ("Missing data are indicated by -99.99 or -999.", "-999"),
        ("From 1999 on. Missing data are indicated by\n-99.99 or -999.", "-99.990"),
        ("# missing value: -9999", "-9999.0"),
        ("Missing value code,999.9", "999.9"),
        ("-88 = not available", "-88"),
    ],
)
def test_a_code_is_missing_where_the_title_says_so(title, code, caplog):
    text = f"{title}\n\n{with_code(code)}"
    for found in (read(text), read(text, skip_rows=title.count("\n") + 1), read(f"{with_code(code)}\n{title}\n")):
        assert_same(found, RETURNS.mask(RETURNS.index.day == 5))
    assert "as missing, as the file says" in caplog.text


@pytest.mark.parametrize("code", ["-99.99", "-999", "-9999", "9999", "999999.99"])
def test_elsewhere_a_code_far_out_of_scale_gets_a_warning(code):
    with pytest.warns(DataWarning, match=f"{code} is far out of scale.*'Soda'.*missing={code}"):
        assert (read(f"No data are missing since 1999.\n\n{with_code(code)}") == float(code)).sum() == 2
    assert read(with_code(code), missing=code).isna().sum() == 2


def test_a_value_like_a_code_is_a_value_where_it_fits_the_scale():
    assert list(read("p\n101.5\n99.99\n98.2\n99\n")) == [101.5, 99.99, 98.2, 99]
    assert -999 in list(read("p\n-1200\n-999\n300\n1500\n"))
    with pytest.raises(InputError, match=r"needs positive prices.*missing=-999"):
        read("p\n10\n-999\n3000\n5000\n", prices=True)


NAMES = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct", "Nov", "Dec"]


def by_year(series, labels):
    return pd.DataFrame(series.to_numpy().reshape(-1, len(labels)), series.index.year.unique(), labels)


@pytest.mark.parametrize(
    "labels",
    [
        NAMES,
        list(MONTHS[:12].strftime("%B").str.upper()),
        ["Jän", "Feb", "März", "Apr", "Mai", "Juni", "Juli", "Aug", "Sept.", "Okt", "Nov", "Dez"],
        [f"M{month:02}" for month in range(1, 13)],
        list(range(1, 13)),
        ["Qtr1", "Qtr2", "Qtr3", "Qtr4"],
        ["I", "II", "III", "IV"],
    ],
    ids=lambda labels: str(labels[2]),
)
def test_years_by_months_or_quarters(labels, caplog):
    series = prices(MONTHS if len(labels) == 12 else QUARTERS)
    series.iloc[[0, 5, -1]] = np.nan
    grid = by_year(series, labels).assign(Annual=1.5).rename_axis("Year")
    for text in (grid.to_csv(), grid[::-1].to_csv(sep=";", decimal=","), grid.to_csv(sep=" ", na_rep="NA")):
        assert_same(read(f"A title\n\n{text}\nSource: an office\n"), series[1:-1])
    assert_same(read(grid.T.to_csv()), series[1:-1])
    assert "left out 'Annual'" in caplog.text


def test_years_by_months_in_other_dress():
    series, grid = prices(MONTHS), by_year(prices(MONTHS), NAMES).rename_axis("Year")
    printed = grid.rename_axis(None).to_string().rsplit(" ", 1)[0]  # As R prints a series that ends in November.
    assert_same(read(printed), series[:-1])
    backwards = grid.reset_index().astype(float).iloc[:, ::-1].to_csv(index=False)
    assert_same(read(backwards.replace("Year\n", "Year\n" + "USD," * 12 + "\n")), series)
    flagged = read("Series Id:,CUUR0000SA0\n\n" + grid.to_csv().rstrip() + "(P)\n", "CUUR0000SA0")
    assert_same(flagged, series)
    several = pd.concat({"A": grid, "B": grid + 1}, names=["Series"]).to_csv()
    assert_same(read(several, where={"Series": "A"}), series)
    assert list(table(several, by="Series")) == ["A", "B"]
    assert (
        list(read(grid.to_csv(), "Feb")) == list(table(grid.to_csv(), date_column="Year")["Feb"]) == list(grid["Feb"])
    )
    for text, message in (
        (several, "stacks several series.*'Series'"),
        (grid.to_csv().replace(str(series.iloc[13]), "strike"), "Line 3, cell 3 has 'strike'"),
        (grid.to_csv().replace("1992", "l992"), "Line 3 has 'l992'"),
        (grid[NAMES[9:] + NAMES[:9]].to_csv(), "years start in 'Oct'"),
        (grid.to_csv(sep=" ").replace(f" {series.iloc[0]}", "", 1), "Line 2 has 12 cells"),
    ):
        with pytest.raises(InputError, match=message):
            read(text)


@pytest.mark.parametrize(
    ("dates", "spell"),
    [
        (YEARS, "{:%Y}".format),
        (YEARS[::-1], "{0:%Y} [YR{0:%Y}]".format),
        (YEARS, "X{:%Y}".format),
        (MONTHS, "{:%b %Y}".format),
        (MONTHS, "{:%YM%m}".format),
        (MONTHS, "{:%Y%m}".format),
        (QUARTERS, lambda date: f"{date.year}Q{date.quarter}"),
        (DAYS, "{:%m/%d/%y}".format),
    ],
)
def test_dates_across_the_top(dates, spell):
    wide = pd.DataFrame({"Korea, Rep.": prices(dates, 1), "Namibia": prices(dates, 2)})
    wide.iloc[3, 1] = np.nan
    across = wide.T.rename(columns=spell).rename_axis("Country Name").reset_index()
    across.insert(1, "Country Code", ["KOR", "NA"])
    across.insert(2, "Indicator", "Prices")
    title = '"Data Source","Indicators",\n\n"Last Updated Date","2024-03-28",\n\n'
    text = title + across.assign(Remarks="").to_csv(index=False, na_rep="..") + "\nData from a database\n"
    found, expected = table(text), wide.sort_index()
    assert list(found) == list(wide)
    assert_same(found, expected)
    assert list(table(text, by="Country Code")) == ["KOR", "NA"]
    for one in (read(text, "NA"), read(text, "namibia"), read(text, where={"Country Code": "NA"})):
        assert_same(one, expected["Namibia"])


def test_dates_across_the_top_in_other_dress():
    text = "Line,,2020,,,,2021\n,,Q1,Q2,Q3,Q4,Q1\n1,Output,1.5,2.5,3.5,4.5,5.5\n,Of which:\n2,Goods,1,2,x,4,5\n"
    assert_same(read(text, "Output"), pd.Series(np.arange(1.5, 6), pd.date_range("2020", periods=5, freq="QS")))
    with pytest.raises(InputError, match="Line 5, cell 5 has 'x' in the number column 'Goods'"):
        table(text)
    mixed = "Series ID\tNov 2020\tDec 2020\t2020\tJan 2021\tFeb 2021\nA\t1.5\t2.5 p\t9\t3.5(P)\t: \n"
    assert_same(read(mixed), pd.Series([1.5, 2.5, 3.5], pd.date_range("2020-11", periods=3, freq="MS")))


@pytest.mark.parametrize(
    "text",
    [
        "Date,Mar 2024,Jun 2024,Sep 2024\n2024-01-10,1,2,3\n2024-01-11,4,5,6\n",
        ",2001,2002,2003\n20240110,1,2,3\n20240111,4,5,6\n",
        "Year,2001,2002,2003\n1998,1,2,3\n1999,4,5,6\n",
        "Mar21,Jun21,Sep21\n1,2,3\n4,5,6\n7,8,9\n",
        "Year,Q1,Q2,Q3,Q4,Q5\n1998,1,2,3,4,5\n1999,4,5,6,7,8\n",
    ],
)
def test_names_that_only_look_like_dates_stay_names(text):
    assert list(table(text).iloc[0])[:3] == [1, 2, 3]


@pytest.mark.parametrize("row", ["2000,2001,2002", "1991.01,1991.02,1991.03"])
def test_prices_that_only_look_like_dates_stay_prices(row):
    found = table(f"name,bid,mid,ask\nGold,{row}\nGold,{row.replace(',', ',1')}\nGold,2250.5,2251.5,2252.5\n")
    assert (list(found), len(found)) == (["bid", "mid", "ask"], 3)


@pytest.mark.parametrize(
    "codes", ["Transform:,5,2\n", "factors,0,1\ntransform,5,2\n", "tcode,5,5\n\n", ",5.0,2.0\n", "Transform:,5,\n"]
)
@pytest.mark.parametrize("spell", [lambda d: f"{d.month}/1/{d.year}", "{:%Y%m}".format, "{:%Y.%m}".format])
def test_rows_of_codes_under_the_header_are_left_out(codes, spell, caplog):
    if codes[0] == "," and "." in spell(MONTHS[0]):
        codes = f"code{codes}"
    series = prices(MONTHS)
    found = table(lines(f"sasdate,RPI,S&P 500\n{codes[:-1]}", series, lambda d, v: f"{spell(d)},{v},3.5") + ",,\n")
    assert list(found) == ["RPI", "S&P 500"]
    assert_same(found["RPI"], series)
    assert "of codes under the header, from line 2" in caplog.text


def test_repeated_names_are_told_apart_by_their_place():
    text = "Date,Close,Open,Close\n2024-01-10,1.5,2,30.5\n2024-01-11,2.5,3,31.5\n"
    for attempt in (lambda: read(text), lambda: read(text, "close"), lambda: table(text)):
        with pytest.raises(InputError, match=r"'column2', which starts with 1.5.*'column4', which starts with 30.5"):
            attempt()
    assert (list(read(text, "column4")), list(read(text, "Open"))) == ([30.5, 31.5], [2, 3])
