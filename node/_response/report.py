"""The report on an alert: one HTML page that needs no script and no other file."""

from collections.abc import Iterable, Sequence
from datetime import datetime
from html import escape

from node._alerts.view import AlertView
from node._base.text import inert
from node._core import journal
from node._core.journal import EntryView
from node._response.view import ResponseView

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; max-width: 56rem; margin: 2rem auto; padding: 0 1rem;
  color: #17181c; background: #fff }
h1 { border-bottom: 4px solid #c01a22; padding-bottom: .4rem }
h2 { margin: 2rem 0 .4rem; font-size: 1.2rem }
table { border-collapse: collapse; width: 100% } tr { break-inside: avoid } p { color: #50555f }
th, td { text-align: left; vertical-align: top; padding: .3rem .8rem .3rem 0;
  border-bottom: 1px solid #d9dbe0; unicode-bidi: isolate; overflow-wrap: break-word }
td:last-child { overflow-wrap: anywhere }
"""
_UNSHOWN = (journal.ASK, journal.POKE, journal.FORWARD)


def _text(value: object) -> str:
    return escape(inert("" if value is None else value))


def _table(title: str, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    body = "".join(f"<tr>{''.join(f'<td>{_text(cell)}</td>' for cell in row)}</tr>\n" for row in rows)
    head = "".join(f"<th>{heading}</th>" for heading in headings)
    return f"<h2>{title}</h2>" + (f"<table><tr>{head}</tr>\n{body}</table>" if body else "<p>None.</p>")


def page(node: str, alert: AlertView, response: ResponseView, log: list[EntryView], *, whole: bool) -> str:
    def after(entry: EntryView) -> str:
        seconds = (datetime.fromisoformat(entry.time) - datetime.fromisoformat(log[0].time)).total_seconds()
        return f"{seconds:.2f}\u00a0s" if seconds < 120 else f"{seconds // 60:.0f} min {seconds % 60:02.0f} s"

    def named(name: str) -> list[EntryView]:
        return [entry for entry in log if entry.name == name]

    def times(what: str, entries: list[EntryView]) -> tuple[object, ...]:
        firsts = sorted({one.actor: one for one in reversed(entries)}.values(), key=lambda one: one.seq)
        marks = (firsts[0], firsts[(len(firsts) - 1) // 2], firsts[-1]) if firsts else ()
        return what, len(firsts), *([after(one) for one in marks] or ["never", "", ""])

    title = f"{'DRILL: ' * alert.drill}{response.type} in {alert.zone}"
    facts = {
        "Alert": alert.id,
        "Message": alert.message,
        "Raised by": f"[{alert.standing}] {alert.raiser}",
        "Raised at": f"{alert.time} by the raiser's clock",
        "Status": f"{alert.status}, severity {alert.severity}, set by {alert.set_by}",
        "Called": ", ".join(f"{one.group} ({one.reason})" for one in response.calls) or "nobody",
        "Did not confirm": ", ".join(alert.unconfirmed) or "nobody",
        "Asked for help": ", ".join(alert.need_help) or "nobody",
    }
    steps = response.plan.done if response.plan else []
    sections = [
        _table("Summary", ("Item", "Value"), facts.items()),
        _table(
            "Times",
            ("To", "How many", "First", "Median", "Last"),
            [
                times("Deliver (a node's signed receipt)", named(journal.REPLY)),
                times("Confirm", named(journal.CONFIRM)),
                times("Take charge", [one for one in log if one.data.get("verb") == "take"]),
            ],
        ),
        _table(
            "Reports in the incident",
            ("Alert", "Raised by", "Message"),
            [(one.id[:8], one.raiser, one.message) for one in response.incident],
        ),
        _table(
            "Votes",
            ("After", "Who", "Ballot"),
            [(after(one), one.actor, one.text) for one in named("tocsin.ballot")],
        ),
        _table("Plan steps", ("Step", "Answer", "By"), [(s.text, s.answer, s.by) for s in steps]),
        _table(
            "Crews",
            ("Mission", "Station", "Vehicle", "People", "Sent by"),
            [
                (c.mission, c.station, c.vehicle, ", ".join(filter(None, c.people)), c.by)
                for c in response.crews
            ],
        ),
        _table("Messages", ("From", "Text"), [(one.by, one.text) for one in response.messages]),
        _table("Feedback", ("From", "Text"), [(one.by, one.text) for one in response.feedback]),
        _table(
            "Timeline" if whole else "Timeline (cut short; see tocsin log)",
            ("After", "Who", "What"),
            [(after(one), one.actor, one.text) for one in log if one.name not in _UNSHOWN],
        ),
    ]
    return (
        '<!doctype html><html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width">'
        f"<title>{_text(title)}</title><style>{_STYLE}</style><h1>{_text(title)}</h1>"
        f"<p>{'This alert is still active. ' * alert.active}Times are those at which "
        f"{_text(node)} learnt of each thing, counted from when it stored the alert.</p>\n"
        + "\n".join(sections)
        + "</html>\n"
    )
