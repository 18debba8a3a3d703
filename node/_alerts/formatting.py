"""An alert in words, for the terminal."""

from node._base.text import SEVERITIES, listed
from node._cli.client import Json

_STANDINGS = {
    "verified": "verified",
    "scanned": "verified by scanning",
    "guest": "UNVERIFIED guest",
    "stranger": "UNVERIFIED stranger",
    "revoked": "UNVERIFIED, key revoked",
}


def severity(alert: Json) -> str:
    return f"{alert['severity']} {SEVERITIES[alert['severity']]}"


def kind(alert: Json) -> str:
    return f"DRILL ({alert['type']})" if alert["drill"] else str(alert["type"])


def status(alert: Json) -> str:
    return ", ".join(
        [alert["status"], *(flag for flag in ("provisional", "restored", "muted") if alert[flag])]
    )


def raiser(alert: Json) -> str:
    # The standing comes first, so that no name can be made to read as one.
    return f"[{_STANDINGS[alert['standing']]}] {alert['raiser']}"


def tally(alert: Json) -> str:
    vote = alert["vote"]
    if vote is None:
        return ""
    ballots = listed([f"{name} {choice}" for name, choice in sorted(vote["ballots"].items())])
    left = "" if vote["seconds_left"] is None else f", {vote['seconds_left']:.0f} s left"
    return f"{ballots} ({vote['present']} present{left})"


def delivery(alert: Json) -> list[tuple[str, object]]:
    return [
        ("In charge", listed(alert["in_charge"])),
        ("Relayed to", listed(alert["relayed_to"], 30) or "nobody"),
        ("Stored by", listed(alert["stored_by"], 30) or "nobody"),
        ("Confirmed by", listed(alert["confirmed"], 30) or "nobody"),
        ("NEED HELP", listed(alert["need_help"], 30)),
        ("Safe", listed(alert["safe"], 30)),
        ("Not confirmed", listed(alert["unconfirmed"], 30) if alert["needs_confirmation"] else None),
        ("Vote", tally(alert)),
    ]
