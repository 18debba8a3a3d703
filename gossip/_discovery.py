"""Finding nodes on the local network by multicast DNS. To be found is not to be trusted.

zeroconf is used directly: py-libp2p's own mDNS advertises 0.0.0.0, and needs a route to learn better.
"""

import ipaddress
import logging
import threading
from collections.abc import Callable
from contextlib import ExitStack, suppress

import ifaddr
import trio
from zeroconf import ServiceBrowser, ServiceInfo, ServiceStateChange, Zeroconf

from gossip._addresses import Address, key_of, peer_id

SERVICE = "_tocsin._tcp.local."
CHECK_SECONDS = 1.0
LOOK_UP_MS = 1500

# It warns, with a traceback, whenever an address goes away under it. We follow that ourselves.
logging.getLogger("zeroconf").setLevel(logging.ERROR)

Seen = Callable[[bytes, list[Address]], None]


def _networks(own: list[Address]) -> list[ipaddress.IPv4Network]:
    hosts = {address.host for address in own}
    ips = (ip for adapter in ifaddr.get_adapters() for ip in adapter.ips if ip.ip in hosts)
    return [ipaddress.IPv4Network((ip.ip, ip.network_prefix), strict=False) for ip in ips]


def _start(key: bytes, own: list[Address], seen: Seen) -> ExitStack:
    networks, hosts = _networks(own), [address.host for address in own]
    stopping = threading.Event()

    def changed(zeroconf: Zeroconf, service_type: str, name: str, state_change: ServiceStateChange) -> None:
        try:
            peer = key_of(name.partition(".")[0])
        except ValueError:
            return
        gone = state_change is ServiceStateChange.Removed
        skip = gone or peer == key or stopping.is_set()
        info = None if skip else zeroconf.get_service_info(service_type, name, LOOK_UP_MS)
        if info is not None and info.port:
            # Only addresses on our own links: an announcement must not send us knocking elsewhere.
            near = (
                ip
                for ip in info.parsed_addresses()
                if any(ipaddress.ip_address(ip) in net for net in networks)
            )
            seen(peer, [Address("ip4", ip, info.port) for ip in near])
        elif gone:
            seen(peer, [])

    with ExitStack() as started:
        started.callback((zeroconf := Zeroconf(interfaces=hosts)).close)
        # `close` leaves the browser's thread running, so that is ended first, with no further look-ups.
        started.callback(ServiceBrowser(zeroconf, SERVICE, handlers=[changed]).cancel)
        started.callback(stopping.set)
        name = peer_id(key)
        info = ServiceInfo(
            SERVICE, f"{name}.{SERVICE}", own[0].port, server=f"{name}.local.", parsed_addresses=hosts
        )
        # The name is a public key, so there is no clash to probe for.
        zeroconf.register_service(info, cooperating_responders=True)
        return started.pop_all()


def _outward(addresses: list[Address]) -> list[Address]:
    found = [one for one in addresses if one.family == "ip4" and not one.host.startswith("127.")]
    return [one for one in found if one.port == found[0].port]


async def discover(key: bytes, addresses: Callable[[], list[Address]], seen: Seen) -> None:
    """Announces and listens on each interface that the node listens on, afresh whenever those change."""
    token = trio.lowlevel.current_trio_token()

    def from_thread(peer: bytes, found: list[Address]) -> None:
        with suppress(trio.RunFinishedError):
            token.run_sync_soon(seen, peer, found)

    while True:
        own = _outward(addresses())
        started = await trio.to_thread.run_sync(_start, key, own, from_thread) if own else None
        try:
            while _outward(addresses()) == own:  # noqa: ASYNC110
                await trio.sleep(CHECK_SECONDS)
        finally:
            if started is not None:
                with trio.CancelScope(shield=True):
                    await trio.to_thread.run_sync(started.close)
