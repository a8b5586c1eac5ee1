"""Workbooks, archives, encodings and the files of other programs."""

import gzip
import io
import lzma
import pickle
import struct
import zipfile

import numpy as np
import pandas as pd
import pytest
import python_calamine
import scipy.io

from svjax import InputError
from svjax.io import sources
from tests.io.reading import DAYS, MONTHS, QUARTERS, YEARS, assert_same, lines, prices, read, table

SERIES = prices(DAYS).rename("Close").rename_axis("Date")
TEXT = SERIES.to_csv()


def written(write):
    write(file := io.BytesIO())
    return file.getvalue()


def workbook(sheets):
    with pd.ExcelWriter(file := io.BytesIO(), engine="openpyxl") as book:
        for name, rows in sheets.items():
            pd.DataFrame(rows).to_excel(book, sheet_name=name, header=False, index=False)
    return file.getvalue()


def archive(members):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as packed:
        for name, content in members.items():
            packed.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return file.getvalue()


ROWS = [["Date", "Close"], *SERIES.items()]
FRONTS = {
    "Sheet1": [["No.", "Title", "Series", "Latest"], *([j, f"Table {j}: prices", 3, DAYS[j]] for j in range(30))],
    "Front": [["Released", DAYS[0]], ["Next release", DAYS[9]], ["Base year", 2015], ["Telephone", 5551234]],
    "Text": [[j, f"Remark number {j}."] for j in range(1, 9)],
    "Notes": [[date, 1.0] for date in DAYS[:4]],
    "Blank": [],
}


@pytest.mark.parametrize("name", FRONTS)
def test_a_first_sheet_of_contents_or_notes_is_passed_over(name, caplog):
    assert_same(read(workbook({name: FRONTS[name], "Data 1": ROWS, "More": ROWS[:9]})), SERIES)
    assert "sheet 'Data 1'" in caplog.text


def test_a_short_table_on_the_first_sheet_is_read_and_an_error_names_the_others():
    content = workbook({"Short": ROWS[:4], "Long": ROWS})
    assert_same(read(content), SERIES[:3])
    with pytest.raises(InputError, match=r"no column named 'Open'.*sheet 'Short'.*sheet=.*'Long'"):
        read(content, "Open")
    across = workbook({"Text": FRONTS["Text"], "Data": [["Country", *YEARS.year], ["Chile", *prices(YEARS)]]})
    assert_same(read(across), prices(YEARS))


def with_odd_times(content):
    """Each member's own header gets another time than the archive's directory has."""
    changed = bytearray(content)
    for member in zipfile.ZipFile(io.BytesIO(content)).infolist():
        changed[member.header_offset + 10] ^= 1
    return bytes(changed)


def old_workbook(values, ordered):
    """An xls file with one column of numbers. Its directory is a search tree, whose order may be broken."""

    def record(code, body=b""):
        return struct.pack("<HH", code, len(body)) + body

    def head(sheet_offset):
        start = record(0x809, struct.pack("<4H2I", 0x600, 0x5, 0, 0, 0, 0)) + record(0xE0, bytes(20))
        return start + record(0x85, struct.pack("<I4B", sheet_offset, 0, 0, 1, 0) + b"S") + record(0xA)

    def entry(name, kind, right=-1, child=-1, start=-2, size=0):
        name = f"{name}\0".encode("utf-16-le")
        return struct.pack("<64sH2B3i36xiQ", name, len(name), kind, 1, -1, right, child, start, size)

    cells = b"".join(record(0x203, struct.pack("<3Hd", row, 0, 0, value)) for row, value in enumerate(values))
    sheet = record(0x809, struct.pack("<4H2I", 0x600, 0x10, 0, 0, 0, 0)) + cells + record(0xA)
    stream = (head(len(head(0))) + sheet).ljust(4096, b"\0")
    header = struct.pack(
        "<8s16x5H6x9i", b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", 62, 3, 0xFFFE, 9, 6, 0, 1, 1, 0, 4096, -2, 0, -2, 0
    )
    chains = struct.pack("<10i", -3, -2, *range(3, 10), -2)
    directory = entry("Root Entry", 5, child=1) + entry("A" if ordered else "SummaryInformation", 2, right=2)
    directory += entry("Workbook", 2, start=2, size=len(stream))
    return (header + bytes(4)).ljust(512, b"\xff") + chains.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream


def test_valid_workbooks_that_calamine_refuses_are_read(monkeypatch):
    odd, unordered = with_odd_times(workbook({"Notes": FRONTS["Text"], "Data": ROWS})), old_workbook(SERIES, False)
    assert_same(read(odd), SERIES)
    assert list(read(unordered)) == list(read(old_workbook(SERIES, True))) == list(SERIES)

    def refuse(*_, **__):
        raise python_calamine.CalamineError("refused")

    monkeypatch.setattr(python_calamine, "load_workbook", refuse)  # A later calamine may open those above.
    assert_same(read(odd), SERIES)
    assert list(read(unordered)) == list(SERIES)
    with pytest.raises(InputError, match="damaged"):
        read(unordered[:900])


@pytest.mark.parametrize("version", [114, 117, 118])
@pytest.mark.parametrize(
    ("unit", "dates"), [("td", DAYS), ("tc", DAYS), ("tm", MONTHS), ("tq", QUARTERS), ("ty", YEARS)]
)
def test_stata_with_its_dates(version, unit, dates):
    series = prices(dates).mask(dates == dates[2])
    frame = series.rename("close").rename_axis("t").reset_index()
    content = written(lambda file: frame.to_stata(file, convert_dates={"t": unit}, write_index=False, version=version))
    assert_same(read(content), series)
    with pytest.raises(InputError, match="damaged, or no Stata table"):
        read(content[:300])


