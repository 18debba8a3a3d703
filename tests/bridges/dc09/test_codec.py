import pytest
from hypothesis import given
from hypothesis import strategies as st

from bridges._dc09 import content, frames, payloads
from bridges._dc09.content import Key
from bridges._dc09.frames import Bad, Frame
from bridges._dc09.validation import Message, Validator
from tests.bridges.dc09.rig import CASES, KEY, check_replies, facts, frame, wrap
from tests.support.fuzz import mutations

cases = pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
RAW = [bytes.fromhex(case["frame_hex"]) for case in CASES]


@cases
def test_a_case_passes_whole_and_split_at_every_byte(case):
    data, number, now = facts(case)
    cuts = [[data[:at], data[at:]] for at in range(len(data))] + [[bytes([byte]) for byte in data]]
    for pieces in cuts:
        splitter, replies, events = frames.Splitter(), [], []
        screen = Validator({number.upper(): case["key"] and Key(bytes.fromhex(case["key"]))})
        for one in (one for piece in pieces for one in splitter.feed(piece) if isinstance(one, Frame)):
            verdict = screen.validate(one, "primary", now)
            if isinstance(verdict, Message):
                assert verdict.account == case["expect"]["account"].upper()
                replies.append(screen.ack(verdict, now))
                events += verdict.signals
            elif verdict.reply:
                replies.append(verdict.reply)
        check_replies(case, replies)
        found = [{"area": one.area, "qualifier": one.qualifier} for one in events]
        found = [
            {"code": one.code, "zone": one.point}
            | {name: value for name, value in rest.items() if value is not None}
            for one, rest in zip(events, found, strict=True)
        ]
        assert found == case["expect"]["events"]


def test_the_published_check_value_and_frames():
    assert frames.crc(b"123456789") == 0xBB3D
    request = Frame("SIA-DCS", "0001", "L0", "1234", b"")
    assert frames.write(content.ack(request, None, 0)) == b'\n1BC10012"ACK"0001L0#1234[]\r'
    assert (
        frames.write(content.nak(request, 1773480413)) == b'\n6E310025"NAK"0000R0L0A0[]_09:26:53,03-14-2026\r'
    )


@pytest.mark.parametrize("size", [16, 24, 32])
@pytest.mark.parametrize(("offset", "accepted"), [(-41, False), (-40, True), (20, True), (21, False)])
def test_each_key_size_and_the_edges_of_the_window(size, offset, accepted):
    key = bytes(range(size))
    (one,) = frames.read_all(frame(key=key, at=10**9 + offset))
    assert isinstance(Validator({"1234": Key(key)}).validate(one, "primary", 10**9), Message) == accepted


@pytest.mark.parametrize(
    "junk", [b'\n00000FFF"SIA-DCS"00', frame()[:20], frame()[:-3], b"\n\n\xff\0", b"\n1234"]
)
def test_a_broken_frame_does_not_hide_the_next(junk):
    data = junk + frame("NFA9")
    for at in range(len(data)):
        splitter = frames.Splitter()
        found = splitter.feed(data[:at]) + splitter.feed(data[at:])
        assert [one.content for one in found if isinstance(one, Frame)] == [b"#1234|NFA9]"]


def test_a_raw_crc_may_be_any_two_bytes():
    made = [Frame("SIA-DCS", f"{number:04}", "L0", "123", b"NFA1]", raw_crc=True) for number in range(3000)]
    assert {10, 13, 34} <= {byte for one in made for byte in frames.write(one)[1:3]}
    assert frames.read_all(b"".join(map(frames.write, made))) == made


@pytest.mark.parametrize(
    ("token", "data", "events"),
    [
        ("SIA-DCS", "#1|Nri1^FA HALL^/id3^BA Bob^/OP3", [("OP", 3, 1, "")]),
        ("SIA-DCS", "#1|NFA1^A|B/GA2^/FT2", [("FA", 1, None, "A|B/GA2"), ("FT", 2, None, "")]),
        ("SIA-DCS", '#1|NFA1*"BA 5"NM', [("FA", 1, None, "BA 5")]),
        ("SIA-DCS", "#1|NKA4*85DC/FA5", [("KA", 4, None, ""), ("FA", 5, None, "")]),
        ("SIA-DCS", "#1|Nri1/FA1|OGA2|AFIRE ROOM", [("FA", 1, 1, ""), ("GA", 2, None, "FIRE ROOM")]),
        ("SIA-DCS", "Nda03-14-26/ti09:26:53ri2FA1FA2", [("FA", 1, 2, ""), ("FA", 2, 2, "")]),
        ("SIA-DCS", "#1|NFA1A", [("FA", None, None, "")]),
        ("SIA-DCS", "#1|NFA^Store", [("FA", None, None, "Store")]),
        ("SIA-DCS", "#1|?? 7", [("", None, None, "?? 7")]),
        ("SIA-DCS", "", []),
        ("ADM-CID", "#1|18 1110 01 007", [("110", 7, 1, "")]),
        ("ADM-CID", "#1|111001007", [("110", 7, 1, "")]),
        ("ADM-CID", "#1|1110 1 1007", [("110", 1007, 1, "")]),
        ("ADM-CID", "#1|fire", [("", None, None, "fire")]),
    ],
)
def test_payloads(token, data, events):
    assert [(one.code, one.point, one.area, one.name) for one in payloads.read(token, data).signals] == events


def test_extended_blocks_may_hold_brackets_and_never_give_up_a_key():
    (one,) = frames.read_all(frame("NFA1^a]b^", extended='[J{"a":[1]}][K00FF][Iété]', at=5))
    assert content.read(one, None) == content.Content("#1234|NFA1^a]b^", {"J": '{"a":[1]}', "I": "été"}, 5)


@given(mutations([data[9:-1] for data in RAW]), st.binary(max_size=30), st.integers(0, 60))
def test_fuzz_no_input_raises_or_costs_the_next_alarm(body, noise, cut):
    data, splitter = wrap(body) + noise + frame("NFA9"), frames.Splitter()
    found = splitter.feed(data[:cut]) + splitter.feed(data[cut:])
    assert found[-1].content == b"#1234|NFA9]"
    for one in found:
        if not isinstance(one, Bad):
            screen = Validator({one.account.upper(): Key(KEY) if one.encrypted else None})
            if isinstance(verdict := screen.validate(one, "primary", 1773480413), Message):
                frames.write(screen.ack(verdict, 0))
