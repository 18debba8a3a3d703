"""Circuits through other members, with no sockets."""

from itertools import pairwise

import pytest
from nacl.signing import SigningKey

from gossip._frames import Splitter
from node._sos import circuits
from node._sos.circuits import Switchboard
from tests.node.sos.rig import Clock


class Net:
    def __init__(self, *links):
        self.clock, self.links, self.carried = Clock(1), {frozenset(link) for link in links}, []
        names = sorted({name for link in links for name in link})
        signers = {name: SigningKey(name.encode() * 32) for name in names}
        self.keys = {name: bytes(signer.verify_key) for name, signer in signers.items()}
        self.members = set(self.keys.values())
        self.boards = {
            name: Switchboard(
                signer, self.clock, lambda name=name: self.neighbours(name), self.members.__contains__
            )
            for name, signer in signers.items()
        }
        self.boards["a"].listening = self.boards["z"].listening = True

    def neighbours(self, name):
        return [key for other, key in self.keys.items() if frozenset((name, other)) in self.links]

    def run(self, seconds=0, change=lambda name, body: [body]):
        for _ in range(seconds + 1):
            while busy := [(name, board) for name, board in self.boards.items() if board.outboxes]:
                for name, board in busy:
                    key, data = board.outboxes.popitem()
                    bodies = Splitter().feed(bytes(data)) if key in self.neighbours(name) else []
                    receiver = next(one for one in self.boards.values() if one.key == key)
                    for body in (one for sent in bodies for one in change(name, sent)):
                        self.carried.append(body)
                        receiver.receive(board.key, body)
            self.clock.time += bool(seconds)
            for board in self.boards.values():
                board.keep_time()

    def seek(self):
        self.boards["a"].seek(self.keys["z"])
        self.run()

    def send(self, data):
        self.boards["a"].send(self.keys["z"], data)

    def news(self, name):
        found, self.boards[name].news = self.boards[name].news, []
        return [one.data or one.kind for one in found]


def test_data_crosses_two_relays_in_order_and_neither_can_read_it():
    net = Net("ab", "bc", "cz", "bd", "dc")
    net.seek()
    words = b"the ladder fell " * 3000
    net.send(words)
    net.run(20)
    up, *chunks = net.news("z")
    assert (up, b"".join(chunks), net.news("a")) == ("up", words, ["up"])
    assert not any(b"ladder" in body for body in net.carried)
    assert net.news("b") == net.news("c") == []


def test_when_both_ends_seek_at_once_they_keep_the_same_circuit():
    net = Net("ab", "bz")
    net.boards["z"].seek(net.keys["a"])
    net.seek()
    net.send(b"hello")
    net.run(20)
    assert net.news("z")[-2:] == ["up", b"hello"]


@pytest.mark.parametrize(
    ("change", "news"),
    [
        (lambda body: [], ["down"]),
        (lambda body: [body[:-1] + bytes([body[-1] ^ 1])], ["down"]),
        (lambda body: [body, body], [b"one", b"two"]),
    ],
    ids=["lost", "damaged", "repeated"],
)
def test_nothing_is_handed_over_twice_or_after_a_hole(change, news):
    net = Net("ab", "bz")
    net.seek()
    net.send(b"one")
    net.run(change=lambda name, body: change(body) if name == "b" else [body])
    net.send(b"two")
    net.run()
    assert net.news("z") == ["up", *news]


def test_when_a_relay_goes_the_circuit_ends():
    net = Net("ab", "bz")
    net.seek()
    net.links.clear()
    net.run(8)
    assert net.news("a") == net.news("z") == ["up", "down"]


def test_a_node_with_sos_off_says_so_and_a_revoked_one_is_not_relayed():
    net = Net("ab", "bz")
    net.boards["z"].listening = False
    net.seek()
    assert (net.news("a"), net.news("z")) == (["off"], [])
    net.members.remove(net.keys["a"])
    net.seek()
    assert net.news("a") == []


@pytest.mark.parametrize(("relays", "news"), [(circuits.MAX_RELAYS, ["up"]), (circuits.MAX_RELAYS + 1, [])])
def test_the_longest_path(relays, news):
    net = Net(*pairwise("a" + "bcdefghij"[:relays] + "z"))
    net.seek()
    assert net.news("a") == news