def test_a_stata_panel_is_chosen_by_its_labels():
    panel = pd.concat({"Chile": prices(YEARS, 1), "Peru": prices(YEARS, 2)}, names=["country", "year"])
    frame = panel.rename("gdp").reset_index().astype({"country": "category"})
    content = written(lambda file: frame.assign(year=frame["year"].dt.year).to_stata(file))
    assert_same(read(content, where={"country": "Peru"}), prices(YEARS, 2))


@pytest.mark.parametrize(
    "members",
    [
        {"data/": "", "data/p.CSV": TEXT, "__MACOSX/data/._p.CSV": "x", ".DS_Store": "x"},
        {"README.txt": "1\n2\n", "Metadata_Country_API.csv": "1\n2\n", "API.csv": TEXT, "terms.pdf": "x"},
        {
            "about the data.txt": "These are closing prices from 1 exchange.",
            "p.txt": TEXT,
        },
        {"p.csv.gz": gzip.compress(TEXT.encode())},
        {"p.xlsx": workbook({"Data": ROWS})},
        {"p.dta": written(SERIES.to_frame().to_stata)},
    ],
    ids=range(6),
)
def test_a_zip_that_holds_one_table(members):
    assert_same(read(archive(members)), SERIES)


def test_other_zips_are_refused(monkeypatch):
    locked = bytearray(archive({"a.csv": TEXT}))
    locked[locked.index(b"PK\x01\x02") + 8] |= 1
    nested = TEXT
    for _ in range(5):
        nested = archive({"a.zip": nested})
    for content, message in (
        (archive({"a.csv": TEXT, "b.csv": TEXT}), "several files: 'a.csv', 'b.csv'. Unpack"),
        (archive({}), "no file"),
        (bytes(locked), "password"),
        (nested, "packed more than"),
        (archive({"a.csv": TEXT})[:-30], "damaged"),
    ):
        with pytest.raises(InputError, match=message):
            read(content)
    monkeypatch.setattr(sources, "MOST_BYTES", 1000)
    for name in ("a.csv", "[Content_Types].xml"):
        with pytest.raises(InputError, match="Unpacked, it is over"):
            read(archive({name: "1\n" * 1000}))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (written(lambda file: scipy.io.savemat(file, {"y": np.ones(9)})), r"MATLAB file \(.mat\).*writetable"),
        (written(lambda file: scipy.io.savemat(file, {"y": np.ones(9)}, format="4")), "MATLAB"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\3\1\0\3\5\0"), r"R object \(.rds\).*write.csv"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), r"R workspace.*write.csv"),
        (b"$FL2@(#) SPSS DATA FILE" + bytes(99), r"SPSS file \(.sav\).*CSV"),
        (written(lambda file: np.save(file, np.ones(9))), "NumPy array"),
        (pickle.dumps(SERIES), "pickle"),
        (lzma.compress(TEXT.encode()), "xz.*Unpack"),
        (SERIES.to_frame().to_html(), "web page"),
        (SERIES.to_json(date_format="iso"), "JSON"),
    ],
    ids=range(10),
)
def test_another_known_kind_is_named_with_a_way_out(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


HEADERS = [
    ("gbk", "日期,开盘价,收盘价,成交量"),
    ("gb18030", "交易日期,最高价,最低价,涨跌幅"),
    ("big5", "日期,開盤價,收盤價,成交股數"),
    ("cp932", "日付,始値,終値,出来高"),
    ("shift_jis", "データ日付,始値,高値,終値"),
    ("euc_jp", "データ日付,始値,高値,終値"),
    ("cp949", "일자,시가,종가,거래량"),
    ("cp1251", "Дата,Открытие,Закрытие,Объем"),
    ("koi8_r", "Дата,Открытие,Закрытие,Объем"),
    ("cp1253", "Ημερομηνία,Άνοιγμα,Κλείσιμο,Όγκος"),
    ("cp1252", "Datum,Eröffnung,Größe,Schluß €"),
    ("cp1252", "Date,Clôture,Dernière cotée,£ m²"),
]


def encoded(header, encoding):
    return lines(header, SERIES, lambda date, value: f"{date:%Y-%m-%d}" + f",{value}" * header.count(",")).encode(
        encoding
    )


@pytest.mark.parametrize(("encoding", "header"), HEADERS, ids=[encoding for encoding, _ in HEADERS])
def test_common_encodings_are_detected(encoding, header):
    assert list(table(encoded(header, encoding))) == header.split(",")[1:]


def test_an_unsure_encoding_is_called_a_guess(caplog):
    assert_same(read(encoded("Tarih,Kapan\u0131\u015f", "cp1254")), SERIES)
    assert "a guess to settle with encoding=" in caplog.text


@pytest.mark.parametrize(("encoding", "name"), [("gbk", "价"), ("cp932", "値"), ("cp1250", "Zamknięcie")])
def test_a_name_that_is_asked_for_settles_the_encoding_and_else_the_message_names_the_option(encoding, name):
    content = encoded(f"Date,Open,{name}", encoding)
    assert_same(read(content, name), SERIES)
    assert list(table(content, encoding=encoding)) == ["Open", name]
    with pytest.raises(InputError, match=r"no column named 'Close'.*give encoding=\."):
        read(content, "Close")
