"""Showing a code as a QR, and reading one back from text, a file or a picture."""

import io
import os
import sys
import warnings
from pathlib import Path

import segno

from node._base.encoding import decode, read_bytes
from node._base.errors import Refusal

PREFIX = "TOCSIN:"
MAX_FILE_BYTES = 40 * 1024 * 1024
MAX_TEXT_BYTES = 16 * 1024
MAX_PIXELS = 120_000_000

_FORMATS = ("PNG", "JPEG", "WEBP", "BMP", "GIF", "TIFF", "AVIF")


def show(code: str) -> None:
    drawing = io.StringIO()
    segno.make_qr(code, error="L").terminal(out=drawing, compact=True, border=2)
    # Its own colours, or on a light terminal it would be a negative.
    before, after = ("\x1b[97;40m", "\x1b[0m") if sys.stdout.isatty() else ("", "")
    print("\n".join(before + line + after for line in drawing.getvalue().splitlines()))


def save(code: str, path: str) -> None:
    # An invitation admits whoever holds it.
    with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o600), "wb") as stream:
        segno.make_qr(code, error="M").save(stream, kind="png", scale=8, border=4)


def read(argument: str) -> str:
    """The code that the argument is, or that the file it names holds. `-` is standard input."""
    if argument == "-":
        return _within(decode(sys.stdin.buffer.read(MAX_TEXT_BYTES), "The input"))
    if PREFIX in argument.upper()[:20] or not (
        os.path.exists(argument) or "." in argument or "/" in argument
    ):
        return argument
    data = read_bytes(Path(argument), MAX_FILE_BYTES)
    if len(data) <= MAX_TEXT_BYTES and PREFIX.encode() in data.upper().replace(b"\0", b""):
        return _within(decode(data, argument, legacy="cp1252"))
    return _scan(data, argument)


def _within(text: str) -> str:
    """From the start of the code to the next blank line."""
    return text[max(0, text.upper().find(PREFIX)) :].strip().split("\n\n")[0]


def _scan(data: bytes, name: str) -> str:
    import zxingcpp
    from PIL import Image, ImageFilter, ImageOps

    Image.MAX_IMAGE_PIXELS = MAX_PIXELS
    try:
        with warnings.catch_warnings(action="error", category=Image.DecompressionBombWarning):
            picture = Image.open(io.BytesIO(data), formats=_FORMATS).convert("RGBA")
    except (Image.DecompressionBombWarning, Image.DecompressionBombError):
        raise Refusal(f"{name} has more than {MAX_PIXELS // 10**6} million pixels.") from None
    except (OSError, ValueError, SyntaxError):
        raise Refusal(f"{name} is neither a Tocsin code nor a whole PNG, JPEG or WebP picture.") from None
    grey = ImageOps.autocontrast(
        Image.alpha_composite(Image.new("RGBA", picture.size, "white"), picture).convert("L")
    )
    other = False
    # Blurring closes the gaps between a terminal's lines, and evens out the moire of a photographed screen.
    for scale, blur in ((1, 0), (1, 1), (2, 0), (1, 2), (0.5, 0), (0.25, 0)):
        if scale <= 1 or grey.width * grey.height < 4_000_000:
            attempt = grey.resize((max(1, int(grey.width * scale)), max(1, int(grey.height * scale))))
            found = zxingcpp.read_barcodes(attempt.filter(ImageFilter.GaussianBlur(blur)))
            codes = {str(one.text) for one in found if one.text.upper().startswith(PREFIX)}
            if len(codes) > 1:
                raise Refusal(f"{name} shows {len(codes)} Tocsin codes; crop it to the one that you mean.")
            if codes:
                return codes.pop()
            other = other or bool(found)
    if other:
        raise Refusal(f"The code in {name} is not a Tocsin code.")
    raise Refusal(f"No QR code can be read in {name}; take the picture closer, with all four corners in it.")
