"""Dialects, free text and the code tables."""

from datetime import UTC, datetime

import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from pysiaalarm.data.sia_codes import SIA_CODES
from siadc09 import dc03, dc05

from bridges._dc09 import code_list, codes, content, frames, payloads
from bridges._dc09.clock import PanelClock
from bridges._dc09.content import Key
from bridges._dc09.signal import Signal
from bridges._dc09.validation import Message, Validator
from bridges._loading import load
from tests.bridges.dc09.rig import KEY, account, config, frame, wrap

TABLE = codes.Table()


def events(data, token="SIA-DCS"):
    return [(one.code, one.address, one.area) for one in payloads.read(token, data, "FA12").signals]


@pytest.mark.parametrize(
    ("data", "expected"),
    [
        ("#1|Nti09:26|AT|AMAINS FAIL", [("AT", "", None)]),
        ("#1|Nti09:26|ri2|NT5|OP3|FA2", [("NT", "5", 2), ("OP", "3", 2), ("FA", "2", 2)]),
        ("#1|Nti09:26|id3|OP|NT", [("OP", "", None), ("NT", "", None)]),
        ("#1|NFA1/AT/AR", [("FA", "1", None), ("AT", "", None), ("AR", "", None)]),
        ("#1|NRP|AT", [("RP", "", None)]),
        ("#1|NAT/MAINS FAIL", [("AT", "", None)]),
        ("#1|NAT MAINS FAIL", [("AT", "", None)]),
        ("#1|NRP/AAT HOME FA1/GA2|NFA3", [("RP", "", None), ("FA", "3", None)]),
        ("#1|Nri1/FA2 Kitchen/GA3", [("FA", "2", 1), ("GA", "3", 1)]),
        ("#1|Nri1FA2ri3FA4", [("FA", "2", 1), ("FA", "4", 3)]),
        ("#1|Nri1/id5^BA Bob^FA2", [("FA", "2", 1)]),
        ("#1|NFA1^Store^GA2", [("FA", "1", None), ("GA", "2", None)]),
        ("#1|NFA1,FA2", [("FA", "1", None), ("FA", "2", None)]),
        ("#1|NOP1 FA2", [("OP", "1", None), ("FA", "2", None)]),
        ("#1|NFA2\0\xff", [("FA", "2", None)]),
        ("#1|FA2", [("FA", "2", None)]),
        ("#1234NFA2", [("FA", "2", None)]),
        ("#1234/NFA2", [("FA", "2", None)]),
        ("#1|nfa2", [("FA", "2", None)]),
        ("#1|Nfa2", [("FA", "2", None)]),
        ("#1|NRI1/FA2", [("FA", "2", 1)]),
        ("#1|NRP/??FA2", [("RP", "", None), ("FA", "2", None)]),
        ("FA12|NRP", [("RP", "", None)]),
        ("#1|1110 01 007", [("110", "007", 1)]),
        ("#1|AFire Zone FA2", []),
        ("#1|Nti09:26/AFire Zone 2", [("", "", None)]),
    ],
)
def test_sia_dialects(data, expected):
    assert events(data) == expected


@pytest.mark.parametrize(
    "data", ["1110 01 007 Kitchen", "1110 01 007^Kitchen^", "#1 1110 01 007", "FA12|E110 01 007\0"]
)
def test_contact_id_dialects(data):
    assert events(data, "ADM-CID") == [("110", "007", 1)]


WORDS = st.sampled_from(
    ["FA1", "NFA2", "FR", "ri3", "/", "^", "*'", "'NM", " ", "MAINS FAIL", "#", "T", "S1"]
)
TEXT = st.lists(WORDS | st.text(max_size=4), max_size=8).map("".join).map(lambda text: text.replace("|", ""))


@given(st.sampled_from(["Nti09:26/AT", "Nri4/FA2", "Nti09:26|ri4|RP", "Ori1/id3/OP3"]), TEXT)
@example("Nti09:26/AT", "MAINS FAIL")
def test_no_text_changes_the_events(block, text):
    name = text.replace("^", "")
    # After a slash, `AT` and `AS1` are codes. Any longer word is text.
    for form in (f"|A{text}", f"/AZone {text}", f"^{name}^"):
        assert events(f"#1|{block}{form}") == events(f"#1|{block}")
        assert events(f"#1|{block}{form}|NGA9") == events(f"#1|{block}|NGA9")


@given(
    st.binary(max_size=40).filter(lambda tail: b"\n" not in tail),
    st.sampled_from(["", "_09:26:53,03-14-2026"]),
)
@example(b"|NGA2]", "")
@example(b"170001[]\0\0", "_09:26:53,03-14-2026")
def test_what_follows_a_good_block_never_spoils_it(tail, stamp):
    (one,) = frames.read_all(wrap(b'"SIA-DCS"0001L0#1234[#1234|Nri1/FA7]' + stamp.encode() + tail))
    inside = content.read(one, None)
    assert inside.data == "#1234|Nri1/FA7"
    assert not stamp or inside.stamp == 1773480413


