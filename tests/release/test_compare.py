"""The comparisons can fail: each kind of break is reported, and an addition is not."""

import pytest

from tests.release.compare import changed_values, lost_keys, narrowings

ANSWER = {"id": "a1", "peers": [{"name": "Ben"}], "vote": None}
FIELD = {"anyOf": [{"type": "integer", "maximum": 7}, {"type": "null"}], "default": None}
REQUEST = {"type": "object", "properties": {"hops": FIELD, "scope": {"enum": ["zone", "open"]}}}


@pytest.mark.parametrize("change", [{"id": 1}, {"peers": []}, {"peers": [{"label": "Ben"}]}, {"vote": {}}])
def test_a_changed_answer_is_reported(change):
    assert lost_keys(ANSWER, ANSWER | change)
    assert list(changed_values(ANSWER, ANSWER | change))


def test_a_new_key_is_no_break():
    grown = ANSWER | {"peers": [{"name": "Ben", "version": "2"}], "code": "x"}
    assert lost_keys(ANSWER, grown) == list(changed_values(ANSWER, grown)) == []


@pytest.mark.parametrize(
    ("change", "breaks"),
    [
        ({"hops": FIELD | {"default": 3}}, True),
        ({"hops": FIELD | {"anyOf": [{"type": "integer", "maximum": 6}, {"type": "null"}]}}, True),
        ({"hops": {"type": "integer", "maximum": 7, "default": None}}, True),
        ({"scope": {"enum": ["zone"]}}, True),
        ({"scope": {"enum": ["zone", "open", "site"]}, "new": {"type": "string"}}, False),
    ],
)
def test_a_request_may_only_take_more(change, breaks):
    changed = REQUEST | {"properties": REQUEST["properties"] | change}
    assert any(narrowings(REQUEST, changed, ({}, {}), "")) == breaks
