"""Commands for responding to an alert, mobilising crews, and the report."""

import argparse
from collections import Counter
from pathlib import Path

from node._base.errors import Refusal
from node._base.text import counted, listed
from node._cli.client import Json, alert_path
from node._cli.output import answer, client, facts
from node._cli.parser import Args, Parser, Usage, position

# Each verb, what it is for, and the fields of the request that its arguments fill.
_VERBS = {
    "take": ("take charge of an alert", {}),
    "release": ("give up charge of an alert", {}),
    "qualify": ("say what an alert really is", {}),
    "say": ("write to the raiser and the responders", {"text": "TEXT"}),
    "step": ("do a step of the plan", {"subject": "STEP"}),
    "merge": ("make two alerts one incident", {"subject": "OTHER"}),
    "split": ("take an alert out of its incident", {}),
    "recall": ("free a crew that was sent", {"subject": "VEHICLE"}),
    "feedback": ("say how the response went", {"text": "TEXT"}),
}


def _attribute(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not (name.strip() and equals):
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE, such as victims=2")
    return name.strip(), value.strip()


def _crew(crew: Json) -> str:
    people = ", ".join(name or "(empty post)" for name in crew["people"])
    return f"{crew['mission']}: {crew['vehicle']} from {crew['station']} with {people}"


def _next(step: Json) -> str:
    actions = [f"{name} {step[name]}" for name in ("notify", "escalate") if step[name]]
    notes = [" or ".join(step["answers"]), *actions, step["message"] and "sends a message"]
    return f"{step['id']}: {step['text']}" + "".join(f" [{note}]" for note in notes if note)


def _lines(view: Json) -> list[str]:
    plan, crews = view["plan"] or {"done": [], "next": None}, view["crews"]
    unreachable = sorted({name for one in (*view["calls"], *crews) for name in one["unreachable"]})
    pairs: list[tuple[str, object]] = [
        ("Alert", f"{view['id'][:8]}, {view['type']}" + ", not qualified" * (not view["qualified"])),
        ("Attributes", ", ".join(f"{name} = {value}" for name, value in view["attributes"].items())),
        ("In charge", listed(view["in_charge"]) or "NOBODY"),
        ("Called", listed([f"{one['group']} ({one['reason']})" for one in view["calls"]]) or "nobody"),
        *(
            ("Same incident", f"{one['id'][:8]} from {one['raiser']}: {one['message']}")
            for one in view["incident"]
            if one["id"] != view["id"]
        ),
        *(("Done", f"{one['id']} {one['answer']}".strip() + f" ({one['by']})") for one in plan["done"]),
        ("Next step", plan["next"] and _next(plan["next"])),
        *(("Crew", _crew(crew)) for crew in crews),
        ("BOOKED TWICE", listed(sorted({name for crew in crews for name in crew["double_booked"]}), 50)),
        ("CALL YOURSELF", listed(unreachable, 200)),
        *(("Message", f"{one['by']}: {one['text']}") for one in view["messages"]),
        *(("Feedback", f"{one['by']}: {one['text']}") for one in view["feedback"]),
        ("No feedback", listed(view["feedback_awaited"])),
    ]
    return facts(pairs)


def _playbook(args: Args, book: Json) -> None:
    nouns = ("route", "rule", "plan", "station", "vehicle")
    held = ", ".join(counted(book[f"{noun}s"], noun) for noun in nouns)
    lines = [
        f"Playbook {book['serial']}, loaded by {book['loaded_by']}: {held} and a roster of {book['people']}.",
        *facts((name, listed(members)) for name, members in book["groups"].items()),
        *book.get("warnings", ()),
    ]
    answer(args, book, *(lines if book["serial"] else ["No playbook is in force."]))


def _load(args: Args) -> None:
    fields = {"file": str(args.file.absolute()), "actor": args.actor, "federation": args.federation}
    _playbook(args, client(args).post("/v1/playbook", **fields))


def _check(args: Args) -> None:
    from node._response.loading import read_playbook

    warnings = read_playbook(args.file)[1]
    done = f"{args.file} is valid; the names of members and zones are checked on loading."
    answer(args, {"warnings": warnings}, done, *warnings)


def _show(args: Args) -> None:
    if args.id is None:
        _playbook(args, client(args).get("/v1/playbook", federation=args.federation))
    else:
        view = client(args).get(alert_path(args.id, "response"))
        answer(args, view, *_lines(view))


def _respond(args: Args, **fields: object) -> None:
    view = client(args).post(alert_path(args.id, "response"), actor=args.actor, **fields)
    answer(args, view, *_lines(view))


def _act(args: Args) -> None:
    fields = {name: getattr(args, name, None) for name in ("verb", "subject", "text")}
    _respond(args, **fields, attributes=dict(getattr(args, "set", ())))


def _offer(result: Json) -> list[str]:
    reasons = Counter((one["mission"], one["rule"]) for one in result["missions"])
    lines = [f"{count} {mission}, by the rule {rule}" for (mission, rule), count in reasons.items()]
    if not result["proposals"]:
        return [*lines, "All of them have crews." if lines else "The rules call for no mission."]
    if not result["located"]:
        lines.append("The scene has no position, so the minutes leave out the journey.")
    for one in result["proposals"]:
        lines += [
            "",
            f"Proposal {one['id']}: {one['aim']}" + " (the best found in time)" * (not one["optimal"]),
        ]
        lines += [f"  {_crew(crew)}, {one['minutes'][crew['station']]} min" for crew in one["crews"]]
        lines += [f"  Off duty: {listed(one['off_duty'], 50)}"] * bool(one["off_duty"])
        lines += [f"  SHORT: {line}" for line in one["missing"]]
    return lines


def _mobilise(args: Args) -> None:
    fields = {name: getattr(args, name) for name in ("type", "zone", "severity", "position")}
    if args.commit and (args.id is None or args.set or any(fields.values())):
        raise Usage("A what-if cannot be committed; qualify the alert, then give only its id.")
    result = client(args).post("/v1/mobilise", id=args.id, attributes=dict(args.set), **fields)
    if not args.commit:
        answer(args, result, *_offer(result))
        return
    chosen = next(
        (one for one in result["proposals"] if args.commit.lower() in (one["id"], one["aim"])), None
    )
    if chosen is None:
        offered = listed([f"{one['id']} ({one['aim']})" for one in result["proposals"]]) or "none"
        raise Refusal(f"There is no proposal {args.commit} now; those on offer are: {offered}.")
    path = alert_path(args.id, "response")
    view = client(args).post(path, actor=args.actor, verb="commit", crews=chosen["crews"])
    short = [f"SHORT: {line}" for line in chosen["missing"]]
    answer(args, view | {"missing": chosen["missing"]}, *_lines(view), *short)


def _report(args: Args) -> None:
    result = client(args).get(alert_path(args.id, "report"))
    args.output.write_text(result["html"], encoding="utf-8")
    answer(args, {"id": result["id"], "output": str(args.output)}, f"The report is in {args.output}.")


def register(parser: Parser) -> None:
    response = parser.command("response", "take charge, follow the plan, and set the playbook")
    load = response.command("load", "put a playbook in force", _load).acting().federated()
    for command in (load, response.command("check", "check a playbook, with no node", _check)):
        command.add_argument("file", metavar="FILE", type=Path)
    show = response.command("show", "show the response to an alert, or the playbook", _show).federated()
    show.add_argument("id", metavar="ID", nargs="?")
    verbs = {verb: response.command(verb, summary, _act).acting() for verb, (summary, _) in _VERBS.items()}
    for verb, command in verbs.items():
        command.set_defaults(verb=verb)
        for name, shown in ({"id": "ID"} | _VERBS[verb][1]).items():
            command.add_argument(name, metavar=shown)
    verbs["step"].add_argument("text", metavar="ANSWER", nargs="?")
    verbs["qualify"].add_argument("--type", dest="subject", metavar="TYPE")

    mobilise = parser.command("mobilise", "propose crews for an alert or a what-if", _mobilise).acting()
    mobilise.add_argument("id", metavar="ID", nargs="?")
    mobilise.add_argument("--type")
    mobilise.add_argument("--zone")
    mobilise.add_argument("--severity", type=int, choices=range(1, 6))
    mobilise.add_argument("--position", type=position, metavar="LAT,LON")
    mobilise.add_argument("--commit", metavar="PROPOSAL", help="send its crews; give its id or its aim")
    for command in (mobilise, verbs["qualify"]):
        command.add_argument("--set", type=_attribute, action="append", default=[], metavar="NAME=VALUE")
    report = parser.command("report", "write the report on an alert", _report)
    report.add_argument("id", metavar="ID")
    report.add_argument("--output", required=True, type=Path, metavar="FILE", help="an HTML page")
