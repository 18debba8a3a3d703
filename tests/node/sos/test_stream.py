"""The stream's promises, on simulated links."""

import pytest
from hypothesis import given
from hypothesis import strategies as st
from nacl.signing import SigningKey

from consensus._cbor import Malformed
from node._base.errors import NotStored, Refusal
from node._base.geo import destination
from node._sos import frames, recording
from node._sos.frames import Ack, Data, Item
from tests.node.sos.rig import ALERT, DAY, FRAME_MS, SOUND_RATE, Rig, sound

END = Item(kind="end", text="finished")


def place(north, at=0):
    return Item(kind="position", at=at, position=destination((46, 6), north, 0))


def tell(sender, receiver, message):
    box = frames.box_for(sender.signer, receiver.key)
    receiver.exchange.receive(sender.key, frames.seal(box, bytes(24), message)[4:])


@pytest.mark.parametrize("seed", range(2))
def test_a_minute_arrives_whole_through_loss_an_outage_and_a_crash_of_each_side(tmp_path, seed):
    rig = Rig(tmp_path, seed)
    guard, wire = rig.add("guard", loss=0.3)
    rig.run(10, recording=True)
    wire.cut()
    rig.run(20, recording=True)
    wire.mend()
    rig.run(4, recording=True)
    rig.device.kill()
    rig.run(11, recording=True)
    guard.kill()
    rig.run(15.1, recording=True)
    rig.feed(END)
    rig.until(lambda: guard.track.complete)
    assert guard.held() == rig.device.held()
    heard = [frames.verify(rig.device.key, ALERT, raw) for raw in guard.held()]
    assert [one.seq for one in heard] == list(range(151))
    assert [one.packets for one in heard[:-1]] == [sound(number).packets for number in range(150)]


def test_live_sound_returns_first_on_a_slow_link_and_leaves_it_free_for_alerts(tmp_path):
    rig = Rig(tmp_path)
    # Of the sound alone: signatures, seals and headers all come out of the spare half.
    guard, wire = rig.add("guard", rate=1.5 * SOUND_RATE)
    rig.run(10, recording=True)
    wire.cut()
    rig.run(20, recording=True)
    wire.mend()
    rig.run(3, recording=True)
    lags, queues, before = [], [], guard.track.missing

    def watch():
        lags.append(rig.clock.time - (guard.track.at + FRAME_MS) / 1000)
        queues.append(wire.free_at[rig.device] - rig.clock.time)

    rig.run(20, recording=True, each=watch)
    print(f"live at most {max(lags):.2f} s behind; the link's queue at most {max(queues):.2f} s")
    assert max(lags) < 2
    assert max(queues) < 1
    assert before < guard.track.missing < guard.track.next - 10
    rig.run(200, recording=True)
    assert guard.track.missing >= rig.made - 3


def test_a_long_but_wide_link_is_filled(tmp_path):
    rig = Rig(tmp_path)
    guard, wire = rig.add("guard", delay=0.35)
    wire.cut()
    rig.run(40, recording=True)
    wire.mend()
    rig.run(30, recording=True)
    assert guard.track.missing >= rig.made - 3


def test_nothing_is_sent_twice_over_several_gaps_and_the_latest_position_jumps_the_backlog(tmp_path):
    rig = Rig(tmp_path)
    guard, wire = rig.add("guard", rate=1.5 * SOUND_RATE)
    for north in (100, 200, 300):
        wire.cut()
        rig.run(8, recording=True)
        rig.feed(place(north))
        rig.run(8, recording=True)
        wire.mend()
        rig.run(6, recording=True)
        assert (
            frames.read(guard.spool.newest(guard.track, "position")[0].raw).position == place(north).position
        )
    rig.until(lambda: guard.track.missing == rig.device.track.next)
    assert wire.carried < 1.25 * rig.device.track.size


def test_with_no_link_at_all_everything_comes_after_the_alert_has_closed(tmp_path):
    rig = Rig(tmp_path)
    guard, wire = rig.add("guard")
    wire.cut()
    rig.run(10, recording=True)
    rig.active = False
    rig.run(1)
    assert rig.device.track.stop == "closed"
    rig.feed(END)
    rig.device.kill()
    rig.run(5)
    spooled = rig.device.held()
    wire.mend()
    rig.until(lambda: not rig.device.held())
    assert len(spooled) > 20 and guard.held() == spooled


def test_frames_stay_until_every_responder_has_committed_them(tmp_path):
    rig = Rig(tmp_path)
    (first, _), (second, wire) = rig.add("first"), rig.add("second")
    rig.run(3)
    wire.cut()
    rig.feed(sound(0), END)
    rig.active = False
    rig.until(lambda: first.track and first.track.complete)
    tell(rig.device, second, Data(ALERT, rig.device.held()[0]))
    assert second.exchange.outgoing(rig.device.key) == b""
    second.kill()
    rig.run(3)
    assert second.held() == [] and rig.device.numbers() == [0, 1]
    wire.mend()
    rig.until(lambda: not rig.device.held())
    assert second.numbers() == [0, 1]


def test_only_responders_fetch_and_a_late_one_gets_the_start(tmp_path):
    rig = Rig(tmp_path)
    (guard, _), (member, _) = rig.add("guard"), rig.add("member", responder=False)
    member.exchange.fetch(ALERT)
    rig.run(5, recording=True)
    assert rig.device.exchange.refused and member.held() == [] and guard.held()
    with pytest.raises(Malformed, match="unasked"):
        stop = frames.sign(member.signer, ALERT + member.key, frames.Frame(kind="stop", seq=0))
        tell(member, rig.device, Data(ALERT + member.key, stop))
    rig.responders = {member.key: member.key}
    rig.run(0.5)
    before = guard.held()
    rig.run(5, recording=True)
    assert guard.held() == before and member.numbers()[:20] == list(range(20))


