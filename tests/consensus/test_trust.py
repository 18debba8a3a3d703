import pytest

from consensus import _names
from consensus._bodies import AcceptedEvents, Ballot, Decision, Device, Order, Revoke
from tests.support.events import Federation, key

ADMIN = {"role": "admin", "depth": 3}
MODERATOR = {"role": "moderator", "depth": 1}


@pytest.mark.parametrize(
    ("issuer", "terms", "stands"),
    [
        ({}, {"status": "guest"}, True),
        ({}, {}, False),
        ({"depth": 3}, {}, False),
        ({"status": "verified-plus"}, {}, False),
        ({"status": "guest"}, {"status": "guest"}, False),
        ({"status": "guest"}, {"status": "guest", "node": "issuer"}, True),
        (MODERATOR, {}, True),
        (MODERATOR, {"status": "verified-plus"}, False),
        (MODERATOR, {"emergency": True}, False),
        (MODERATOR, {"replaces": bytes(32)}, False),
        ({"role": "moderator", "depth": 3}, MODERATOR, False),
        ({"role": "admin", "depth": 0}, {}, False),
        (ADMIN, MODERATOR, True),
        (ADMIN, {"role": "admin", "depth": 2}, True),
        (ADMIN, ADMIN, False),
        (ADMIN, {"status": "verified-plus"}, True),
        (ADMIN, {"emergency": True}, True),
        (ADMIN, {"emergency": True, "node": "issuer"}, False),
        (ADMIN, {"status": "guest", "role": "moderator"}, False),
    ],
)
def test_a_grant_never_exceeds_its_issuers_rights(issuer, terms, stands):
    fed = Federation()
    fed.grant("root", "issuer", **issuer)
    fed.grant("issuer", "new", **terms)
    assert ("new" in fed.members()) == stands


def test_nobody_raises_their_own_status():
    fed = Federation()
    fed.grant("root", "root", status="verified-plus")
    assert not fed.trust_log().trust.members[key("root")].has_authority


def test_a_grant_cannot_be_borrowed():
    fed = Federation()
    fed.grants["thief"] = fed.root
    fed.grant("thief", "new")
    assert fed.members() == {"root"}


def test_a_revocation_voids_all_that_it_does_not_accept():
    fed = Federation()
    fed.grant("root", "mod", **MODERATOR)
    kept = fed.grant("mod", "kept")
    fed.grant("mod", "back-dated")
    fed.grant("back-dated", "their guest", status="guest")
    fed.revoke("root", "mod", accepting=[kept])
    fed.grant("mod", "later")
    assert fed.members() == {"root", "kept"}


def test_naming_a_void_event_as_a_parent_voids_nothing():
    fed = Federation()
    fed.grant("root", "mod", **MODERATOR)
    void = fed.grant("mod", "puppet")
    assert void.id in fed.grant("root", "honest").refs
    fed.revoke("root", "mod")
    assert fed.members() == {"root", "honest"}


def test_a_revoked_node_takes_its_entities_and_devices_with_it():
    fed = Federation()
    fed.grant("root", "laptop")
    hosted = fed.grant("laptop", "chief", node="laptop", status="guest")
    fed.grant("root", "chief", node="laptop", status="verified-plus")
    fed.say("chief", Device(key("pager"), "pager", "phone"))
    report = fed.report("root")
    fed.about("chief", Order(1, "cancel"), report)
    assert fed.level(report) == 0
    fed.revoke("root", "laptop", accepting=[hosted])
    assert fed.members() == {"root"}
    assert fed.level(report) == 3


def test_a_revocation_waits_for_its_lists():
    fed = Federation()
    fed.grant("root", "mod", **MODERATOR)
    keep = fed.say("root", AcceptedEvents((fed.grant("mod", "kept").id,)))
    fed.events.remove(keep)
    fed.say("root", Revoke(key("mod"), (keep.id,)))
    assert fed.members() == {"root", "mod", "kept"}
    fed.events.append(keep)
    assert fed.members() == {"root", "kept"}


