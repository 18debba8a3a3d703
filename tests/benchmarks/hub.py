"""From raising an alert on one node to the last of 500 phones, each a guest over TLS on another's hub."""

import resource
import selectors
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress

from firmware_sim._cluster import eventually
from tests.benchmarks._tools import spread
from tests.support.phone import Phone, raised, venue
from tests.support.routes import PAGE_FILES

PHONES = 500
SAMPLES = 10
# Longer than a second, so that alerts do not keep step with the hub's own timers.
GAP_SECONDS = 1.3


def wait_for_all(selector, text):
    """The moment at which each phone had read `text`."""
    pending, moments = {key.fileobj: b"" for key in selector.get_map().values()}, []
    while pending:
        ready = selector.select(60)
        assert ready, f"{len(pending)} phones heard nothing"
        for key, _ in ready:
            data = b""
            with suppress(ssl.SSLWantReadError):
                data = key.fileobj.recv(1 << 16)
                assert data, "a stream ended"
            if key.fileobj in pending:
                pending[key.fileobj] += data
                if text in pending[key.fileobj]:
                    del pending[key.fileobj]
                    moments.append(time.perf_counter())
    return moments


def timed_alert(origin, selector):
    began = time.perf_counter()
    alert = raised(origin)
    return alert, max(wait_for_all(selector, alert.encode())) - began


def page_size(phone):
    paths, sizes = ["/" + name.removesuffix("index.html") for name in PAGE_FILES], []
    for coding in ("gzip", "identity"):
        answers = [phone.call("GET", path, None, {"Accept-Encoding": coding}) for path in paths]
        sizes.append(sum(len(one.data) + len(one.headers.as_bytes()) for one in answers) / 1000)
    return f"the whole page, with headers: {sizes[0]:.1f} kB compressed, {sizes[1]:.1f} kB not"


def measure(cluster):
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, 2 * PHONES), hard))
    origin, hub = venue(cluster, "origin", "hub")
    yield page_size(Phone(hub))
    began = time.perf_counter()
    phones = [Phone(hub).join(name=f"Visitor {number}") for number in range(PHONES)]
    yield f"{PHONES} guests joined one after another in {time.perf_counter() - began:.1f} s"
    eventually(lambda: len(origin.api.get("/v1/zones")[0]["members"]) == PHONES + 2, seconds=120)
    with selectors.DefaultSelector() as selector:
        streams = [phone.open("GET", "/hub/stream") for phone in phones]
        for stream in streams:
            stream.sock.setblocking(False)
            selector.register(stream.sock, selectors.EVENT_READ)
        wait_for_all(selector, b'"alerts"')
        taken = []
        for _ in range(SAMPLES):
            time.sleep(GAP_SECONDS)
            alert, seconds = timed_alert(origin, selector)
            taken.append(seconds)
        yield f"until the last of {PHONES} phones has the alert: {spread(taken)}"

        began = time.perf_counter()
        with ThreadPoolExecutor(50) as pool:
            answers = pool.map(lambda phone: phone.tap("confirm", id=alert, answer="safe").status, phones)
            eventually(lambda: hub.entries("ch.demp.alert.confirm", alert))
            _, seconds = timed_alert(origin, selector)
            assert set(answers) == {200}
        yield f"all {PHONES} confirmed, 50 at a time, in {time.perf_counter() - began:.1f} s"
        yield f"an alert raised in the middle of that reached the last phone in {seconds * 1000:.0f} ms"
