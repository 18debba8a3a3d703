"""The receiver's first decision on a frame: refuse it, answer it at once, or store it. No I/O."""

from collections import OrderedDict
from collections.abc import Mapping
from dataclasses import dataclass
from hashlib import sha256

from bridges._dc09 import content, payloads
from bridges._dc09.content import Content, Key
from bridges._dc09.frames import Bad, Frame

# Until its timestamp has left the window, only this memory stops a replay.
REPLAY_SECONDS = content.MAX_AHEAD_SECONDS + content.MAX_BEHIND_SECONDS + 2
MAX_REMEMBERED = 100_000


@dataclass(frozen=True, slots=True)
class Refused:
    cause: str
    reply: Frame | None = None


@dataclass(frozen=True, slots=True)
class Message:
    frame: Frame
    account: str
    """In capitals."""
    path: str
    content: Content
    signals: list[payloads.Signal]
    copy: bool
    """This very ciphertext has come before, so it may be a recording."""
    alive: bool
    """It shows that the panel can reach us on this path now."""


class Validator:
    def __init__(self, keys: Mapping[str, Key | None]) -> None:
        self._keys = keys
        self._seen: OrderedDict[bytes, tuple[float, tuple[str, ...], set[str]]] = OrderedDict()

    def _recall(self, frame: Frame, now: float) -> tuple[bool, set[str]]:
        """Whether the ciphertext first came under this header, and the paths on which it has come."""
        seen = self._seen
        while seen and (
            len(seen) >= MAX_REMEMBERED or abs(now - next(iter(seen.values()))[0]) > REPLAY_SECONDS
        ):
            seen.popitem(last=False)
        header = (frame.token, frame.sequence, frame.account.upper())
        name = sha256(bytes.fromhex(frame.content.rstrip(b"]\0").decode())).digest()
        _, first, paths = seen.setdefault(name, (now, header, set()))
        return first == header, paths

    def validate(self, frame: Frame, path: str, now: float) -> Message | Refused:
        account = frame.account.upper()
        if account not in self._keys:
            return Refused("unknown account")
        key = self._keys[account]
        if key and not frame.encrypted:
            return Refused("plain frame for a keyed account")
        try:
            inside = content.read(frame, key)
        except Bad as fault:
            return Refused(str(fault))
        copy, alive = False, True
        if key:
            if not content.timely(inside.stamp, now):
                return Refused("replay or wrong clock", content.nak(frame, now))
            same_header, paths = self._recall(frame, now)
            # The header is not encrypted, so a recording can be given a new number. A real panel
            # answers a NAK by encrypting afresh, and so loses nothing.
            if not same_header and frame.token not in payloads.LINK_TESTS:
                return Refused("replay", content.nak(frame, now))
            copy, alive = bool(paths), path not in paths
            if same_header or not inside.data:
                paths.add(path)
            else:
                alive = False
        if frame.token in ("ACK", "NAK", "DUH", "RSP"):
            # Answering an answer could set two receivers talking for ever.
            return Refused("unsupported format")
        if frame.token not in payloads.TOKENS:
            return Refused("unsupported format", content.duh(frame))
        return Message(frame, account, path, inside, payloads.read(frame.token, inside.data), copy, alive)

    def ack(self, message: Message, now: float) -> Frame:
        return content.ack(message.frame, self._keys[message.account], now)
