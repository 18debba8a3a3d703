"""`tocsin sim panel`."""

import sys
from functools import partial
from pathlib import Path

from bridges._dc09.commands import add_key_options
from node._cli.output import document, say
from node._cli.parser import Args, Parser


def _panel(args: Args) -> None:
    from bridges._dc09 import settings
    from bridges._dc09.supervision import CATEGORIES
    from bridges._dc09.uplink import Sender
    from firmware_sim._panel import script
    from firmware_sim._panel.panel import Panel
    from node._base.encoding import decode, read_bytes

    texts = {"--primary": args.primary, "--secondary": args.secondary}
    addresses = [settings.address(text, name) for name, text in texts.items() if text is not None]
    key = settings.key(args.key_hex, args.key_ascii, "The panel cannot start: ", args.category)
    sender = Sender(settings.hex_field(args.account, "--account", 3, 16), "L0", key)
    tell = (lambda _: None) if args.json else say
    panel = Panel(addresses, sender, CATEGORIES[args.category], tell, contact_id=args.contact_id)
    if args.script is None and sys.stdin.isatty():
        for line in script.KEY_HELP:
            tell(line)
        panel.run(panel.obey_keys)
    else:
        source = args.script or "Standard input"
        text = decode(
            read_bytes(Path(args.script or "/dev/stdin"), script.MAX_SCRIPT_BYTES), source, legacy="cp1252"
        )
        panel.run(partial(panel.play, script.parse(text, source, len(addresses))))
    if args.json:
        document(panel.sent)


def register(parser: Parser) -> None:
    panel = parser.command("sim", "").command(
        "panel", "play a fire panel with a dual-path transmitter", _panel
    )
    panel.add_argument("--primary", default="127.0.0.1:7709", metavar="ADDRESS", help="default: %(default)s")
    panel.add_argument("--secondary", metavar="ADDRESS", help="HOST:PORT for TCP, or udp://HOST:PORT")
    panel.add_argument("--account", default="1234", metavar="NUMBER", help="default: %(default)s")
    add_key_options(panel)
    panel.add_argument(
        "--category", type=str.upper, choices=("DP2", "DP4"), default="DP2", help="default: DP2"
    )
    panel.add_argument("--contact-id", action="store_true", help="send Contact ID, not SIA")
    panel.add_argument(
        "--script", metavar="FILE", help="default: keys, or standard input if it is no terminal"
    )
