"""Encrypted frames to our receiver and to pysiaalarm's, in turns. Each panel has one frame in flight.

Every alarm is a new one, which we sign and commit before the ACK; pysiaalarm stores nothing.
"""

import resource
import selectors
import statistics
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from itertools import count

from firmware_sim._cluster import eventually
from firmware_sim._panel.demo import free_ports
from tests.benchmarks._profile import profiled
from tests.benchmarks._tools import spread
from tests.bridges.dc09.rig import KEY, Gateway, account, ask, connect, frame

FRAMES = 1000
ROUNDS = 3
ACCOUNTS = [str(number) for number in range(1000, 1050)]
PEER = """
import asyncio, sys, pysiaalarm, pysiaalarm.aio
kind, port, key, *numbers = sys.argv[1:]
accounts = [pysiaalarm.SIAAccount(number, key) for number in numbers]
async def ignore(event): pass
async def main():
    await pysiaalarm.aio.SIAClient("127.0.0.1", int(port), accounts, ignore).async_start()
    await asyncio.Event().wait()
if kind == "asyncio":
    asyncio.run(main())
client = pysiaalarm.SIAClient("127.0.0.1", int(port), accounts, lambda event: None)
client.start()
sys.stdin.read()
"""


# Each of 100 connections sends the shortest frames with a bad CRC, and calls again when it is cut off.
FLOOD = """
import socket, sys, threading, contextlib
def flood():
    while True:
        with contextlib.suppress(OSError), socket.create_connection(("127.0.0.1", int(sys.argv[1]))) as line:
            while True:
                line.sendall(b'\\n00000001"' * 1000)
for _ in range(100):
    threading.Thread(target=flood, daemon=True).start()
sys.stdin.read()
"""


def drive(port, panels, token, numbers):
    """ACKs a second, and each one's latency."""
    with ExitStack() as held, selectors.DefaultSelector() as selector:
        lines, taken = [], []
        for name in ACCOUNTS[:panels]:
            line = held.enter_context(connect(port))
            line.sendall(frame("", 0, account=name, key=KEY, token="NULL"))
            line.recv(999)
            batch = [next(numbers) for _ in range(FRAMES // panels)]
            data = [f"Nri1/FA{one % 999}" * (token != "NULL") for one in batch]
            made = [
                frame(one, n % 9999 + 1, account=name, key=KEY, token=token)
                for one, n in zip(data, batch, strict=True)
            ]
            lines.append((line, made))
        began = time.perf_counter()
        for line, made in lines:
            selector.register(line, selectors.EVENT_READ, [made, time.perf_counter()])
            line.sendall(made.pop())
        while len(taken) < FRAMES:
            ready = selector.select(30)
            assert ready, "a receiver stopped answering"
            for key, _ in ready:
                assert b'"*ACK"' in key.fileobj.recv(999)
                taken.append(time.perf_counter() - key.data[1])
                if key.data[0]:
                    key.data[1] = time.perf_counter()
                    key.fileobj.sendall(key.data[0].pop())
        return FRAMES / (time.perf_counter() - began), taken


def listening(port):
    with suppress(OSError), connect(port):
        return True


def besieged(gateway, numbers):
    def alarms():
        taken = []
        for _ in range(20):
            data, began = (
                frame("NGA1", next(numbers) % 9999 + 1, account=ACCOUNTS[0], key=KEY),
                time.perf_counter(),
            )
            assert b'"*ACK"' in ask(gateway.port, data)
            taken.append(time.perf_counter() - began)
        return spread(taken)

    yield f"an alarm on a new connection: {alarms()}"
    resource.setrlimit(resource.RLIMIT_NOFILE, (2048, resource.getrlimit(resource.RLIMIT_NOFILE)[1]))
    with ExitStack() as held:
        for _ in range(1000):
            held.enter_context(connect(gateway.port))
        yield f"the same, beside 1,000 idle connections: {alarms()}"
        flood = subprocess.Popen([sys.executable, "-c", FLOOD, str(gateway.port)], stdin=subprocess.PIPE)
        held.callback(held.enter_context(flood).kill)
        eventually(lambda: gateway.refused("bad CRC") > 100_000)
        yield f"the same, beside 100 streams of bad frames: {alarms()}"


def measure(cluster):
    besieged_gateway = Gateway(
        cluster, "besieged", accounts=account(ACCOUNTS[0], f'key_ascii = "{KEY.decode()}"')
    )
    yield from besieged(besieged_gateway, count())
    besieged_gateway.node.kill()
    accounts = "".join(account(name, f'key_ascii = "{KEY.decode()}"') for name in ACCOUNTS)
    gateway = Gateway(cluster, "gateway", accounts=accounts)
    ports, numbers = {"Tocsin": gateway.port}, count()
    with ExitStack() as peers:
        for kind, port in zip(("asyncio", "threaded"), free_ports(2), strict=True):
            line = [sys.executable, "-c", PEER, kind, str(port), KEY.decode(), *ACCOUNTS]
            peers.callback(peers.enter_context(subprocess.Popen(line, stdin=subprocess.PIPE)).kill)
            eventually(lambda port=port: listening(port))
            ports[f"pysiaalarm, {kind}"] = port
        for what, token, panels in (
            ("alarms", "SIA-DCS", 1),
            ("alarms", "SIA-DCS", 50),
            ("polls", "NULL", 50),
        ):
            with profiled("one frame, in the gateway", ROUNDS * FRAMES, [gateway.node]):
                rounds = [
                    {name: drive(port, panels, token, numbers) for name, port in ports.items()}
                    for _ in range(ROUNDS)
                ]
            rates = {name: statistics.median(one[name][0] for one in rounds) for name in ports}
            for name, rate in rates.items():
                latency = spread([seconds for one in rounds for seconds in one[name][1]])
                yield f"{what}, {panels} panel(s), {name}: {rate:.0f} ACKs a second; {latency}"
            ours = rates.pop("Tocsin")
            yield f"{what}, {panels} panel(s): {ours / max(rates.values()):.2f} of pysiaalarm's better rate"
