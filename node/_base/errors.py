"""The failures that are reported to a person. Imports nothing, for the command line's sake."""


class Refusal(Exception):
    """A request that cannot be carried out. Its text is one plain sentence that names the cause."""

    http_status = 400


class NotFound(Refusal):
    http_status = 404


class Forbidden(Refusal):
    http_status = 403


class NotStored(Refusal):
    """The disk did not take it, so it did not happen."""

    http_status = 507


class Damaged(Refusal):
    """The store cannot be read, and must be rebuilt."""

    http_status = 500


def first_cause(error: BaseException) -> BaseException:
    """The failure itself, out of the groups that nurseries wrap around it."""
    return first_cause(error.exceptions[0]) if isinstance(error, BaseExceptionGroup) else error
