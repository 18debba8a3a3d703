"""Reading a text file however it was saved."""

import codecs
import re
from pathlib import Path

from node._base.errors import Refusal

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Damaged UTF-8, or a word in another alphabet: read as Windows-1252, either would be nonsense.
_NOT_WESTERN = re.compile(rb"\xc3[\xa0-\xbf]|[\x80-\x9f\xa1-\xff]{4}")


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as stream:
            data = stream.read(limit + 1)
    except OSError as error:
        raise Refusal(f"{path} cannot be read: {(error.strerror or str(error)).lower()}.") from None
    if len(data) > limit:
        raise Refusal(f"{path} is larger than the limit of {limit // 1024} kB.")
    return data


def decode(data: bytes, source: object, *, legacy: str | None = None) -> str:
    """Unicode in any usual form, with line ends made plain. `legacy` is the code page to assume otherwise."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:64].count(0) > len(data[:64]) // 4:
        encoding = "utf-16-be" if data[0:64:2].count(0) > data[1:64:2].count(0) else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if legacy is None or encoding != "utf-8":
            line = data.count(b"\n", 0, error.start) + 1
            raise Refusal(
                f"{source}, line {line}: the text is not {encoding.upper()}; save the file as UTF-8."
            ) from None
        text = data.decode(legacy, errors="replace")
    return text.lstrip("\ufeff").rstrip("\x1a\0").replace("\r\n", "\n").replace("\r", "\n")


def decode_western(data: bytes, source: object) -> str:
    """The same, for a file that an office program may have saved in Windows-1252."""
    return decode(data, source, legacy=None if _NOT_WESTERN.search(data) else "cp1252")
