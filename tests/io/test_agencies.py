"""Tables in the shapes of statistical agencies and vendors, Stata's dates, and the choice of a sheet."""

import datetime
import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import python_calamine
from click.testing import CliRunner

from svjax import DataWarning, InputError
from svjax.cli import main
from svjax.data.date_labels import read_dates
from tests.io.reading import DAYS, MONTHS, QUARTERS, YEARS, assert_same, lines, prices, read, table

HALVES = pd.date_range("1991-01-01", periods=12, freq="6MS")
MONDAYS = pd.date_range("2020-11-02", periods=20, freq="7D")


def workbook(sheets, hidden=()):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = dict(hidden).get(name, "visible")
        for row in rows:
            sheet.append(row)
    book.active = len(sheets) - 1
    book.save(file := io.BytesIO())
    return file.getvalue()


def stata(counts, form):
    frame = pd.DataFrame({"date": np.asarray(counts, float), "r": prices(DAYS).to_numpy()[: len(counts)]})
    frame.to_stata(file := io.BytesIO(), write_index=False, version=118)
    return file.getvalue().replace(b"%10.0g\0\0\0\0", form.encode().ljust(10, b"\0"), 1)


@pytest.mark.parametrize(
    ("dates", "spell"),
    [
        *((MONTHS, form.format) for form in ("{:%Y%b}", "{:%Y%B}", "{:%Y_%m}", "{:%Y %b}", "{:%YM%m}")),
        *((MONDAYS, form.format) for form in ("{:%GW%V}", "{:%G-W%V}")),
        (HALVES, lambda date: f"{date.year}S{1 + date.month // 7}"),
        (HALVES, lambda date: f"{date.year}-H{1 + date.month // 7}"),
        (HALVES, lambda date: f"H{1 + date.month // 7} {date.year}"),
    ],
)
def test_periods_are_dates_in_a_file_and_in_an_index(dates, spell):
    series = prices(dates)
    assert_same(read(lines(",x", series[::-1], lambda date, value: f"{spell(date)},{value}")), series)
    assert list(read_dates(pd.Index(map(spell, dates[::-1]))).dates) == list(dates[::-1])


def test_a_week_that_the_year_lacks_is_refused():
    with pytest.raises(InputError, match="Line 3 has '2021W53'"):
        read(",x\n2021W52,1\n2021W53,2\n2022W01,3\n")


@pytest.mark.parametrize("spell", ["{0.year}K{0.quarter}", "{0.quarter}kv{0.year}", "FY{0.year}x"])
def test_periods_in_an_unknown_form_are_never_read_backwards(spell):
    series = prices(QUARTERS)
    rising, falling = (
        lines(",x", rows, lambda date, value: f"{spell.format(date)},{value}") for rows in (series, series[::-1])
    )
    np.testing.assert_array_equal(read(rising), series)
    with pytest.raises(InputError, match="newest first"):
        read(falling)


METADATA = "Title,Mills\nCDID,ZZA1\nPreUnit,\nUnit,Index\nRelease date,02-03-2021\nNext release,4 June 2021\nNotes,\n"
SPELLINGS = {
    "yearly": (YEARS, "{0.year}"),
    "quarterly": (QUARTERS, "{0.year} Q{0.quarter}"),
    "monthly": (MONTHS, "{:%Y %b}"),
}
FREQUENCIES = METADATA + "".join(
    lines("", prices(dates), lambda date, value, form=form: f"{form.format(date)},{value}")
    for dates, form in SPELLINGS.values()
)


@pytest.mark.parametrize("frequency", SPELLINGS)
def test_each_frequency_under_a_block_of_metadata_can_be_read(frequency):
    found = read(FREQUENCIES, "zza1", frequency=frequency)
    assert found.name == "Mills"
    assert_same(found, prices(SPELLINGS[frequency][0]))


def test_the_commonest_frequency_is_the_default(caplog, tmp_path):
    assert_same(read(FREQUENCIES), prices(MONTHS))
    assert "12 yearly rows and 12 quarterly rows (frequency=)" in caplog.text
    with pytest.raises(InputError, match="Choose from 'yearly', 'quarterly', 'monthly'"):
        read(FREQUENCIES, frequency="half-yearly")
    (path := tmp_path / "mills.csv").write_text(FREQUENCIES)
    shown = CliRunner().invoke(main, ["inspect", str(path), "--frequency", "yearly"]).output
    assert "12 rows, 1991" in " ".join(shown.split())  # A long path wraps the line.
    assert "--frequency yearly" in shown


def test_a_blank_line_in_the_metadata_or_a_column_of_remarks_changes_nothing():
    for text in (FREQUENCIES.replace("Notes,", "\nNotes,"), FREQUENCIES.replace("\n", ",checked\n")):
        assert_same(read(text, "Mills"), prices(MONTHS))


