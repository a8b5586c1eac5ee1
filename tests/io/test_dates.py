"""Dates in parts and as numbers. Each file is also read newest first, which unread dates would leave reversed."""

from itertools import permutations

import pandas as pd
import pytest

from svjax import InputError
from tests.io.reading import DAYS, MONTHS, QUARTERS, YEARS, assert_same, lines, prices, read, table

HOURS = pd.date_range("2021-01-04 20:00", periods=30, freq="h")
TICKS = pd.Timestamp("2021-01-04 09:30") + pd.to_timedelta([j * j * 1_300_001 for j in range(20)], "us")
OLD_DAYS = pd.date_range("1962-01-02", periods=30, freq="400D")


def unix(date, unit):
    return (date - pd.Timestamp(0)) // pd.Timedelta(1, unit)


SPELLINGS = [
    ("yr,mo,dy,x", DAYS, lambda d: f"{d.year},{d.month},{d.day}"),
    ("Y,M,D,x", DAYS, lambda d: f"{d.year}.0,{d.month}.0,{d.day}.0"),
    ("YY,MM,DD,x", DAYS, "{:%y,%m,%d}".format),
    ("Tag,Monat,Jahr,x", DAYS, "{:%d,%B,%Y}".format),
    ("年,月,日,x", DAYS, "{:%Y,%m,%d}".format),
    ("year,month,day,hour,x", HOURS, "{:%Y,%m,%d,%H}".format),
    ("year,month,day,time,x", HOURS, "{:%Y,%m,%d,%H:%M}".format),
    ("", DAYS, lambda d: f"{d.year},{d.month},{d.day}"),
    ("", MONTHS, lambda d: f"{d.year},{d.month}"),
    ("", QUARTERS, lambda d: f"{d.year},{d.quarter}"),
    ("Mth,Yr,x", MONTHS, "{:%b,%Y}".format),
    ("year,period,x", MONTHS, "{:%Y,M%m}".format),
    ("year,period,x", QUARTERS, lambda d: f"{d.year},Q0{d.quarter}"),
    ("year,period,x", QUARTERS, lambda d: f"{d.year},{d.quarter}"),
    ("qtr,year,x", QUARTERS, lambda d: f"{['I', 'II', 'III', 'IV'][d.quarter - 1]},{d.year}"),
    ("year,month,x", MONTHS, "{0:%Y},{0:%Y%m}".format),
    *(
        (header, dates, spell)
        for header in ("Date,x", "obs,x", ",x", "")
        for dates, spell in [
            (MONTHS, lambda d: f"{d.year + d.month / 100:.6g}"),
            (MONTHS, "{:%Y.%m}".format),
            (MONTHS, lambda d: f"{d.year}.{d.month}"),
            (MONTHS, lambda d: f"{d.year + (d.month - 1) / 12:.7g}"),
            (MONTHS, lambda d: f"{d.year + (d.month - 0.5) / 12:.2f}"),
            (MONTHS, "{:%Y%m}".format),
            (MONTHS, "{:%Y%m}.0".format),
            (QUARTERS, lambda d: f"{d.year}{d.quarter}"),
            (QUARTERS, lambda d: f"{d.year}0{d.quarter}"),
            (QUARTERS, lambda d: f"{d.year}.{d.quarter}"),
            (QUARTERS, lambda d: f"{d.year + (d.quarter - 1) / 4:.6g}"),
            (YEARS, "{:%Y}".format),
            *((DAYS, lambda d, unit=unit: unix(d, unit)) for unit in ("s", "ms", "us", "ns")),
            (DAYS, lambda d: f"{unix(d, 'ms'):.18e}"),
        ]
    ),
    (",x", DAYS, lambda d: f'"{10_000 * d.year + 100 * d.month + d.day:,}"'),
    ("Date,x", MONTHS, lambda d: f'"{d.year + d.month / 100:,.2f}"'),
    ("", TICKS, lambda d: unix(d, "us")),
    ("", TICKS, lambda d: f"{unix(d, 'us') / 1e6:.6f}"),
    ("timestamp,x", OLD_DAYS, lambda d: unix(d, "s")),
    ("yyyyq,x", QUARTERS[:3], lambda d: f"{d.year}{d.quarter}"),
    ("t,x", QUARTERS, lambda d: f"{d.year}:{d.quarter}"),
    ("t,x", QUARTERS, lambda d: f"{d.quarter}Q{d.year}"),
    ("t,x", QUARTERS, lambda d: f"Q{d.quarter}{d.year}"),
    ("t,x", MONTHS, "{:%Y M%m}".format),
    ("t,x", MONTHS, lambda d: f"{d.year}年{d.month}月"),
    *(
        ("t,x", dates, spelling.format)
        for dates in (MONTHS, QUARTERS, MONTHS[10:13], MONTHS.delete(range(3, 20)))
        for spelling in ("{:%m/%d/%Y}", "{:%d/%m/%Y}", "{:%m-%d-%y}")
    ),
]


