"""Reading a table as people save it: CSV of any usual dialect and encoding, or an Excel workbook."""

import csv
import io
import math
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from node._base.encoding import decode, read_bytes
from node._base.errors import Refusal
from node._base.extras import extra
from node._base.text import listed

MAX_TABLE_BYTES = 16 * 1024 * 1024
MAX_UNPACKED_BYTES = 128 * 1024 * 1024
MAX_ROWS = 100_000
MAX_COLUMNS = 256
MAX_TITLE_ROWS = 20
MAX_QUOTED = 40

_DELIMITERS = ",;\t|"
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
# Damaged UTF-8, or a word in another alphabet: read as Windows-1252, either would be nonsense.
_NOT_WESTERN = re.compile(rb"\xc3[\xa0-\xbf]|[\x80-\x9f\xa1-\xff]{4}")
_NO_VALUE = frozenset({"", "-", "n/a", "#n/a", "na", "null"})
_DECIMAL = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d{1,3})?")
_GROUPED = re.compile(r"[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?P<zeros>(?!\1)[.,]0+)?")

Columns = Mapping[str, Sequence[str]]
"""Each column's name, and the other headings that it may have."""

_Lines = Iterator[tuple[int, list[str]]]


@dataclass(frozen=True)
class Row:
    source: str
    line: int
    """As a spreadsheet numbers it."""
    cells: dict[str, str]
    decimal_marks: frozenset[str]
    """Those that other cells of the file plainly use."""

    def fault(self, cause: str) -> Refusal:
        return Refusal(f"{self.source}, row {self.line}: {cause}.")

    def bad(self, column: str, cause: str) -> Refusal:
        return self.fault(f"{column} is {self.text(column)[:MAX_QUOTED]!r}, {cause}")

    def text(self, column: str) -> str:
        return self.cells.get(column, "")

    def has(self, column: str) -> bool:
        """Whether the cell holds more than one of the usual signs for "no value"."""
        return self.text(column).lower() not in _NO_VALUE

    def number(self, column: str, low: float, high: float) -> float | None:
        """A small quantity, in which a comma or a point can only be the decimal mark."""
        if not self.has(column):
            return None
        return self._within(column, self.text(column).rstrip("%° "), low, high)

    def count(self, column: str, high: int) -> int | None:
        """A whole number, whose thousands may be grouped."""
        if not self.has(column):
            return None
        text = self.text(column)
        if grouped := _GROUPED.fullmatch(text):
            mark = grouped[1]
            if mark in self.decimal_marks and text.count(mark) == 1 and not grouped["zeros"]:
                plain = text.replace(mark, "")
                raise self.bad(column, f"and this file also marks decimals so; write {plain} if you mean it")
            text = text.removesuffix(grouped["zeros"] or "").replace(mark, "")
        value = self._within(column, text, 0, high)
        if not value.is_integer():
            raise self.bad(column, "which is not a whole number")
        return int(value)

    def _within(self, column: str, text: str, low: float, high: float) -> float:
        text = text.replace("\u2212", "-")
        value = float(text.replace(",", ".")) if _DECIMAL.fullmatch(text) else math.nan
        if not low <= value <= high:
            raise self.bad(column, f"which is not a number from {low:.10g} to {high:.10g}")
        return value


def _key(heading: str) -> str:
    """Without case, accents, punctuation, or a unit in brackets."""
    bare = re.sub(r"[(\[][^()\[\]]*[)\]]$", "", heading)
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKD", bare).casefold()))


def _tidy(value: object) -> str:
    text = str(value)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text.replace("\u200b", "").replace("\ufeff", ""))
    return " ".join(text.split())


def _csv_lines(text: str, delimiter: str, source: str) -> _Lines:
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    number, ended = 0, 0
    try:
        for number, cells in enumerate(reader, 1):
            # A quote left open would swallow the rows below it without a word.
            if reader.line_num > ended + 1 and any(
                line.count(delimiter) >= max(1, len(cells) - 1)
                for cell in cells
                for line in cell.split("\n")[1:]
            ):
                raise Refusal(f"{source}, row {number}: a quotation mark is opened and not closed.")
            ended = reader.line_num
            yield number, [_tidy(cell) for cell in cells]
    except csv.Error as error:
        raise Refusal(f"{source}, row {number + 1}: {error}.") from None


