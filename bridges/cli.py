"""What a bridge's own commands are made of. It loads none of the node."""

from node._cli.client import alert_path
from node._cli.output import answer, client, facts, say, table, warn
from node._cli.parser import Args, Parser, duration, moment

__all__ = [
    "Args",
    "Parser",
    "alert_path",
    "answer",
    "client",
    "duration",
    "facts",
    "moment",
    "say",
    "table",
    "warn",
]
