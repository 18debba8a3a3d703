"""Commands about alerts."""

from node._alerts.formatting import delivery, kind, raiser, severity, status, tally
from node._base.text import SEVERITIES, counted
from node._cli.client import alert_path
from node._cli.output import answer, client, facts, table
from node._cli.parser import Args, Parser, position

SCOPES = ("zone", "system", "federated", "open")


def _raise(args: Args) -> None:
    names = ("message", "zone", "type", "severity", "scope", "hops", "position", "source", "actor")
    result = client(args).post("/v1/alerts", **{name: getattr(args, name) for name in names})
    short = result["id"][:8]
    onward = (
        f"It is going out on {counted(result['links'], 'link')}; `tocsin alert show {short}` says who has it."
        if result["links"]
        else "NO OTHER NODE IS CONNECTED that could take it: it will go out when one is."
    )
    answer(args, result, f"Alert {result['id']} is stored on this node.", onward)


def _list(args: Args) -> None:
    alerts = client(args).get("/v1/alerts", all=args.all)
    rows = [
        (one["id"][:8], severity(one), kind(one), one["zone"], status(one), raiser(one), one["message"])
        for one in alerts
    ]
    headings = ("Id", "Severity", "Type", "Zone", "Status", "Raised by", "Message")
    table(args, alerts, headings, rows, "No alerts." if args.all else "No active alerts.")


def _show(args: Args) -> None:
    alert = client(args).get(alert_path(args.id))
    pairs = [
        ("Alert", alert["id"]),
        ("Type", kind(alert)),
        ("Message", alert["message"]),
        ("Severity", f"{severity(alert)} (set by {alert['set_by']})"),
        ("Status", status(alert)),
        ("Zone", alert["zone"]),
        (
            "Scope",
            alert["scope"]
            + (f", up to {counted(alert['hops'], 'hop')}" if alert["hops"] is not None else ""),
        ),
        ("Position", alert["position"] and "{}, {}".format(*alert["position"])),
        ("Details", ", ".join(f"{name} = {value}" for name, value in alert["details"].items())),
        ("Raised by", raiser(alert)),
        ("Vouched by", ", then ".join(alert["vouched_by"]) or "nobody: the founder of its federation"),
        ("Raised at", f"{alert['time']} by the raiser's clock"),
    ]
    answer(args, alert, *facts(pairs + delivery(alert)))


def _act(args: Args, action: str, done: str, **fields: object) -> None:
    alert = client(args).post(alert_path(args.id, action), actor=getattr(args, "actor", None), **fields)
    lines = [f"{done} Alert {alert['id'][:8]} is {status(alert)}, severity {severity(alert)}."]
    answer(args, alert, *lines, *facts([("Vote", tally(alert))]))


def _vote(args: Args) -> None:
    _act(args, "vote", "Voted.", choice=int(args.choice) if args.choice.isdigit() else args.choice)


def _pack(args: Args) -> None:
    result = client(args).post(alert_path(args.id, "pack"))
    answer(args, result, result["text"])


def _unpack(args: Args) -> None:
    alert = client(args).post("/v1/alerts/unpack", text=args.text)
    what = f"{kind(alert)} in {alert['zone']}, severity {severity(alert)}, {status(alert)}"
    answer(args, alert, f"Alert {alert['id'][:8]} from {raiser(alert)}: {what}.")


def _watch(args: Args) -> None:
    from node._alerts.watch import watch

    watch(args)


def register(parser: Parser) -> None:
    alert = parser.command("alert", "raise and follow alerts")
    raising = alert.command("raise", "raise an alert", _raise).acting()
    raising.add_argument("message", metavar="MESSAGE")
    raising.add_argument("--zone", required=True)
    raising.add_argument("--type", required=True, help="fire, medical, earthquake, test or any other word")
    raising.add_argument(
        "--severity", required=True, type=int, choices=SEVERITIES, help="1 information to 5 critical"
    )
    raising.add_argument("--scope", choices=SCOPES, default="zone", help="who is alerted (default: zone)")
    raising.add_argument(
        "--hops", type=int, choices=range(8), metavar="N", help="for scope open (default: 3)"
    )
    raising.add_argument("--position", type=position, metavar="LAT,LON")
    raising.add_argument("--source", metavar="KEY", help="reports with the same key show as one alert")
    alert.command("list", "list the active alerts", _list).add_argument(
        "--all", action="store_true", help="closed too"
    )

    level = alert.command(
        "set", "order a severity, or lower your own alert", lambda a: _act(a, "set", "Set.", choice=a.level)
    )
    mute = alert.command(
        "mute", "silence an outside alert here", lambda a: _act(a, "mute", "Done.", muted=not a.undo)
    )
    confirm = alert.command(
        "confirm", "confirm receipt", lambda a: _act(a, "confirm", "Confirmed.", answer=a.answer)
    )
    confirm.add_argument("--answer", choices=("safe", "help"), help="say that you are safe, or need help")
    vote = parser.command("vote", "vote on an alert's severity", _vote).acting()
    for command in (
        alert.command("show", "show an alert, and who has it", _show),
        confirm.acting(),
        alert.command(
            "cancel", "close as a false alarm", lambda a: _act(a, "set", "Done.", choice="cancel")
        ).acting(),
        alert.command(
            "resolve", "close as dealt with", lambda a: _act(a, "set", "Done.", choice="resolve")
        ).acting(),
        alert.command("pack", "give an alert as a text that fits one SMS", _pack),
        level.acting(),
        mute,
        vote,
    ):
        command.add_argument("id", metavar="ID")
    alert.command("unpack", "verify such a text, and take its alert in", _unpack).add_argument(
        "text", metavar="TEXT"
    )
    level.add_argument("level", type=int, choices=SEVERITIES)
    mute.add_argument("--undo", action="store_true")
    vote.add_argument("choice", choices=(*map(str, SEVERITIES), "cancel", "resolve"), type=str.lower)
    parser.command("watch", "show active alerts as they change", _watch)
