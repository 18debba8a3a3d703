"""The options of `tocsin run`, which `bridge run` and `service` take too."""

from node._cli.parser import Args, Parser, Usage


def add_run_options(parser: Parser) -> None:
    many = {"action": "append", "default": [], "metavar": "MULTIADDR"}
    parser.add_argument("--listen", **many, help="default: every interface, on the port used last time")  # type: ignore[arg-type]
    parser.add_argument("--peer", **many, help="a node to stay linked to")  # type: ignore[arg-type]
    parser.add_argument("--no-discovery", action="store_true", help="link only to known peers and members")
    parser.add_argument("--api-port", type=int, default=0, metavar="PORT", help="default: any free port")
    parser.add_argument("--hub", metavar="HOST:PORT", help="serve the web hub there, over TLS")
    parser.add_argument("--hub-cert", metavar="FILE", help="a PEM certificate; default: one made and kept")
    parser.add_argument("--hub-key", metavar="FILE", help="its key, unless that is in the same file")
    parser.add_argument("--hub-plain", action="store_true", help="plain HTTP instead, for guests only")


def check_run_options(args: Args) -> None:
    if args.hub is None and (args.hub_plain or args.hub_cert or args.hub_key):
        raise Usage("The hub's options need --hub HOST:PORT.")
    if (args.hub_cert and args.hub_plain) or (args.hub_key and not args.hub_cert):
        raise Usage("Give the hub either --hub-plain, or --hub-cert and perhaps --hub-key.")
