"""One running hub: its socket, its certificate, and what it keeps in memory."""

import os
import resource
import socket
from collections.abc import Hashable
from contextlib import ExitStack, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

from gossip import _transport
from gossip._budget import Budgets, Rate
from node._base.addresses import hub_address
from node._base.errors import Refusal
from node._core import lookup, names
from node._core.core import Core
from node._hub import app, guests, limits, server, sessions, tls
from node._hub.signin_codes import SigninCodes
from node._hub.stream import Streams
from node._runtime.runtime import Runtime

FILES_FOR_THE_REST = 2048


def _listen(core: Core, text: str) -> tuple[str, socket.socket]:
    address = hub_address(text)
    # Posters are printed with the port on them.
    if not address.port and (last := core.state.records.get("node", b"hub-port", int)):
        with suppress(OSError):
            return address.host, _transport.bind(replace(address, port=last))
    try:
        return address.host, _transport.bind(address)
    except (OSError, TypeError) as error:
        number = getattr(error, "errno", None) or 0
        cause = os.strerror(number).lower() if number > 0 else "no such host is known"
        raise Refusal(f"The hub cannot listen on {text}: {cause}.") from None


def _allow_many_sockets() -> None:
    """The usual 1024 open files would be used up by phones, and leave none for the mesh."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    enough = limits.MAX_CONNECTIONS + FILES_FOR_THE_REST
    wanted = enough if hard == resource.RLIM_INFINITY else min(hard, enough)
    if 0 <= soft < wanted:
        with suppress(OSError, ValueError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


class Hub:
    def __init__(
        self,
        node: Runtime,
        resources: ExitStack,
        zone_ref: str,
        plain: bool,
        cert: str | None,
        key: str | None,
    ) -> None:
        state = node.core.state
        self.node, self.secure, self.scheme = node, not plain, "http" if plain else "https"
        self._host, listener = _listen(node.core, zone_ref)
        self._listener = resources.enter_context(listener)
        state.records.put("node", b"hub-port", listener.getsockname()[1])
        self._certificate = None
        if cert is not None:
            self._certificate = tls.load(Path(cert), Path(key or cert))
        elif not plain:
            hosts = [*(one.host for one in _transport.dialable([listener])), *self._given_names()]
            self._certificate = tls.own(node.store.path.with_name("hub.pem"), hosts)
        self._names = [*self._given_names(), *(self._certificate.names if self._certificate and cert else ())]
        self.fingerprint = self._certificate.fingerprint if self._certificate else None
        # Browsers share cookies between the ports of one machine, which may run several nodes.
        self.cookie = f"{'' if plain else '__Host-'}tocsin-{state.key[:4].hex()}"
        self.streams, self.signin_codes, self._budgets = (
            Streams(node),
            SigninCodes(state.clock),
            Budgets(state.clock),
        )
        _allow_many_sockets()

    def _given_names(self) -> list[str]:
        return [] if tls.is_address(self._host) else [self._host]

    @property
    def url(self) -> str:
        address = _transport.dialable([self._listener])[0]
        numeric = f"[{address.host}]" if ":" in address.host else address.host
        host = next((name for name in self._names if "*" not in name), numeric)
        return f"{self.scheme}://{host}:{address.port}/"

    def answers_to(self, host: str) -> bool:
        """Another site can point a name of its own at this machine, but never an address."""
        return tls.is_address(host) or any(fnmatchcase(host, one) for one in ("localhost", *self._names))

    def spend(self, *accounts: tuple[Hashable, Rate]) -> None:
        if not self._budgets.spend(1, *accounts):
            raise limits.TooFast("That is too many in a short time; wait a moment.")

    async def serve(self) -> None:
        await server.serve(self.node, app.application(self), self._listener, self._certificate)

    async def poster(self, zone: str, renew: bool) -> dict[str, Any]:
        zone_ref, code = await self.node.write(guests.poster, zone, renew)
        return {
            "zone": zone_ref.zone.terms.name,
            "url": f"{self.url}#join={code}",
            "fingerprint": self.fingerprint,
        }

    def ticket(self, key: bytes) -> dict[str, Any]:
        code, pin = self.signin_codes.issue(key)
        return {"url": f"{self.url}#signin={code}", "pin": pin, "seconds": int(limits.SIGNIN_SECONDS)}

    async def invite(self, name: str | None) -> dict[str, Any]:
        if not self.secure:
            raise Refusal("Nobody signs in over plain HTTP; run the hub without --hub-plain.")
        member = await self.node.read(lookup.entity, name)
        return {"name": names.label(self.node.core.state, member), **self.ticket(member.key)}

    async def sign_out(self, name: str | None) -> dict[str, Any]:
        def end(core: Core) -> tuple[bytes, dict[str, Any]]:
            member = lookup.entity(core, name)
            label, ended = names.label(core.state, member), sessions.end_all(core, member.key)
            self.signin_codes.withdraw(member.key)
            core.journal.write("tocsin.hub", label, "was signed out of every phone")
            return member.key, {"name": label, "sessions": ended}

        key, answer = await self.node.write(end)
        self.streams.drop(key)
        return answer
