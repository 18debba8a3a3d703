"""Events made directly, with none of the checks that a node's operations apply."""

from hashlib import sha256
from itertools import count

from nacl.signing import SigningKey

from consensus._bodies import AcceptedEvents, Found, Grant, Raise, Revoke
from consensus._envelope import alert_id, public_key, sign
from consensus._ledger import Ledger
from consensus._trust_log import TrustLog


def signer(name):
    return SigningKey(sha256(name.encode()).digest())


def key(name):
    return public_key(signer(name))


class Federation:
    def __init__(self, founder="root"):
        self.root = sign(signer(founder), Found(bytes(16), founder), time=0)
        self.events = [self.root]
        self.grants = {founder: self.root}
        self._time = count(1)

    def say(self, name, body, **header):
        header = {"fed": self.root.id, "grant": self.grants[name].id} | header
        self.events.append(sign(signer(name), body, time=next(self._time), **header))
        return self.events[-1]

    def grant(self, issuer, name, node=None, shown=None, **terms):
        terms = {"status": "verified"} | terms
        body = Grant(key(name), key(node or name), shown or name, **terms)
        self.grants[name] = self.say(issuer, body, refs=self.trust_log().heads())
        return self.grants[name]

    def revoke(self, revoker, target, accepting=()):
        keep = self.say(revoker, AcceptedEvents(tuple(event.id for event in accepting)))
        return self.say(revoker, Revoke(key(target), (keep.id,)))

    def report(self, name, severity=3, **fields):
        fields = {"scope": "federated", "state": self.trust_log().heads(), "voters": 0} | fields
        nonce = next(self._time).to_bytes(16)
        body = Raise(nonce, b"z" * 16, "hall", key("home"), "fire", severity, message="Smoke", **fields)
        return self.say(name, body, alert=alert_id(self.root.id, key(name), body))

    def about(self, name, body, *refs):
        return self.say(name, body, alert=refs[0].alert, refs=tuple(event.id for event in refs))

    def trust_log(self):
        trust_log = TrustLog(self.root.id)
        for event in self.events:
            if not any(event.alert):
                trust_log.add(event)
        return trust_log

    def members(self):
        return {member.terms.name for member in self.trust_log().trust.members.values()}

    def ledger(self, events=None, after_each=lambda ledger: None):
        ledger = Ledger(signer("reader"), lambda alert: ())
        ledger.set_joined([self.root.id])
        for event in self.events if events is None else events:
            if not ledger.holds(event):
                ledger.add(event)
                after_each(ledger)
        return ledger

    def level(self, report):
        return self.ledger().alert_state(report.alert).winning_claim.level
