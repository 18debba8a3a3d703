"""The bases of every request and answer, and checking a request against its type."""

from datetime import datetime
from typing import Annotated, Any, TypeVar

import msgspec
from msgspec import Meta, Struct

from node._base.errors import Invalid
from node._base.toml import explain

T = TypeVar("T")
Moment = Annotated[datetime, Meta(tz=True)]
Time = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]
"""A time in an answer, as RFC 3339 text."""


class Request(Struct, kw_only=True, frozen=True, forbid_unknown_fields=True):
    """A request holds the fields that a route takes."""


class View(Struct, kw_only=True, frozen=True):
    """A view is a route's answer, or a part of one. Its fields are promised: add to them, and change none."""


class Done(View, kw_only=True, frozen=True):
    """The answer of a route that has nothing to say but that it is done."""


def given(request: Request) -> dict[str, Any]:
    return {name: value for name, value in msgspec.structs.asdict(request).items() if value is not None}


def validated(fields: object, shape: type[T], *, strict: bool = True) -> T:
    try:
        return msgspec.convert(fields, shape, strict=strict)
    except msgspec.ValidationError as error:
        place, cause = explain(error, shape)
        subject = f"The value of {place}" if place else "The request"
        raise Invalid(f"{subject} is not valid: {cause}.") from None
