"""The base of every bridge's settings. It imports little, for the commands of bridges."""

from msgspec import Struct


class Settings(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """The base of a bridge's table in the configuration, and of any table inside it."""