@pytest.mark.parametrize(("header", "dates", "spell"), SPELLINGS, ids=[f"{h} {s(d[1])}" for h, d, s in SPELLINGS])
def test_a_spelling_gives_its_dates_in_either_order(header, dates, spell):
    series = prices(dates)
    for rows in (series, series[::-1]):
        assert_same(read(lines(header, rows, lambda date, value: f"{spell(date)},{value}")), series)


@pytest.mark.parametrize("order", list(permutations(["year", "mon", "day"])), ids=" ".join)
@pytest.mark.parametrize("month", ["%m", "%b"])
def test_parts_between_spaces_in_any_order(order, month):
    spelling = " ".join({"year": "%Y", "mon": month, "day": "%d"}[part] for part in order)
    text = lines(" ".join([*order, "x"]), prices(DAYS), lambda date, value: f"{date:{spelling}} {value}")
    assert_same(read(text), prices(DAYS))


def test_unix_time_and_a_whole_number_are_two_cells():
    series = prices(DAYS).round()
    text = lines("", series, lambda date, value: f"{unix(date, 's')},{value:.0f}")
    assert_same(read(text), series)
    assert_same(read("A title\n\n" + text.replace("\n", ".0\n")), series)


def test_years_that_are_written_once_and_yearly_averages(caplog):
    once = lines("Year,Month,x", prices(MONTHS), lambda d, v: f"{d.year if d.month == 1 else ''},{d:%b},{v}")
    assert_same(read(once), prices(MONTHS))
    rows = lines("series_id\tyear\tperiod\tvalue", prices(MONTHS), "A\t{0:%Y}\tM{0:%m}\t{1}".format)
    assert_same(read(rows + "A\t1993\tM13\t99.5\n"), prices(MONTHS))
    assert "left out 1 yearly average" in caplog.text


def test_variables_with_the_names_of_date_parts_stay_variables():
    found = table(lines("Date,y,m,d", prices(MONTHS), "{0:%Y.%m},{1},{1},{1}".format))
    assert (list(found), list(found.index)) == (["y", "m", "d"], list(MONTHS))


@pytest.mark.parametrize(
    "first",
    [[330_000_000 + 41_237 * j * j for j in range(30)], [1991.01 + j / 100 for j in range(9)], range(2101, 2131)],
    ids=["a population", "a price", "a count"],
)
def test_numbers_that_only_may_be_dates_stay_numbers_with_a_note(first, caplog):
    found = table("a,b\n" + "".join(f"{value:.10g},1.5\n" for value in first))
    assert (list(found), type(found.index)) == (["a", "b"], pd.RangeIndex)
    assert "no dates from 'a'" in caplog.text


@pytest.mark.parametrize(
    "text",
    [
        "date,x\n240111,1\n240112,2\n",
        "week,x\n91w1,1\n91w2,2\n",
        "Time,x\n09:30,1\n09:31,2\n",
        ",x\n44197,1\n44200,2\n44201,3\n",
        "time,x\n1991.004,1\n1991.008,2\n1991.012,3\n1991.016,3\n",
    ],
)
def test_dates_in_no_known_form_get_a_note(text, caplog):
    assert isinstance(read(text, "x").index, pd.RangeIndex)
    assert "no dates from" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("d,x\n07/01/1991,1\n07/01/1992,2\n07/01/1993,3\n", "may be day first or month first"),
        (lines("d,x", prices(MONTHS[:12]), "{:%m/%d/%Y},{}".format), "may be day first or month first"),
        (lines("Date,x", prices(MONTHS), "{:%Y.%m},{}".format) + "1993.13,1\n", "Line 38 has '1993.13'"),
        (lines("yr,mo,dy,x", prices(DAYS), "{:%Y,%m,%d},{}".format) + "2021,2,30,1\n", "Line 42 has '2021-2-30'"),
        ("Date,x\nabout 1990.12,1\n" + lines("", prices(MONTHS), "{:%Y.%m},{}".format), "Line 2 has 'about 1990.12'"),
    ],
    ids=range(5),
)
def test_a_doubtful_date_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)
