"""Sealing the bodies of a private zone, so that relays carry what they cannot read.

Each sending node makes its own key and boxes it to the members' nodes. No node has to be up, and no
two have to agree, for the key to change when someone is removed.
"""

from collections import defaultdict
from collections.abc import Iterable

from nacl.exceptions import CryptoError
from nacl.public import Box
from nacl.secret import SecretBox
from nacl.signing import SigningKey, VerifyKey

from consensus._bodies import Body, ZoneKey
from consensus._cbor import Malformed, decode, pack, require_plain
from consensus._envelope import Event, Sealed, public_key, read_body, short_hash


def key_id(secret: bytes) -> bytes:
    return short_hash("zonekey", secret)


def seal(secret: bytes, nonce: bytes, body: Body) -> Sealed:
    return Sealed(key_id(secret), nonce, SecretBox(secret).encrypt(pack(body), nonce).ciphertext)


class Keyring:
    """A keyring holds the zone keys that one node can open, and knows who else was given each."""

    def __init__(self, node: SigningKey) -> None:
        self._node = public_key(node)
        self._private = node.to_curve25519_private_key()
        self.secrets: dict[bytes, bytes] = {}
        self.holders: dict[bytes, set[bytes]] = defaultdict(set)
        self.zones: dict[bytes, bytes] = {}

    def _box(self, other: bytes) -> Box:
        return Box(self._private, VerifyKey(other).to_curve25519_public_key())

    def share(self, zone: bytes, secret: bytes, nonce: bytes, nodes: Iterable[bytes]) -> ZoneKey:
        boxes = []
        for node in nodes:
            try:
                boxes.append((node, self._box(node).encrypt(secret, nonce).ciphertext))
            except CryptoError:
                # A member admitted under a key that is no curve point must not block the alert.
                boxes.append((node, b""))
        return ZoneKey(zone, key_id(secret), nonce, tuple(boxes))

    def learn(self, event: Event, body: ZoneKey) -> bool:
        """Whether this gave us a key that we lacked."""
        self.holders[body.key].update(node for node, _ in body.boxes)
        box = next((box for node, box in body.boxes if node == self._node), None)
        if box is None or body.key in self.secrets:
            return False
        try:
            secret = self._box(event.author).decrypt(box, body.nonce)
        except CryptoError:
            return False
        if len(secret) != SecretBox.KEY_SIZE or key_id(secret) != body.key:
            return False
        self.secrets[body.key] = secret
        self.zones[body.key] = body.zone
        return True

    def read(self, event: Event) -> Body | None:
        sealed = event.sealed
        if sealed is None or sealed.key not in self.secrets:
            return event.body
        try:
            plain = decode(SecretBox(self.secrets[sealed.key]).decrypt(sealed.box, sealed.nonce))
            require_plain(plain)
        except (CryptoError, Malformed):
            return None
        return read_body(event.kind, plain)
