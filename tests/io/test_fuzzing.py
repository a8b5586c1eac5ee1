"""Whatever the bytes, the reader gives a table or an InputError."""

import gzip
import warnings
import zipfile
from contextlib import suppress

import numpy as np
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from svjax import DataWarning, InputError
from tests.io.reading import stream, table
from tests.io.test_formats import ROWS, SERIES, TEXT, archive, encoded, old_workbook, workbook, written

SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=100, suppress_health_check=list(HealthCheck)
)
SAMPLES = [
    TEXT,
    "Missing data are -99.99.\n\n,a,b\n192607,1.5,-99.99\n192608,2.5,1\n192609,3,2\n\nAnnual\n,a,b\n1927,3,4\n",
    "id,date,T,p\n1,20210104,A,1.5\n1,20210105,A,2.5\n2,20210104,B,3\n2,20210105,B,4\n",
    "Year,Q1,Q2,Q3,Q4,Annual\n1991,1,2,3,4,5\n1992,1,2,3(P),,\n",
    "T,Code,1991,1992,1993\nA,a,1.5,..,2\nB,b,3,4,5\n",
    "T,2020,,2021\n,Q3,Q4,Q1\nA,1,2,3\n",
    "year mon day x\n2021 Jan 4 1.5\n2021 Jan 5 2.5\n2021 Feb 6 3.5\n",
    "sasdate;a;a\nTransform:;5;2\n1/1/1991;1,5;2\n2/1/1991;2,5;3\n1/1/1992;3;4\n",
    "1609718400000,1.5\n1609804800000,2.5\n1609891200000,3.5\n",
    "Date\tP\n1991.09\t1\n1991.1\t2\n1991.11\t3\n",
]
WORDS = (
    "Date year mon day period T x Jan Q1 M13 1991 1991.1 19911 199101 20210104 2021-01-04 1/2/03 0000-00-00 9999-12-31"
)
WORDS += ' 25:61 09:30 1609718400 -99.99 0 1 7 1,5 1e999 1e308 NA # " ( ² ٣ 日 é missing Transform: ' + "9" * 30
CELLS = st.sampled_from(["", *WORDS.split()])
OPTIONS = st.sampled_from(
    [{}] * 4
    + [{"by": "T"}, {"where": {"T": "A"}}, {"prices": True, "demean": True}, {"duplicates": "last"}]
    + [{"date_column": "column1"}, {"skip_rows": 1}, {"sep": " "}, {"date_format": "%Y"}]
)


def check(content, options):
    with warnings.catch_warnings(action="ignore", category=DataWarning), suppress(InputError):
        found = table(content, **options)
        assert found.shape[1] > 0
        assert (found.dtypes == np.float64).all()
        assert found.index.is_unique
        assert found.index.is_monotonic_increasing


@st.composite
def edited(draw, samples, pieces):
    content = draw(st.sampled_from(samples))
    for _ in range(draw(st.integers(1, 4))):
        start = draw(st.integers(0, len(content)))
        content = content[:start] + draw(pieces) + content[start + draw(st.integers(0, 8)) :]
    return content


@SEEDED
@given(st.binary(max_size=200), OPTIONS)
def test_any_bytes(content, options):
    check(content, options)


@SEEDED
@given(st.lists(st.lists(CELLS, max_size=5), max_size=8), st.sampled_from(",; \t"), OPTIONS)
def test_any_grid_of_telling_cells(rows, sep, options):
    check("\n".join(map(sep.join, rows)), options)


@settings(SEEDED, max_examples=2 * SEEDED.max_examples)
@given(edited(SAMPLES, CELLS | st.sampled_from(',;\n\t "')), OPTIONS)
def test_edited_tables(text, options):
    check(text, options)


def undated(book):
    """The workbook without the time of its making, so that every run sees the same bytes."""
    with zipfile.ZipFile(stream(book)) as parts:
        return archive({name: parts.read(name) for name in parts.namelist() if name != "docProps/core.xml"})


PACKED = [gzip.compress(TEXT.encode(), mtime=0), archive({"a.csv": TEXT}), encoded("日期,收盘价", "gbk")]
PACKED += [undated(workbook({"Data": ROWS[:5]})), old_workbook(SERIES[:5], ordered=True), TEXT.encode("utf-16")]
PACKED += [written(lambda file: SERIES[:5].to_frame().to_stata(file, time_stamp=SERIES.index[0]))]


@SEEDED
@given(edited(PACKED, st.binary(max_size=8)))
def test_damaged_files(content):
    check(content, {})


def test_long_runs_of_one_thing_end():
    # A pattern that backtracks would take hours over these.
    for piece in ("1", "1.", "1'", "-9", "a", "(", "\r", "missing:-9:", "Jan-1-", "\xe9"):
        run = piece * (100_000 // len(piece))
        for text in (f"{run}\nDate,x\n2021-01-04,1\n", f"Date,x\n2021-01-04,{run}\n2021-01-05,1\n2021-01-06,2\n"):
            check(text.encode("latin-1"), {})
