"""What the local API answers about the hub."""

from node._base.requests import View


class HubStatus(View, kw_only=True, frozen=True):
    url: str
    fingerprint: str | None
    """The SHA-256 of its certificate. Null over plain HTTP."""
    phones: int


class PosterView(View, kw_only=True, frozen=True):
    zone: str
    url: str
    fingerprint: str | None


class SigninCode(View, kw_only=True, frozen=True):
    url: str
    pin: str
    seconds: int


class SigninOffer(SigninCode, kw_only=True, frozen=True):
    name: str


class SignedOut(View, kw_only=True, frozen=True):
    name: str
    sessions: int
