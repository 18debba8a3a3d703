"""The production sender and receiver, with real spool files, under a fake clock and a simulated TCP."""

import random
from collections import deque
from hashlib import sha256

from nacl.signing import SigningKey

from gossip._frames import Splitter
from gossip._transport import SILENCE_SECONDS
from node._sos import frames
from node._sos.frames import Item
from node._sos.recording import RecordingManager
from node._sos.spool import Spool
from node._sos.transfer import Exchange, RecordingAccess

ALERT = b"A" * 16
TICK = 0.02
FRAME_MS = frames.FRAME_PACKETS * frames.PACKET_MS
PACKET_BYTES = 60
SOUND_RATE = PACKET_BYTES * 1000 / frames.PACKET_MS
SEGMENT_BYTES = 1418
# IP, TCP, Noise and yamux.
HEADER_BYTES = 52 + 18 + 12
RETRANSMIT_SECONDS = 0.25
REDIAL_SECONDS = 1.0
HANDSHAKE_TRIPS, HANDSHAKE_BYTES = 7, 1500
DAY = 86400


def sound(number, level=-40.0):
    packets = tuple(sha256(b"%d %d" % (number, n)).digest()[:30] * 2 for n in range(frames.FRAME_PACKETS))
    return Item(kind="sound", at=number * FRAME_MS, packets=packets, value=level)


class Clock:
    def __init__(self, seed):
        self.time, self.epoch, self.chance = 0.0, 1_800_000_000_000, random.Random(seed)

    def now(self):
        return self.time

    def wall(self):
        return self.epoch + int(self.time * 1000)

    def random(self, size):
        return self.chance.randbytes(size)


class Side:
    def __init__(self, rig, name):
        self.rig, self.path = rig, rig.folder / f"{name}.db"
        self.signer = SigningKey(sha256(name.encode()).digest())
        self.key = bytes(self.signer.verify_key)
        self.start()

    def start(self):
        self.spool = Spool(self.path)
        self.exchange = Exchange(self.signer, self.spool, self.rig.clock, self.rig.access)
        self.manager = RecordingManager(self.exchange, self.rig.spool_bytes, DAY)

    def kill(self):
        """Whatever was not committed is gone, as is all that was only in memory."""
        for wire in self.rig.wires:
            if self in wire.ends:
                wire.drop()
        self.spool.close()
        self.start()

    def commit(self):
        self.manager.digest()
        self.spool.commit()

    @property
    def track(self):
        return self.spool.tracks.get(ALERT)

    def held(self):
        return [one.raw for one in self.spool.frames(self.track, 0, 10**6)] if self.track else []

    def numbers(self):
        return [frames.read(raw).seq for raw in self.held()]


class Wire:
    """In order, like TCP: a lost segment is sent again, and holds up those behind it."""

    def __init__(self, clock, one, other, rate=1e6, loss=0.0, delay=0.04):
        self.clock, self.ends, self.rate, self.loss, self.delay = clock, (one, other), rate, loss, delay
        self.out_since, self.up_at, self.up, self.carried = None, None, False, 0
        self.free_at = dict.fromkeys(self.ends, 0.0)
        self.queues, self.splitters = {}, {}

    def cut(self):
        self.out_since = self.clock.time

    def mend(self):
        self.out_since = None

    def drop(self):
        self.up, self.up_at = False, None
        for end, other in (self.ends, self.ends[::-1]):
            end.exchange.link_down(other.key)

    def crossing(self, end, size):
        """When a segment that is sent now arrives."""
        tries = 1
        while self.clock.chance.random() < self.loss:
            tries += 1
        self.free_at[end] = (
            max(self.free_at[end], self.clock.time) + tries * (size + HEADER_BYTES) / self.rate
        )
        return self.free_at[end] + self.delay + (tries - 1) * RETRANSMIT_SECONDS

    def step(self):
        now, pairs = self.clock.time, (self.ends, self.ends[::-1])
        if self.out_since is not None:
            if now - self.out_since > SILENCE_SECONDS:
                self.drop()
            return
        if not self.up:
            if self.up_at is None:
                self.up_at = (
                    now + REDIAL_SECONDS + HANDSHAKE_TRIPS * 2 * self.delay + HANDSHAKE_BYTES / self.rate
                )
            if now < self.up_at:
                return
            self.up = True
            for end, other in pairs:
                self.queues[end], self.splitters[end] = deque(), Splitter()
                end.exchange.link_up(other.key)
        for end, other in pairs:
            queue = self.queues[end]
            while queue and queue[0][0] <= now:
                for body in self.splitters[end].feed(queue.popleft()[1]):
                    end.exchange.receive(other.key, body)
            end.commit()
            data = end.exchange.outgoing(other.key)
            self.carried += len(data)
            for start in range(0, len(data), SEGMENT_BYTES):
                segment = data[start : start + SEGMENT_BYTES]
                self.queues[other].append((self.crossing(end, len(segment)), segment))


class Rig:
    def __init__(self, folder, seed=1, spool_bytes=2**26):
        self.folder, self.clock, self.spool_bytes = folder, Clock(seed), spool_bytes
        self.wires, self.responders, self.active, self.made = [], {}, True, 0
        self.sides = [Side(self, "device")]
        self.device = self.sides[0]

    def access(self, alert):
        return (
            RecordingAccess(self.device.key, self.device.key, self.responders, self.active)
            if alert == ALERT
            else None
        )

    def add(self, name, responder=True, **link):
        side = Side(self, name)
        if responder:
            self.responders[side.key] = side.key
        self.sides.append(side)
        self.wires.append(Wire(self.clock, self.device, side, **link))
        return side, self.wires[-1]

    def feed(self, *items):
        device = self.device
        device.manager.feed(ALERT, device.track.taken if device.track else 0, items)
        device.commit()

    def run(self, seconds, recording=False, each=lambda: None):
        for tick in range(round(seconds / TICK)):
            self.clock.time += TICK
            if recording and self.clock.time * 1000 >= (self.made + 1) * FRAME_MS:
                self.feed(sound(self.made))
                self.made += 1
            if not tick % 25:
                for side in self.sides:
                    side.manager.review()
                    side.exchange.wanted_links()
                    side.commit()
            for wire in self.wires:
                wire.step()
            each()

    def until(self, condition, seconds=300):
        for _ in range(seconds):
            if condition():
                return
            self.run(1)
        raise AssertionError(f"not within {seconds} simulated seconds")
