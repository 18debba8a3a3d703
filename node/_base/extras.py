"""Saying which extra is missing."""

from collections.abc import Iterator
from contextlib import contextmanager

from node._base.errors import Refusal


@contextmanager
def extra(name: str) -> Iterator[None]:
    """Around the imports that an optional extra provides."""
    try:
        yield
    except ModuleNotFoundError as error:
        remedy = f"install it with `make setup EXTRAS={name}`"
        raise Refusal(f"This needs {error.name}, from the extra `{name}`; {remedy}.") from None
