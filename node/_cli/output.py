"""Printing. All text goes through here, so that nothing from the mesh reaches a terminal uninspected."""

import json
import sys
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from node._base.home import Home
from node._base.text import inert
from node._cli.client import ANSWER_SECONDS, Client
from node._cli.parser import Args

if TYPE_CHECKING:
    from rich.console import Console
    from rich.table import Table


def home(args: Args) -> Home:
    return Home(args.home)


def client(args: Args, patience: float = ANSWER_SECONDS) -> Client:
    (folder := home(args)).wait_if_starting()
    return Client(folder, patience)


def say(*lines: object) -> None:
    print("\n".join(map(inert, lines)), flush=True)


def warn(*lines: object) -> None:
    for line in lines:
        print(inert(line), file=sys.stderr, flush=True)


def document(content: object) -> None:
    print(json.dumps(content), flush=True)


def answer(args: Args, content: object, *lines: object) -> None:
    if args.json:
        document(content)
    else:
        say(*lines)


def console() -> "Console":
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 10_000)


def grid(headings: Sequence[str], rows: Iterable[Sequence[object]]) -> "Table":
    from rich.table import Table
    from rich.text import Text

    table = Table(box=None, pad_edge=False)
    for heading in headings:
        table.add_column(heading, overflow="fold")
    for row in rows:
        table.add_row(
            *(cell if isinstance(cell, Text) else Text(inert("" if cell is None else cell)) for cell in row)
        )
    return table


def table(
    args: Args, content: object, headings: Sequence[str], rows: Sequence[Sequence[object]], empty: str
) -> None:
    if args.json or not rows:
        answer(args, content, empty)
    else:
        console().print(grid(headings, rows))


def facts(pairs: Iterable[tuple[str, object]]) -> list[str]:
    return [f"{name + ':':<15} {value}" for name, value in pairs if value not in (None, "")]
