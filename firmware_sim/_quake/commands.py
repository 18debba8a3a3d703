"""`tocsin sim quake`."""

from bridges._seismic.commands import add_earthquake, between
from node._base.extras import extra
from node._cli.parser import Args, Parser, position


def _simulate(args: Args) -> None:
    with extra("seismic"):
        from firmware_sim._quake.run import simulate

    simulate(args)


def register(parser: Parser) -> None:
    def port(text: str) -> int:
        return int(between(0, 65_535)(text))

    def count(text: str) -> int:
        return int(between(1, 64)(text))

    quake = parser.command("sim", "").command(
        "quake", "stream an earthquake from simulated stations", _simulate
    )
    add_earthquake(quake, lat=45.0, lon=5.0, depth=8, magnitude=5.5)
    quake.add_argument(
        "--centre", type=position, metavar="LAT,LON", help="of the stations (default: the epicentre)"
    )
    quake.add_argument("--count", type=count, default=8, metavar="N", help="how many stations (default: 8)")
    either = quake.add_mutually_exclusive_group()
    either.add_argument("--output", metavar="FOLDER", help="write stations.xml and waveforms.mseed there")
    either.add_argument("--replay", metavar="FILE", help="stream this miniSEED instead")
    quake.add_argument(
        "--seedlink", type=port, metavar="PORT", help="serve SeedLink on loopback; 0 picks a port"
    )
    quake.add_argument(
        "--shake", type=port, metavar="PORT", help="send UDP to loopback: this port, the next, ..."
    )
    quake.add_argument("--speed", type=between(0.1, 1000), default=1.0, metavar="N", help="times real time")