def test_a_full_spool_keeps_the_beginning_and_the_newest_and_reports_the_gap(tmp_path):
    rig = Rig(tmp_path, spool_bytes=30_000)
    guard, wire = rig.add("guard")
    wire.cut()
    rig.feed(*map(sound, range(40)), place(50), *map(sound, range(40, 100)), END)
    assert rig.device.track.size <= 30_000
    assert "spool is full" in rig.device.manager.notes[0][1]
    wire.mend()
    rig.until(lambda: guard.track and guard.track.complete)
    # Half of the spool each way, and between them the last known position.
    assert guard.numbers() == [*range(12), 40, *range(91, 102)]
    assert guard.spool.gaps(guard.track) == rig.device.spool.gaps(rig.device.track) == [(12, 39), (41, 90)]


def test_a_small_spool_loses_nothing_while_it_is_acknowledged(tmp_path):
    rig = Rig(tmp_path, spool_bytes=30_000)
    guard, wire = rig.add("guard")
    rig.run(20, recording=True)
    wire.cut()
    rig.run(6, recording=True)
    wire.mend()
    rig.until(lambda: guard.track.missing == rig.made)
    assert guard.numbers() == list(range(rig.made)) and not rig.device.spool.gaps(rig.device.track)


def test_replies_outlast_a_crash_and_tell_the_others_who_listens(tmp_path):
    rig = Rig(tmp_path)
    (guard, wire), (medic, _) = rig.add("guard"), rig.add("medic")
    rig.run(3, recording=True)
    wire.cut()
    for kind in ("listen", "text", "stop"):
        guard.manager.reply(ALERT, Item(kind=kind, by=guard.key))
    guard.commit()
    guard.kill()
    wire.mend()
    rig.until(lambda: rig.device.track.stop == "order" and medic.spool.newest(medic.track, "listen"))
    told = [frames.read(one.raw).kind for one in rig.device.spool.replies(ALERT, 0, 10)]
    assert told == ["listen", "text", "stop"]
    assert frames.read(medic.spool.newest(medic.track, "listen")[0].raw).by == guard.key


def test_a_recording_expires_only_once_closed_and_not_by_a_clock_being_set(tmp_path):
    rig = Rig(tmp_path)
    rig.clock.epoch = 0
    guard, _ = rig.add("guard")
    rig.feed(sound(0), END)
    rig.run(4)
    rig.clock.time += 10 * DAY
    rig.run(1)
    rig.active = False
    rig.run(1)
    rig.clock.epoch = 1_800_000_000_000
    rig.run(1)
    assert guard.numbers() == [0, 1]
    rig.clock.time += DAY
    rig.run(1)
    guard.spool.scrub()
    assert guard.track.expired and guard.held() == []
    assert not any(sound(0).packets[0] in file.read_bytes() for file in tmp_path.glob("guard.db*"))


def test_a_recorder_may_repeat_itself_but_not_skip_and_a_position_counts_only_on_movement(tmp_path):
    device = Rig(tmp_path).device
    items = [place(0), place(2), sound(0), place(30)]
    device.manager.feed(ALERT, 0, items[:3])
    assert device.manager.feed(ALERT, 0, items).taken == 4
    assert [frames.read(raw).kind for raw in device.held()] == ["position", "sound", "position"]
    with pytest.raises(Refusal, match="number 4"):
        device.manager.feed(ALERT, 5, [sound(1)])
    with pytest.raises(Refusal, match="not this listen"):
        device.manager.feed(ALERT, 4, [Item(kind="listen")])


def test_a_full_disk_takes_and_acknowledges_nothing_but_still_sends(tmp_path):
    rig = Rig(tmp_path)
    guard, _ = rig.add("guard")
    rig.feed(sound(0))
    rig.device.exchange.room = guard.exchange.room = False
    with pytest.raises(NotStored):
        rig.feed(sound(1))
    with pytest.raises(NotStored):
        rig.run(5)
    assert rig.device.track.acks == {guard.key: 0}
    guard.kill()
    rig.until(lambda: guard.numbers() == [0])


def test_a_recorder_that_vanished_is_given_up_after_the_stop(tmp_path):
    rig = Rig(tmp_path)
    rig.feed(sound(0))
    rig.active = False
    rig.run(1)
    assert rig.device.track.ended is None
    rig.clock.time += recording.GRACE_SECONDS
    rig.run(1)
    assert rig.device.track.ended == "lost"


def test_forged_frames_and_impossible_acknowledgements_are_refused(tmp_path):
    rig = Rig(tmp_path)
    guard, _ = rig.add("guard")
    rig.feed(sound(0))
    rig.run(3)
    frame = frames.numbered(sound(1), 1)
    for raw in (
        frames.sign(SigningKey(bytes(32)), ALERT, frame),
        frames.sign(rig.device.signer, b"B" * 16, frame),
        b"short",
    ):
        with pytest.raises(Malformed, match="forged"):
            tell(rig.device, guard, Data(ALERT, raw))
    with pytest.raises(Malformed, match="never made"):
        tell(guard, rig.device, Ack(ALERT, 9))
    assert guard.numbers() == [0]


@given(st.binary(max_size=200))
def test_fuzz_messages(data):
    box = frames.box_for(SigningKey(bytes(32)), bytes(SigningKey(b"k" * 32).verify_key))
    with pytest.raises(Malformed):
        frames.unseal(box, data)
    with pytest.raises(Malformed):
        frames.unseal(box, bytes(box.encrypt(data)))
