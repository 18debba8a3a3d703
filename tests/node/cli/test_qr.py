import random

import pytest
import segno
from PIL import Image, ImageDraw, ImageFilter, ImageOps

from node._base import qr_codes
from node._base.errors import Refusal
from node._cli import qr

INVITATION = qr_codes.Invitation(
    bytes(range(32)), "Ana", ("/ip4/192.0.2.1/tcp/7400",), bytes(range(32, 64)), bytes(16)
)
CODE = qr_codes.write(INVITATION)
LARGEST = qr_codes.write(
    qr_codes.Admittance(bytes(32), "a", (), (random.Random(1).randbytes(qr_codes.MAX_CODE_BYTES - 43),))
)


def picture(tmp_path, code):
    qr.save(code, tmp_path / "code.png")
    return Image.open(tmp_path / "code.png").convert("L")


def photographed(image):
    """The code at 700 pixels on a laptop's screen, seen askew by an unsteady phone in poor light."""
    screen = Image.new("L", (1366, 768), 200)
    screen.paste(image.resize((700, 700), Image.Resampling.BILINEAR), (300, 30))
    photo = screen.transform(
        (2600, 1700),
        Image.Transform.QUAD,
        (-40, -60, 20, 820, 1400, 790, 1330, -10),
        Image.Resampling.BILINEAR,
        fillcolor=40,
    )
    photo = photo.rotate(7, Image.Resampling.BILINEAR, expand=True).filter(ImageFilter.GaussianBlur(1.6))
    noise = Image.frombytes("L", photo.size, random.Random(2).randbytes(photo.width * photo.height))
    return Image.blend(photo, noise, 0.2)


@pytest.mark.parametrize("code", [CODE, LARGEST], ids=["invitation", "largest"])
def test_every_code_is_read_from_a_photo_of_a_screen(tmp_path, code):
    photographed(picture(tmp_path, code)).save(tmp_path / "photo.jpg", quality=70)
    assert qr.read(str(tmp_path / "photo.jpg")) == code


@pytest.mark.parametrize(
    "change", [ImageOps.invert, ImageOps.mirror, lambda image: image.rotate(90)], ids=range(3)
)
def test_a_turned_or_negative_picture(tmp_path, change):
    change(picture(tmp_path, CODE)).save(tmp_path / "changed.webp")
    assert qr.read(str(tmp_path / "changed.webp")) == CODE


def test_a_transparent_picture(tmp_path):
    segno.make_qr(CODE).save(tmp_path / "clear.png", scale=4, light=None)
    assert qr.read(str(tmp_path / "clear.png")) == CODE


def test_a_screenshot_of_the_terminal_with_gaps_between_its_lines(tmp_path, capsys):
    qr.show(CODE)
    draw = ImageDraw.Draw(screen := Image.new("L", (900, 700), 20))
    for row, line in enumerate(capsys.readouterr().out.splitlines()):
        for column, block in enumerate(line):
            if span := {"█": (0, 16), "▀": (0, 8), "▄": (9, 16)}.get(block):
                x, y = 40 + 9 * column, 40 + 18 * row
                draw.rectangle((x, y + span[0], x + 8, y + span[1]), 230)
    screen.save(tmp_path / "screen.png")
    assert qr.read(str(tmp_path / "screen.png")) == CODE


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_code_in_a_saved_mail(tmp_path, encoding):
    (tmp_path / "mail.txt").write_bytes(
        f"Voil\u00e0:\r\n{CODE[:70]}\r\n{CODE[70:]}\r\n\r\nAna\r\n".encode(encoding)
    )
    assert qr_codes.read(qr.read(str(tmp_path / "mail.txt"))) == INVITATION


def test_pictures_that_will_not_do(tmp_path):
    segno.make_qr("a menu").save(tmp_path / "other.png", scale=4)
    Image.new("L", (99, 99)).save(tmp_path / "blank.png")
    (tmp_path / "cut.png").write_bytes((tmp_path / "other.png").read_bytes()[:80])
    Image.new("1", (12_000, 12_000)).save(tmp_path / "huge.png")
    for name, cause in [
        ("other", "not a Tocsin code"),
        ("blank", "No QR code"),
        ("cut", "neither"),
        ("huge", "million pixels"),
    ]:
        with pytest.raises(Refusal, match=cause):
            qr.read(str(tmp_path / f"{name}.png"))


def test_any_one_wrong_character_is_noticed():
    for at in range(len(qr_codes.PREFIX), len(CODE) - 1):
        with pytest.raises(Refusal, match="mistyped"):
            qr_codes.read(CODE[:at] + ("A" if CODE[at] != "A" else "C") + CODE[at + 1 :])