def _sheets(data: bytes, source: str) -> Iterator[_Lines]:
    with extra("xlsx"):
        import openpyxl

    damaged = Refusal(f"{source} is not a workbook that can be read; save it as .xlsx or CSV.")

    def lines(rows: Iterable[Sequence[object]]) -> _Lines:
        try:
            for number, cells in enumerate(rows, 1):
                yield number, [_tidy(cell) if cell is not None else "" for cell in cells]
        # openpyxl lets through whatever zipfile, zlib and its XML parser raise.
        except Exception as error:
            raise damaged from error

    try:
        unpacked = sum(one.file_size for one in zipfile.ZipFile(io.BytesIO(data)).infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise Refusal(f"{source} unpacks to more than the limit of {MAX_UNPACKED_BYTES >> 20} MB.")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
    except Refusal:
        raise
    except Exception as error:
        raise damaged from error
    for sheet in book.worksheets:
        # Some programs record a wrong size, and the rows beyond it would be left out.
        sheet.reset_dimensions()
        yield lines(sheet.iter_rows(max_col=MAX_COLUMNS, values_only=True))


def _readings(data: bytes, source: str) -> Iterator[_Lines]:
    """Each way to see rows in the file. The right one is that in which the headings appear."""
    if data.startswith(_OLD_EXCEL):
        raise Refusal(f"{source} is in Excel's old or encrypted format; save it as .xlsx or CSV.")
    if data.startswith(b"PK\x03\x04"):
        yield from _sheets(data, source)
    else:
        text = decode(data, source, legacy=None if _NOT_WESTERN.search(data) else "cp1252")
        yield from (_csv_lines(text, delimiter, source) for delimiter in _DELIMITERS)


def _positions(headings: list[str], columns: Columns) -> dict[str, list[int]]:
    keys = [_key(heading) for heading in headings[:MAX_COLUMNS]]
    found = {}
    for name, others in columns.items():
        # A column's own name wins, so that an extra column with one of the other headings does no harm.
        for spellings in ({_key(name)}, set(map(_key, others))):
            if at := [index for index, key in enumerate(keys) if key in spellings]:
                found[name] = at
                break
    return found


def _rows(lines: _Lines, headings: list[str], at: dict[str, int], source: str) -> list[Row]:
    kept, marks = [], set[str]()
    for count, (number, cells) in enumerate(lines, 1):
        if count > MAX_ROWS:
            raise Refusal(f"{source} has more than the limit of {MAX_ROWS} rows.")
        if cells == headings:
            continue
        if any(cells[len(headings) :]):
            raise Refusal(
                f"{source}, row {number}: it has more cells than there are headings; "
                "put quotes around any value that holds the separator, such as a decimal comma."
            )
        named = {name: cells[index] for name, index in at.items() if index < len(cells) and cells[index]}
        if named:
            kept.append((number, named))
        for cell in named.values():
            if _DECIMAL.fullmatch(cell) and not _GROUPED.fullmatch(cell):
                marks.update(mark for mark in ".," if mark in cell)
    decimal_marks = frozenset(marks)
    return [Row(source, number, named, decimal_marks) for number, named in kept]


def read_table(path: Path, columns: Columns, required: Sequence[str]) -> list[Row]:
    """The rows below the first that has every required heading. Other columns and blank rows are left out."""
    source, missing = str(path), list(required)
    for lines in _readings(read_bytes(path, MAX_TABLE_BYTES), source):
        for number, headings in islice(lines, MAX_TITLE_ROWS + 1):
            found = _positions(headings, columns)
            if absent := [name for name in required if name not in found]:
                missing = min(missing, absent, key=len)
                continue
            if twice := next((name for name, at in found.items() if len(at) > 1), None):
                both = " and ".join(headings[index][:MAX_QUOTED] for index in found[twice][:2])
                raise Refusal(f"{source}, row {number}: the columns {both} could both be {twice}.")
            return _rows(lines, headings, {name: at[0] for name, at in found.items()}, source)
    raise Refusal(f"{source} has no column headed {listed(missing)}; it needs {listed(list(required))}.")