@pytest.mark.parametrize("tail", [b"]", b"\0\xff", b"1234[]", b"AB" * 16])
def test_stray_bytes_after_a_ciphertext_neither_spoil_it_nor_hide_a_replay(tail):
    validator, body = Validator({"1234": Key(KEY)}), frame(key=KEY, at=10**9)[9:-1]
    first, second = (
        validator.validate(frames.read_all(wrap(one))[0], "primary", 10**9) for one in (body + tail, body)
    )
    assert ([one.code for one in first.signals], first.copy, second.copy) == (["FA"], False, True)


def test_every_code_of_the_test_peers_is_known_and_listed_once():
    known = [*SIA_CODES, *dc03.EVENT, *dc05.EVENT]
    assert len(known) > 900
    assert [code for code in known if TABLE.meaning(Signal(code)).name.startswith("Unknown")] == []
    listed = [code for rows in code_list.ROWS.values() for _, row, _ in rows for code in row.split()]
    assert len(listed) == len(set(listed))


def test_what_the_peer_calls_a_restore_restores_and_what_it_calls_an_alarm_sounds():
    names = {code: one.type.lower() for code, one in SIA_CODES.items()}
    restores = [code for code, name in names.items() if "restor" in name or "unbypass" in name]
    assert len(restores) > 55
    assert [code for code in restores if not TABLE.ends(Signal(code))] == []
    alarms = [code for code, name in names.items() if name.endswith(" alarm") and "from" not in name]
    alarms += [code for code in dc05.EVENT if code.startswith("1")]
    assert [code for code in alarms if TABLE.meaning(Signal(code)).severity < 2] == []


@pytest.mark.parametrize(
    ("listed", "kind", "severity"),
    [
        ("102 103 646", "medical", 4),
        ("121 124 125 126 HA", "panic", 4),
        ("FW FZ ST KT GB 310 394", "technical", 2),
        ("FC FL DG JT RR 305 406 570 912", "routine", 0),
        ("NP NO OR 444", "arming", 0),
    ],
)
def test_meanings(listed, kind, severity):
    assert {TABLE.meaning(Signal(code))[1:3] for code in listed.split()} == {(kind, severity)}


def receiver(tmp_path, text):
    (tmp_path / "gateway.toml").write_text(text)
    return load(tmp_path / "gateway.toml")[0].bridge


def test_a_routine_code_that_is_given_another_type_still_sounds(tmp_path):
    settings = 'codes = {PE = {type = "lift", restore = "PF"}, unreadable = {type = "fire"}}'
    table = receiver(tmp_path, config(1, extra=settings)).table
    assert table.meaning(Signal("PE"))[:3] == ("Lift", "lift", 2)
    assert table.ends(Signal("PF")) == ["PE"]
    assert table.meaning(Signal(""))[1:3] == ("fire", 4)


@pytest.mark.parametrize(
    ("setting", "now", "hours"),
    [
        ('time_zone = "europe/zurich"', "2026-07-01T10:00:00Z", 2),
        ('time_zone = "Europe/Zurich"', "2026-10-25T00:30:00Z", 2),
        ('time_zone = "Europe/Zurich"', "2026-10-25T01:30:00Z", 1),
        ('time_zone = "UTC-03:30"', "2026-07-01T10:00:00Z", -3.5),
    ],
)
def test_an_encrypted_panel_on_local_time_is_taken_and_answered_in_its_time(tmp_path, setting, now, hours):
    now = datetime.fromisoformat(now).timestamp()
    validator = receiver(
        tmp_path, config(1, account("1234", f'key_ascii = "{KEY.decode()}"\n{setting}'))
    ).validator
    local, utc = (frames.read_all(frame(key=KEY, at=at))[0] for at in (now + 3600 * hours, now - 86400))
    message = validator.validate(local, "primary", now)
    assert message.content.stamp == now
    assert content.read(validator.ack(message, now), Key(KEY)).stamp == now + 3600 * hours
    assert content.read(validator.validate(utc, "primary", now).reply, None).stamp == now + 3600 * hours


def test_a_wider_window_remembers_recordings_for_as_long():
    validator = Validator({"1234": Key(KEY)}, {"1234": PanelClock(UTC, 20, 600)})
    (one,) = frames.read_all(frame(key=KEY, at=10**9))
    results = [validator.validate(one, "primary", 10**9 + later) for later in (0, 600, 601)]
    assert [isinstance(one, Message) and (True, one.copy) for one in results] == [
        (True, False),
        (True, True),
        False,
    ]
