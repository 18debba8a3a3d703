"""What every bridge that speaks HTTP needs."""

import logging
import re
import ssl
import time
from email.utils import mktime_tz, parsedate_tz
from functools import cache
from urllib.parse import quote

import httpx
import trio

from bridges import Refusal

MAX_RETRY_AFTER_SECONDS = 900.0
MAX_COMPLAINT = 200
# A part of a URL this long may be a key.
_SECRET_LENGTH = 8

# httpx logs each URL, and a URL may hold a key.
logging.getLogger("httpx").setLevel(logging.WARNING)


def web_address(text: str, setting: str = "url") -> httpx.URL:
    try:
        url = httpx.URL(text.strip())
        if url.scheme in ("http", "https") and url.host and (url.port or 0) < 65_536:
            return url
    except (httpx.InvalidURL, UnicodeError):
        pass
    raise Refusal(f"`{setting}` must be an address that begins with http:// or https://.")


def retry_after(response: httpx.Response) -> float:
    """The pause that a server asks for, in seconds and within our limit."""
    value = response.headers.get("retry-after", "").strip()
    try:
        date = parsedate_tz(value)
        seconds = int(value) if date is None else mktime_tz(date) - time.time()
    except (ValueError, OverflowError):
        return 0.0
    return min(max(seconds, 0.0), MAX_RETRY_AFTER_SECONDS)


def header_time(response: httpx.Response, name: str) -> float | None:
    try:
        date = parsedate_tz(response.headers.get(name, ""))
        return None if date is None else float(mktime_tz(date))
    except (ValueError, OverflowError):
        return None


def complaint(body: bytes, url: httpx.URL) -> str:
    """What a server says is wrong with a request, without the URL that it often repeats."""
    words = re.sub(r"<[^<>]*>", " ", body.decode(errors="replace")).split()
    text = " ".join(word for word in words if word.isprintable() and not re.search(r"[/?&].*=|://", word))
    parts = {*url.params.values(), *url.path.split("/"), url.username}
    for secret in filter(None, [url.password, *(one for one in parts if len(one) >= _SECRET_LENGTH)]):
        text = text.replace(secret, "…").replace(quote(secret, safe=""), "…")
    return text[:MAX_COMPLAINT].rstrip(". ")


def unreachable(error: Exception) -> str:
    """Why a request failed, in our own words: the library's may quote the URL."""
    if isinstance(error, trio.TooSlowError):
        return "did not answer in time"
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "has a certificate that is not trusted here, or this machine's clock is wrong"
    return "cannot be reached" if isinstance(error, httpx.ConnectError) else "gave a broken answer"


@cache
def _authorities() -> ssl.SSLContext:
    return httpx.create_ssl_context()


async def web_client() -> httpx.AsyncClient:
    """With no time limit of its own: callers put one around the whole exchange, which a drip cannot beat."""
    headers = {"user-agent": "tocsin", "accept-encoding": "gzip"}
    # Loading the certificate authorities would stall the node's loop.
    return await trio.to_thread.run_sync(
        lambda: httpx.AsyncClient(headers=headers, timeout=None, verify=_authorities())
    )
