"""Turn bytes into text, in an encoding that the file marks or that its words suggest."""

import codecs
import re
from collections.abc import Sequence
from itertools import islice

import chardet

from svjax.errors import InputError
from svjax.io.notes import Notes, decision
from svjax.messages import Message, Option

_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_COMMON = (
    "cp1252", "gb18030", "cp932", "cp949", "cp950", "euc_jp", "cp1251", "koi8-r", "cp866", "cp1250", "iso8859-2",
    "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874", "cp850", "mac-roman",
)  # fmt: skip
_RELATIVES = {"big5": "cp950", "big5hkscs": "cp950", "euc_jis_2004": "euc_jp"}
# In Western text, accented letters stand among plain ones, and signs stand outside words.
_SIGNS = "\xa0€£¥¢§©®™°±²³µ·¼½¾×‰–—‘’“”„«»…•ªº´¿¡†"  # noqa: RUF001
_LETTER = "[À-ÖØ-öø-ÿŠšŒœŽž]"
_FOREIGN = re.compile(
    rf"(?![\0-\x7f{_SIGNS}]|{_LETTER}).|{_LETTER}{{3}}|(?<![A-Za-z]){_LETTER}{{2}}(?![A-Za-z])|[a-z][£¥³¼¾±][a-z]"
    rf"|{_LETTER}[£¥¢§©±²³µ¼½¾×ª¿¡]|[£¥¢§©±²³µ·¼½¾×ª]{_LETTER}"  # noqa: RUF001
)
_RARE = re.compile("[ýþðÝÞÐšžŠŽ]")  # These may as well be letters of Turkish, or of an old Mac.
_SAMPLED_LINES = 1000
_SAMPLED_BYTES = 20_000
# A guess is sure if the detector's confidence in it is this many times its confidence in any other.
_CLEAR_LEAD = 2
_ENCODING = Option("encoding", ...)


def _decoded(content: bytes, encoding: str) -> str | None:
    """Return the text, or None if the bytes aren't valid in this encoding."""
    try:
        return content.decode(encoding)
    except UnicodeError:
        return None
    except LookupError:
        raise InputError(Option("encoding", encoding), " is not known.") from None


def _words(content: bytes) -> bytes:
    """Return the distinct cells that aren't ASCII. A detector learns nothing from the numbers."""
    lines = islice((line for line in content.splitlines() if not line.isascii()), _SAMPLED_LINES)
    cells = (cell for line in lines for cell in re.split(rb'[,;\t"]|(?<= )[-\d.]+', line[:_SAMPLED_BYTES]))
    return b" ".join(dict.fromkeys(cell for cell in cells if not cell.isascii()))[:_SAMPLED_BYTES]


def _ranked(words: bytes) -> dict[str, float]:
    """Return the common encodings with the detector's confidence in each, the likeliest first."""
    found: dict[str, float] = {}
    for guess in chardet.detect_all(words, ignore_threshold=True):
        name = codecs.lookup(guess["encoding"] or "ascii").name
        name = _RELATIVES.get(name, name)
        if name in _COMMON:
            found.setdefault(name, guess["confidence"])
    western = words.decode("cp1252", "replace")
    if not _FOREIGN.search(western):  # A few accents tell the detector little.
        found = {"cp1252": float(not _RARE.search(western))} | {name: 0.0 for name in found if name != "cp1252"}
    return found | {name: 0.0 for name in (*_COMMON, "latin-1") if name not in found}


def _guess(content: bytes, expected: Sequence[str], notes: Notes) -> str:
    """Return the text in its likeliest encoding. An encoding under which the `expected` names appear is certain."""
    words = _words(content)
    ranked = _ranked(words)
    names = [name.casefold() for name in expected if not name.isascii()]
    readings = {encoding: words.decode(encoding, "replace") for encoding in ranked}
    found = {encoding: sum(name in text.casefold() for name in names) for encoding, text in readings.items()}
    likeliest_first = sorted(ranked, key=lambda encoding: -found[encoding])
    attempts = ((encoding, _decoded(content, encoding)) for encoding in likeliest_first)
    encoding, text = next((encoding, text) for encoding, text in attempts if text is not None)
    rival = max((ranked[other] for other in ranked if readings[other] != readings[encoding]), default=0)
    sure = found[encoding] or ranked[encoding] > _CLEAR_LEAD * rival
    if sure:
        notes.append(decision(f"encoding {encoding}", "encoding"))
    else:
        notes.append(Message(f"encoding {encoding}, a guess to settle with ", _ENCODING))
    notes.doubts.append(Message(f"It was read as {encoding}. If its names look garbled, give ", _ENCODING, "."))
    return text


def decode(content: bytes, encoding: str | None, expected: Sequence[str], notes: Notes) -> str:
    """Return the text, with plain line ends. `expected` are names that it should contain."""
    marked = next((name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None)
    if marked is None and b"\0" in content[:4]:
        marked = "utf-16-be" if content[0] == 0 else "utf-16-le"
    text = _decoded(content, encoding or marked or "utf-8")
    if not encoding and marked not in (None, "utf-8-sig"):
        notes.append(decision(f"encoding {marked}", "encoding"))
    if text is None and not (encoding or marked) and b"\0" not in content.rstrip(b"\0"):
        text = _guess(content, expected, notes)
    if text is None or "\0" in text.rstrip("\0"):
        raise InputError(
            f"It is no text in {encoding or 'a known encoding'}, and no spreadsheet, Stata or Parquet file. Try ",
            _ENCODING,
            ", or save its table as CSV.",
        )
    return re.sub(r"(?<!\r)\r+\n|\r", "\n", text.removeprefix("\ufeff").rstrip("\0\x1a"))
