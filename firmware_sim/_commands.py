"""`tocsin demo` and `tocsin sim`. Each loads its code only when it runs."""

from node._cli.parser import Args, Parser


def _demo(args: Args) -> None:
    from firmware_sim._demo import demo

    demo(args)


def _simulate(args: Args) -> None:
    from firmware_sim._batch import simulate

    simulate(args)


def register_demo(parser: Parser) -> None:
    parser.command("demo", "run a few real nodes on this machine, and narrate", _demo)


def register_sim(parser: Parser) -> None:
    sim = parser.command("sim", "run the core on a simulated network, and check its promises", _simulate)
    which = sim.add_mutually_exclusive_group()
    which.add_argument("--scenario", metavar="FILE", help="default: 20 nodes and every kind of fault")
    which.add_argument(
        "--crowd", type=int, metavar="NODES", help="one alert, confirmed by all, under loss and churn"
    )
    which.add_argument(
        "--year", action="store_true", help="a year of a small site, with retention and restores"
    )
    sim.add_argument("--seed", type=int, default=1, metavar="N", help="the first seed (default: 1)")
    sim.add_argument("--runs", type=int, default=1, metavar="N", help="how many seeds (default: 1)")
    sim.add_argument("--jobs", type=int, default=1, metavar="N", help="runs at a time (default: 1)")
