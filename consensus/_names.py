"""Comparing names the way people read them."""

import unicodedata
from functools import cache, lru_cache

# `/` separates node from zone, and `#` marks a name that is not its bearer's alone.
RESERVED = "/#"


def normalise(name: str) -> str:
    """Equal for names that differ only in letter case, Unicode form or spacing."""
    folded = unicodedata.normalize("NFKC", unicodedata.normalize("NFKC", name).casefold())
    return " ".join(folded.split())


@cache
def _prototypes() -> dict[str, str]:
    # Loaded on first need: the table is 900 kB of JSON, and ASCII names do without it.
    from confusable_homoglyphs.confusables import confusables_data

    return {
        letter: min(
            (twin["c"].strip("\u200e") for twin in twins), key=lambda text: (not text.isascii(), text)
        )
        for letter, twins in confusables_data.items()
        if len(twins) == 1 and not letter.isascii()
    }


_ASCII_TWINS = str.maketrans({"i": "l", "1": "l", "|": "l", "0": "o", "m": "rn"})
# Letters that draw nothing, though Unicode does not class them as format characters.
_BLANKS = "\u115f\u1160\u2800\u3164\uffa0"


@lru_cache(maxsize=4096)
def skeleton(name: str) -> str:
    """Equal for names that look alike, after Unicode's TR39; accents and spacing count for nothing."""
    if not name.isascii():
        prototypes = _prototypes()
        name = "".join(prototypes.get(letter, letter) for letter in unicodedata.normalize("NFKD", name))
        name = "".join(prototypes.get(letter, letter) for letter in name.casefold())
    visible = (c for c in name.casefold() if c not in _BLANKS and not _draws_nothing(c))
    return "".join(visible).translate(_ASCII_TWINS)


def _draws_nothing(letter: str) -> bool:
    # Accents and variation selectors lie in these ranges; the vowel signs of other scripts do not.
    marks = "\u0300" <= letter <= "\u036f" or "\ufe00" <= letter <= "\ufe0f" or letter >= "\U000e0000"
    return marks or unicodedata.category(letter)[0] in "CZ"


def fault(name: str) -> str | None:
    """Why this cannot be a name, if it cannot."""
    if any(letter in RESERVED for letter in unicodedata.normalize("NFKC", name)):
        return "a name cannot contain / or #"
    if any(unicodedata.category(c) in ("Cc", "Cf", "Cs") and c not in "\u200c\u200d" for c in name):
        return "a name cannot contain control characters"
    return None if skeleton(name) else "a name cannot be blank"


def tagged(name: str, key: bytes) -> str:
    return f"{name} #{key[:4].hex()}"