def test_series_of_a_long_table_keep_their_own_frequencies():
    text = "date,name,x\n2020Q1,a,1\n2020Q2,a,2\n2020-01,b,3\n2020-02,b,4\n2020-03,b,5\n"
    assert table(text, by="name").count().to_dict() == {"a": 2, "b": 3}
    with pytest.raises(InputError, match="by="):
        table(text + "2020Q3,a,6\n2020-01,c,3\n2020-02,c,4\n")


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("step", [1, -1])
def test_codes_above_many_rows_of_metadata_name_the_columns(count, step):
    codes = [f"S{j}@DEMO" for j in range(count)]
    rows = [["199101 *M", ".excel_last", *codes], [".DESC", None, *(f"Output {j}" for j in range(count))]]
    rows += [[f".A{i}", None, *(10 * i + j for j in range(count))] for i in range(12)]
    rows += [[int(f"{date:%Y%m}"), date, *[value] * count] for date, value in prices(MONTHS)[::step].items()]
    content = workbook({"monthly": rows})
    assert list(table(content)) == codes
    assert_same(read(content, "Output 0"), prices(MONTHS))


def test_a_row_that_says_it_has_the_names_keeps_them_under_metadata():
    above = "".join(f"Fact {letter},{letter}x,{letter}y\n,,\n" for letter in "abcdef")
    for label in ("Date", "Series ID"):
        assert list(table(f"{above}{label},A,B\n2020-01-01,1,2\n2020-02-01,3,4\n")) == ["A", "B"]


def test_a_long_quoted_notice_is_left_out_but_an_open_quotation_mark_is_refused():
    text = prices(DAYS).to_csv()
    assert_same(read(text + '"A notice,\nof 2021,\nthat\nruns\nover\nmany\nlines."\n'), prices(DAYS))
    with pytest.raises(InputError, match=r"Line 5 .*quotation mark"):
        read(text.replace("2021-01-07,", '2021-01-07,"'))


def test_an_ellipsis_is_missing():
    assert read(",x\n2011M01,\u2026\n2011M02,1\n2011M03,2\n").isna().tolist() == [True, False, False]


def test_an_identifier_is_advised_before_a_name_that_changes():
    rows = [
        f"{7 + j},{date:%Y%m%d},{'ABB'[j + (i > 9)] * (j + 1)},{i}.5" for j in (0, 1) for i, date in enumerate(DAYS)
    ]
    with pytest.raises(InputError, match='by="PERMNO"'):
        table("\n".join(["PERMNO,date,COMNAM,PRC", *rows]))


@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_values_chooses_a_field_of_the_header(order):
    names = [(field, ticker) for field in ("Close", "Adj Close") for ticker in "AB"]
    frame = pd.DataFrame({name: prices(DAYS, seed) for seed, name in enumerate(names)}).rename_axis("Date")
    text = frame.reorder_levels(order, axis=1).to_csv()
    found = table(text, values="close")
    assert list(found) == ["A", "B"]
    assert_same(found, frame["Close"])
    with pytest.raises(InputError, match=r"no field 'Open'.*'Adj Close'"):
        table(text, values="Open")


ROWS = [["Date", "x"], *prices(DAYS).items()]


def test_a_sheet_that_only_lists_periods_is_passed_over():
    periods = [["Dimension", "Code", "Label"], *(["Time", year, str(year)] for year in range(2000, 2020))]
    assert_same(read(workbook({"Axes": periods, "Data": ROWS})), prices(DAYS))


@pytest.mark.parametrize("state", ["hidden", "veryHidden"])
@pytest.mark.parametrize("calamine", [True, False])
def test_a_hidden_sheet_is_read_only_by_name(state, calamine, monkeypatch):
    if not calamine:
        monkeypatch.delattr(python_calamine, "load_workbook")
    content = workbook({"Old": [["Date", "x"], *prices(MONTHS).items()], "New": ROWS}, {"Old": state})
    assert_same(read(content), prices(DAYS))
    assert_same(read(content, sheet="Old"), prices(MONTHS))


def test_cells_of_dates_and_of_times_are_joined():
    moments = pd.date_range("2020-01-02 22:00", periods=9, freq="30min")
    rows = [["Date", "Time", "x"], *([at.date(), at.time(), value] for at, value in prices(moments).items())]
    assert_same(read(workbook({"Data": rows})), prices(moments))


COUNTS = np.array([(day.date() - datetime.date(1960, 1, 1)).days for day in DAYS])


@pytest.mark.parametrize(
    ("counts", "form", "dates"),
    [
        *((COUNTS, form, DAYS) for form in ("%td", "%-td", "%-d", "%10.0g")),
        *((COUNTS * 864e5, form, DAYS) for form in ("%tc", "%-tc", "%tC", "%10.0g")),
        (31 * 12 + np.arange(36), "%-tm", MONTHS),
        (31 * 4 + np.arange(12), "%-tq", QUARTERS),
        (COUNTS + 21_916, "%10.0g", DAYS),  # A spreadsheet's counts
        (DAYS.strftime("%Y%m%d").astype(int), "%10.0g", DAYS),
        (10 * QUARTERS.year + QUARTERS.quarter, "%10.0g", QUARTERS),
    ],
)
def test_stata_dates_count_from_the_right_epoch(counts, form, dates):
    content = stata(counts, form)
    assert list(read(content, date_column="date").index) == list(dates)
    if dates is DAYS:
        assert list(read(content).index) == list(dates)


def test_stata_dates_in_doubt_are_refused_or_warned_of():
    content = stata(13_000 + np.arange(40), "%tbnyse")
    with pytest.raises(InputError, match="business calendar"):
        read(content)
    np.testing.assert_array_equal(read(content, date_column="none"), prices(DAYS))
    with pytest.warns(DataWarning, match="ten years late"):
        read(stata((COUNTS - 3653) * 864e5, "%10.0g"))
