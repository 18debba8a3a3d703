"""What `tocsin sim quake` does."""

import time
from pathlib import Path

import trio

from bridges._seismic.quake import Quake
from bridges._seismic.wire import Segment, read_file
from firmware_sim._quake import ground, senders
from node._base.errors import Refusal, first_cause
from node._base.text import counted
from node._cli.output import answer
from node._cli.parser import Args

MAX_DISTANCE_KM = 1000


def _recording(args: Args) -> list[Segment]:
    if args.replay:
        return read_file(Path(args.replay))[0]
    channels = ground.ring(args.centre or (args.lat, args.lon), args.count)
    where = {"lat": args.lat, "lon": args.lon, "depth_km": args.depth, "magnitude": args.magnitude}
    quake = Quake(id="simulated", time=round(time.time() + ground.LEAD_SECONDS, 2), **where)
    if ground.distance(quake, channels[0]) > MAX_DISTANCE_KM:
        raise Refusal(f"The earthquake must be within {MAX_DISTANCE_KM} km of --centre.")
    segments = ground.record_whole(channels, quake)
    if args.output:
        folder = Path(args.output)
        folder.mkdir(parents=True, exist_ok=True)
        (folder / "stations.xml").write_bytes(ground.station_xml(channels))
        (folder / "waveforms.mseed").write_bytes(b"".join(senders.miniseed(segments)))
    return segments


async def _stream(args: Args, segments: list[Segment]) -> None:
    stations = sorted({one.station for one in segments})
    ports = {name: args.shake + step for step, name in enumerate(stations)} if args.shake else {}
    if max(ports.values(), default=0) > 65_535:
        raise Refusal("--shake needs a port for each station, and there are none above 65535.")
    lines, address = [f"{counted(len(stations), 'station')} simulated."], None
    lines += [f"stations.xml and waveforms.mseed are in {args.output}."] * bool(args.output)
    lines += [f"{name} sends to {senders.HOST}:{port}." for name, port in ports.items()]
    async with trio.open_nursery() as nursery:
        if args.seedlink is not None:
            server = senders.SeedLinkServer(segments, args.speed)
            listeners = await trio.open_tcp_listeners(args.seedlink, host=senders.HOST)
            nursery.start_soon(trio.serve_listeners, server.serve, listeners)
            address = f"{senders.HOST}:{listeners[0].socket.getsockname()[1]}"
            lines.append(f"SeedLink is at {address}. It ends once a client has had the whole recording.")
        answer(args, {"stations": stations, "seedlink": address, "shake": ports}, *lines)
        if ports:
            await senders.send_shakes(segments, ports, args.speed)
        if address:
            await server.played.wait()
        nursery.cancel_scope.cancel()


def simulate(args: Args) -> None:
    if args.seedlink is None and not (args.output or args.shake):
        raise Refusal("Say where the samples go, with --output, --seedlink or --shake.")
    try:
        trio.run(_stream, args, _recording(args))
    except BaseExceptionGroup as group:
        if isinstance(cause := first_cause(group), OSError):
            raise Refusal(f"The port cannot be used: {(cause.strerror or '').lower()}.") from None
        raise cause from None
