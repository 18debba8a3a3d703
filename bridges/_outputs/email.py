"""Mailing each alarm over SMTP."""

import re
import smtplib
import ssl
from collections.abc import Sequence
from contextlib import closing, suppress
from datetime import datetime
from email.header import Header
from email.mime.text import MIMEText
from email.utils import format_datetime, formataddr, parseaddr
from pathlib import Path
from typing import Annotated, Literal

import trio
from msgspec import Meta

from bridges import Refusal
from bridges._outputs.notification import Notification, OutputSettings
from bridges._outputs.output import Output, Reached, Undelivered, in_thread
from bridges._outputs.queue import MAX_FIRST_TRIES, MAX_RETRIES
from bridges.toolkit import inert, listed

MAX_RECIPIENTS = 50
MAX_SUBJECT = 200

_PORTS = {"starttls": 587, "tls": 465, "none": 25}
_ADDRESS = re.compile(r"[\w.!#$%&'*+/=?^`{|}~-]+@[\w.-]+", re.ASCII)


class EmailSettings(OutputSettings, kw_only=True, frozen=True):
    host: str
    port: Annotated[int, Meta(ge=1, le=65_535)] | None = None
    security: Literal["starttls", "tls", "none"] = "starttls"
    username: str | None = None
    password: str | None = None
    sender: str
    to: Annotated[tuple[str, ...], Meta(min_length=1, max_length=MAX_RECIPIENTS)]


def _mailbox(text: str, setting: str) -> tuple[str, str]:
    name, address = parseaddr(text)
    # The parser would keep the first of several addresses, and drop the rest without a word.
    if not _ADDRESS.fullmatch(address) or text.count("@") != 1 or not text.isprintable():
        raise Refusal(f"`{setting}` has {text!r}, which is not one address such as ana@example.org.")
    return name, address


def compose(notification: Notification, sender: tuple[str, str], to: Sequence[str]) -> bytes:
    lines = [notification.title, "", *map(inert, notification.message.splitlines()), "", notification.byline]
    mail = MIMEText("\r\n".join([*lines, f"Alert {notification.alert}", ""]), "plain", "utf-8")
    subject = notification.text[:MAX_SUBJECT]
    # Text that looks like an encoded word is encoded in turn, or a reader would decode it, line breaks too.
    plain = subject.isascii() and "=?" not in subject
    mail["Subject"] = Header(subject, "us-ascii" if plain else "utf-8", header_name="Subject").encode()
    mail["From"] = formataddr(sender)
    mail["To"] = ", ".join(to)
    mail["Date"] = format_datetime(datetime.fromisoformat(notification.time))
    mail["Message-ID"] = f"<{notification.id}@{sender[1].partition('@')[2]}>"
    mail["Auto-Submitted"] = "auto-generated"
    return mail.as_bytes(policy=mail.policy.clone(linesep="\r\n"))


def _cause(error: OSError) -> str:
    if isinstance(error, smtplib.SMTPAuthenticationError):
        return "refused the username or password"
    if isinstance(error, smtplib.SMTPResponseException):
        return f"answered {error.smtp_code}"
    if isinstance(error, smtplib.SMTPNotSupportedError):
        return "does not offer the STARTTLS or the sign-in that is set here"
    if isinstance(error, ssl.SSLCertVerificationError):
        return "has a certificate that is not trusted here, or this machine's clock is wrong"
    if isinstance(error, ssl.SSLError | smtplib.SMTPException):
        return "broke off; check `port` and `security`"
    return "cannot be reached"


class EmailOutput(Output[EmailSettings]):
    def __init__(self, settings: EmailSettings, folder: Path) -> None:
        super().__init__(settings, folder)
        if not re.fullmatch(r"[\w.-]+|[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*", settings.host):
            raise Refusal("`host` takes the server's name alone; its port goes in `port`.")
        if (settings.username is None) != (settings.password is None):
            raise Refusal("`username` and `password` go together.")
        if settings.password is not None and settings.security == "none":
            raise Refusal('a password is never sent in the clear; set `security` to "starttls" or "tls".')
        if not f"{settings.username}{settings.password}".isascii():
            raise Refusal("`username` and `password` can hold only ASCII characters.")
        self._sender = _mailbox(settings.sender, "sender")
        self.targets = list(dict.fromkeys(_mailbox(one, "to")[1] for one in settings.to))
        self._threads = trio.CapacityLimiter(2 * (MAX_FIRST_TRIES + MAX_RETRIES))

    def _send(self, mail: bytes, to: Sequence[str]) -> set[str]:
        """Returns the recipients whom the server refused."""
        settings = self.settings
        # The name is given because finding our own asks a name server, which may be gone.
        where = (settings.host, settings.port or _PORTS[settings.security], "[127.0.0.1]")
        if settings.security == "tls":
            server: smtplib.SMTP = smtplib.SMTP_SSL(
                *where, timeout=settings.timeout_seconds, context=ssl.create_default_context()
            )
        else:
            server = smtplib.SMTP(*where, timeout=settings.timeout_seconds)
        with closing(server):
            if settings.security == "starttls":
                server.starttls(context=ssl.create_default_context())
            if settings.username is not None and settings.password is not None:
                server.login(settings.username, settings.password)
            try:
                refused = set(server.sendmail(self._sender[1], to, mail))
            except smtplib.SMTPRecipientsRefused:
                refused = set(to)
            # The mail is accepted: a goodbye that fails or hangs must not have it sent again.
            with suppress(OSError):
                server.putcmd("quit")
            return refused

    async def deliver(self, notification: Notification, targets: Sequence[str], reached: Reached) -> None:
        mail, host = compose(notification, self._sender, self.targets), self.settings.host
        try:
            refused = await in_thread(self._threads, self._send, mail, targets)
        except OSError as error:
            raise Undelivered(f"{host} {_cause(error)}") from None
        for target in set(targets) - refused:
            reached(target)
        if refused:
            raise Undelivered(f"{host} refused {listed(sorted(refused))}")
