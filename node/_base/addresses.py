"""Reading the addresses that people type: where to listen, a peer's, and the hub's."""

import re

from gossip._addresses import Address, parse
from node._base.errors import Invalid

_HUB = re.compile(r"(?:\[([0-9a-f:.]+)\]|([a-z0-9.-]{1,253})):([0-9]{1,5})")


def _parsed(text: str) -> tuple[Address, bytes | None]:
    try:
        return parse(text)
    except ValueError as error:
        raise Invalid(f"{error}.") from None


def listen_address(text: str) -> Address:
    return _parsed(text)[0]


def peer_address(text: str) -> tuple[Address, bytes]:
    address, key = _parsed(text)
    if key is None:
        raise Invalid("The address must end in /p2p/ and the node's id, as `tocsin status` shows it there.")
    return address, key


def hub_address(text: str) -> Address:
    place = _HUB.fullmatch(text.strip().lower())
    if place is None or int(place[3]) > 65535:
        raise Invalid(f"{text!r} is not HOST:PORT, such as 0.0.0.0:8443.")
    return Address("ip6" if place[1] else "ip4", place[1] or place[2], int(place[3]))
