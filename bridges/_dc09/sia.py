"""Reading the data of a SIA message (DC-03) by its grammar, so that free text is never taken for codes.

    data     = block *("|" block)
    block    = "#" account / ("N" / "O") items / items / text
    items    = item *("/" item) ["/" text]
    item     = *(modifier / event)
    text     = "A" and all that follows, up to the next "|"
    modifier = two small letters, a value, [name]
    event    = two capitals, [address], [units], [name]

A block of bare items continues the block before it: some panels put bars where slashes belong. Text and
the codes that begin with A look alike, and `_is_text` decides between them. Whatever fits no rule is
searched for a code with a number, since a spare alarm is better than a missing one.
"""

import re

from bridges._dc09.content import MAX_TEXT, QUOTED_NAME
from bridges._dc09.signal import MAX_DIGITS, UNREADABLE, Signal, number

_NAME = rf"{QUOTED_NAME}|\^[^/|]*"
_UNITS = r"\*[-+\d.]*[A-Za-z]{0,2}(?![A-Za-z\d])"
_KNOWN_MODIFIERS = ("ri", "id", "pi", "ti", "da", "ai", "ph", "lv", "va", "pt", "rg", "ss")
# The capitals are those modifiers that are no event's code as well.
_MODIFIER = re.compile(rf"[ ,;]*([a-z]{{2}}(?![a-z])|(?:RI|ID|TI|PI)(?=\d))([\d:.-]*)(?:{_NAME})?", re.ASCII)
# An address may be hex, but `FA1FA2` is two events. A code is never just the start of a word.
_EVENT = re.compile(
    rf"""[ ,;]*(?P<code>[A-Z]{{2}})
    (?:
        \ *(?P<hex>(?!\d*[A-Z]{{2}})[\dA-F]{{1,4}})(?![\dA-Za-z])
      | \ *(?P<decimal>\d+)
      | (?![A-Za-z])
      | (?=[a-z]{{2}}\d)
    )
    (?P<after>(?:{_NAME}|{_UNITS})*)""",
    re.VERBOSE | re.ASCII,
)
_NAMES = re.compile(_NAME)
_RUNS_ON = re.compile(r"[ ,;]*[A-Za-z]{2}\d", re.ASCII)
_ITEM = re.compile(rf"(?:{_NAME}|[^/|])*")
_ACCOUNT = re.compile(r"#[^|/]*?(?=[|/]|\Z|[NO](?:[a-z]{2}\d|[A-Z]{2}\d))", re.ASCII)
_CODE_WITH_A = re.compile(rf"A[ABFNRST] *\d*(?:{_NAME})? *")
_ANY_CODE_WITH_A = re.compile(rf"A[A-Z] *\d*(?:{_NAME})? *")
_STRAY_CODE = re.compile(r"(?<![A-Z])[NO]?(?!RI|ID|TI|DA|PI)([A-Z]{2})(\d+)(?![A-Z\d])", re.ASCII)
_FILLER = " \0\r\n\t"


def _name_in(after: str) -> str:
    found = _NAMES.search(after)
    if found is None:
        return ""
    name = found[0].strip("^") if found[0].startswith("^") else found[0][2:-3]
    return name.strip()[:MAX_TEXT]


def _opens_block(item: str) -> bool:
    """`NFA1` and `OFA1` open a block. `NT1` and `OP1` are events."""
    if not item.startswith(("N", "O")):
        return False
    rest = item[1:]
    is_word = len(rest) > 2 and rest[:3].isalpha()
    return not rest or is_word or bool(_MODIFIER.match(rest) or _EVENT.match(rest))


class _Reader:
    def __init__(self) -> None:
        self.signals: list[Signal] = []
        self.texts: list[str] = []
        """Text that came before any event."""
        self.unread: list[str] = []
        self._odd_modifiers: list[str] = []
        self._open_block(old=False)

    def _open_block(self, *, old: bool) -> None:
        self._old = old
        self._area: int | None = None
        self._module: int | None = None
        self._has_event = False

    def _is_text(self, item: str, *, after_bar: bool) -> bool:
        if not item.startswith("A"):
            return False
        if not self._has_event:
            return not _ANY_CODE_WITH_A.fullmatch(item)
        return after_bar or not _CODE_WITH_A.fullmatch(item)

    def _add_text(self, text: str) -> None:
        text = text.strip(_FILLER)
        if not self.signals:
            self.texts.append(text)
        elif text not in self.signals[-1].name:
            last = self.signals[-1]
            last.name = f"{last.name} {text}".strip()[:MAX_TEXT]

    def _add_event(self, code: str, address: str, name: str = "") -> None:
        address = address[:MAX_DIGITS]
        self.signals.append(Signal(code, address, self._area, old=self._old, name=name, module=self._module))
        self._has_event = True

    def _add_stray(self, stray: str) -> None:
        codes = _STRAY_CODE.findall(_NAMES.sub(" ", stray).upper())
        for code, address in codes:
            self._add_event(code, address)
        if self.signals:
            self._add_text(stray)
        else:
            self.unread.append(stray)

    def _modify(self, name: str, value: str) -> None:
        if name == "ri":
            self._area = number(value)
        elif name == "pi":
            self._module = number(value)
        elif name not in _KNOWN_MODIFIERS:
            self._odd_modifiers.append(name + value)

    def _read_item(self, item: str) -> None:
        at = 0
        had_event = False
        while rest := item[at:].strip(_FILLER):
            if had_event and not _RUNS_ON.match(rest):
                self._add_text(rest)
                return
            if modifier := _MODIFIER.match(item, at):
                self._modify(modifier[1].lower(), modifier[2])
                at = modifier.end()
            elif event := _EVENT.match(item, at):
                address = event["hex"] or event["decimal"] or ""
                self._add_event(event["code"], address, _name_in(event["after"]))
                had_event = True
                at = event.end()
            else:
                self._add_stray(rest)
                return

    def read(self, data: str) -> None:
        at = 0
        after_bar = True
        while at < len(data):
            if after_bar and (account := _ACCOUNT.match(data, at)):
                at = account.end() + data.startswith(("|", "/"), account.end())
                continue
            found = _ITEM.match(data, at)
            item = found[0] if found else ""
            end = at + len(item)
            if self._is_text(item, after_bar=after_bar):
                text = data[at:].partition("|")[0]
                end = at + len(text)
                self._add_text(text[1:])
            elif after_bar and _opens_block(item):
                self._open_block(old=item.startswith("O"))
                self._read_item(item[1:])
            else:
                self._read_item(item)
            after_bar = data.startswith("|", end)
            at = end + 1
        if not self.signals:
            # With no event at all, they may be events in small letters.
            for odd in self._odd_modifiers:
                self._add_stray(odd)


def read(data: str) -> tuple[list[Signal], str]:
    """The events, and the text of a message that has nothing but text."""
    reader = _Reader()
    reader.read(data)
    text = " ".join(reader.texts)[:MAX_TEXT]
    if reader.signals:
        first = reader.signals[0]
        first.name = first.name or text
        return reader.signals, ""
    blocks = [block for block in data.split("|") if block.strip(_FILLER) and not block.startswith("#")]
    if reader.unread or not all(block.startswith("A") for block in blocks):
        return [Signal(UNREADABLE, name="|".join(blocks or reader.unread)[:MAX_TEXT])], ""
    return [], text
