"""Split text into rows of cells."""

import csv
import io
import re

from svjax.errors import InputError
from svjax.io.dates import COMPACT_MOMENT, DATE, PART_NAMES
from svjax.io.notes import decision
from svjax.io.numbers import NUMBER
from svjax.io.sources import Rows, require_cells
from svjax.messages import Option

#: The separator that stands for any run of spaces and tabs.
WHITESPACE = " "
_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 2000
# A quoted cell that takes in more lines of data than this lacks its closing mark.
_MOST_ROWS_IN_A_CELL = 3
# Between spaces, a number with its unit is one cell, and so is a date with its time.
_WORD = r"(?:[$€£¥] )?[^ \t]+(?: [%$€£¥](?!\S))?"
_TOKEN = re.compile(rf'"([^"]*)"|((?:{DATE.pattern})(?!\S)|{_WORD})', re.IGNORECASE)
_UNDATED_TOKEN = re.compile(rf'"([^"]*)"|({_WORD})')


def is_value(cell: str) -> bool:
    """Say whether a cell is a number or a date."""
    cell = cell.strip()
    return bool(NUMBER.fullmatch(cell) or DATE.fullmatch(cell) or COMPACT_MOMENT.fullmatch(cell))


def _words(line: str, token: re.Pattern[str]) -> list[str]:
    """Split a line into the cells that this pattern finds, without their quotation marks."""
    return [match[2] if match[1] is None else match[1] for match in token.finditer(line.strip())]


def _names_date_parts(line: str) -> bool:
    """Say whether a line is a header under which 2021 Jan 4 is three cells."""
    words = set(line.lower().split()[:4])
    return bool(words & PART_NAMES["year"] and words & (PART_NAMES["month"] | PART_NAMES["quarter"]))


def _split_at_spaces(lines: list[str]) -> Rows:
    """Yield the rows of lines whose cells are set apart by spaces."""
    token = _UNDATED_TOKEN if any(map(_names_date_parts, lines[:_SAMPLED_LINES])) else _TOKEN
    width = len(_words(lines[len(lines) // 2], token)) if lines else 0
    for number, line in enumerate(lines, 1):
        cells = _words(line, token)
        if len(cells) > width > 1 and not is_value(cells[0]):
            # In a header of fixed widths, one space is part of a name.
            names = re.split(r"\s{2,}", line.strip())
            cells = names if len(names) == width else cells
        yield number, cells


def _hold_data(lines: list[str], sep: str) -> bool:
    """Say whether the lines inside a quoted cell are rows of data, and not those of a notice."""
    return sum(any(is_value(cell.strip('"\r\n')) for cell in line.split(sep)) for line in lines) > _MOST_ROWS_IN_A_CELL


def _split(lines: list[str], sep: str) -> Rows:
    """Yield the rows of lines with this separator."""
    if sep == WHITESPACE:
        yield from _split_at_spaces(lines)
        return
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    number = 1
    try:
        for cells in reader:
            if reader.line_num > number and _hold_data(lines[number : reader.line_num], sep):
                raise csv.Error("a quotation mark isn't closed")
            yield number, cells
            number = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {number} can't be split into cells: {error}.") from None


def _cells(line: str, sep: str) -> list[str]:
    """Split one line into its cells."""
    return next(_split([line], sep))[1]


def _one_number_or_several(sample: list[str], single: list[bool], decimal: str | None) -> str:
    """Choose the separator of lines that each read as one number, as "1,5" does.

    A header says how many numbers they hold. `single` says which lines of the sample read so.
    """
    head = sample[: single.index(True)][-1:]
    body = [line for line, one in zip(sample, single, strict=True) if one]
    for sep in () if decimal else (",", WHITESPACE):
        widths = {len(_cells(line, sep)) for line in body}
        if len(widths) == 1 and widths != {1}:
            if (head and widths == {len(_cells(head[0], sep))}) or body[0].strip() == ",0":  # pandas' bare header
                return sep
            if all(re.match(rf"\d{{10}}(?:\d{{3}})*{sep}", line) for line in body):  # Unix time and a whole number
                return sep
            if not head and (sep == WHITESPACE or not re.search(r"\..*,", "\n".join(body))):
                raise InputError(
                    f"Line 1, {body[0].strip()!r}, may be one number or several. Give ",
                    Option("decimal", ...),
                    " for one, or ",
                    Option("sep", "whitespace" if sep == WHITESPACE else sep),
                    " for several.",
                )
    return "\t"


def _choose_separator(lines: list[str], decimal: str | None) -> str:
    """Choose the separator that puts the most digits into cells that are valid numbers or dates."""
    sample = [line for line in lines[:_SAMPLED_LINES] if line.strip()]
    single = [is_value(re.sub(r'^"([^"]*)"$', r"\1", line.strip())) for line in sample]
    if sum(single) > len(sample) / 2 and not any("\t" in line.strip() for line in sample[len(sample) // 2 :]):
        return _one_number_or_several(sample, single, decimal)
    sample = sample[-_SAMPLED_LINES // 2 :]

    def digits(sep: str) -> float:
        rows = [_cells(line[:_SAMPLED_CHARACTERS], sep) for line in sample]
        count = sum(sum(map(str.isdigit, cell)) for row in rows if len(row) > 1 for cell in row if is_value(cell))
        return count * (0.8 if sep == WHITESPACE else 1)  # Spaces also find the numbers in a title.

    return max(("\t", ";", "|", ",", WHITESPACE), key=digits)


def text_rows(text: str, sep: str | None, decimal: str | None, notes: list[str]) -> tuple[Rows, str]:
    """Return the rows of a text and their separator, which is guessed unless `sep` is given."""
    # Lines and cells take far more memory as objects than as text, so they are counted first.
    rows = text.count("\n")
    require_cells(2 * rows)
    lines = io.StringIO(text).readlines()
    if lines and (hint := re.fullmatch(r'"?sep=(.)"?\s*', lines[0])):
        sep = sep or hint[1]
        lines[0] = "\n"
    if sep is None:
        sep = _choose_separator(lines, decimal)
        if sep != "," and sep in text.strip():
            notes.append(decision(f"separator {sep!r}", "sep"))
    require_cells(2 * rows + (0 if sep == WHITESPACE else text.count(sep)))
    return _split(lines, sep), sep