@pytest.mark.parametrize(
    ("revoker", "target", "works"),
    [
        ({}, {}, False),
        (MODERATOR, {}, True),
        (MODERATOR, MODERATOR, False),
        (MODERATOR, {"emergency": True}, False),
        (ADMIN, ADMIN, True),
    ],
)
def test_who_may_revoke_whom(revoker, target, works):
    fed = Federation()
    fed.grant("root", "revoker", **revoker)
    fed.grant("root", "target", **target)
    fed.revoke("revoker", "target")
    assert ("target" not in fed.members()) == works


def test_in_a_mutual_revocation_the_one_nearer_the_founder_stays():
    fed = Federation()
    fed.grant("root", "near", **ADMIN)
    fed.grant("root", "between", **ADMIN)
    fed.grant("between", "far", role="admin", depth=2)
    fed.revoke("far", "near")
    assert "near" not in fed.members()
    fed.revoke("near", "far")
    assert fed.members() == {"root", "near", "between"}


def test_at_equal_depth_the_grants_hash_decides():
    fed = Federation()
    winner = min((fed.grant("root", name, **ADMIN).id, name) for name in "ab")[1]
    fed.revoke("a", "b")
    fed.revoke("b", "a")
    assert fed.members() == {"root", winner}


def test_a_revoked_senior_cannot_go_on_revoking_others():
    fed = Federation()
    grants = [fed.grant("root", "admin", **ADMIN), fed.grant("root", "bystander")]
    fed.revoke("admin", "root", accepting=grants)
    fed.revoke("root", "bystander")
    assert fed.members() == {"admin", "bystander"}


def test_a_puppet_cannot_revoke_the_one_who_revokes_its_master():
    fed = Federation()
    grants = [fed.grant("root", "thief", **ADMIN)]
    fed.grant("thief", "puppet", role="admin", depth=2)
    fed.revoke("puppet", "root", accepting=grants)
    fed.revoke("root", "thief")
    assert fed.members() == {"root"}


def test_a_close_that_rests_on_revoked_ballots_reopens():
    fed = Federation()
    for name in "abc":
        fed.grant("root", name)
    report = fed.report("root")
    ballots = [fed.about(name, Ballot(1, "cancel"), report) for name in "abc"]
    fed.about("a", Decision(1, 0), *ballots)
    fed.revoke("root", "b", accepting=ballots)
    assert fed.level(report) == 0
    fed.revoke("root", "c")
    assert fed.level(report) == 3


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        ("Alice", "\u0410lic\u0435"),
        ("Alice", "AIice"),
        ("Alice", "A1ice"),
        ("Alice", "Ali\u200dce"),
        ("Alice", "\uff21lice"),
        ("Alice", "Alice\u3164"),
        ("Tom", "T0rn"),
        ("Tom", "\u0422\u039f\u041c"),
        ("Zo\u00e9", "Zoe\u0301"),
        ("Jean Luc", "JeanLuc"),
    ],
)
def test_a_name_that_only_looks_the_same_cannot_pass_for_its_owner(name, twin):
    fed = Federation()
    fed.grant("root", "owner", shown=name)
    fed.grant("owner", "impostor", shown=twin, status="guest")
    trust = fed.trust_log().trust
    assert trust.label(trust.members[key("owner")]) == name
    assert trust.label(trust.members[key("impostor")]) == f"{twin} #{key('impostor')[:4].hex()}"


def test_with_equal_claims_neither_keeps_the_bare_name():
    fed = Federation()
    for name in "ab":
        fed.grant("root", name, shown="Sam")
    trust = fed.trust_log().trust
    assert all("#" in trust.label(trust.members[key(name)]) for name in "ab")


@pytest.mark.parametrize(
    "names", [("Ana", "Anna"), ("राम", "रामा"), ("李明", "李朋"), ("Иван", "Ivan"), ("n1", "n2")]
)
def test_different_names_stay_different(names):
    assert len({_names.skeleton(name) for name in names}) == 2
    assert not any(map(_names.fault, names))
