"""The SMTP server of the settings, and what counts as an email address."""

import re
from dataclasses import dataclass, field
from typing import Literal, Self
from urllib.parse import parse_qs, unquote, urlsplit

# One plain address, so that nothing in it can add a header or a second recipient.
_ADDRESS = re.compile(
    r"[\w!#$%&'*+/=?^`{|}~-]+(\.[\w!#$%&'*+/=?^`{|}~-]+)*@[a-z0-9-]+(\.[a-z0-9-]+)*", re.A | re.I
)
_LOOPBACK = ("localhost", "127.0.0.1", "::1")


def plain_address(text: str) -> str | None:
    """The address with its domain in ASCII, or None if it is not exactly one address."""
    name, _, domain = text.strip().rpartition("@")
    try:
        address = f"{name}@{domain.encode('idna').decode()}"
    except UnicodeError:
        return None
    return address if len(address) <= 254 and _ADDRESS.fullmatch(address) and "=?" not in address else None


@dataclass(frozen=True)
class SmtpServer:
    host: str
    port: int
    security: Literal["tls", "starttls", "none"]
    username: str | None = None
    password: str | None = field(default=None, repr=False)

    @classmethod
    def from_url(cls, text: str) -> Self:
        """Raises a `ValueError`. Only a server on this machine goes without TLS unless the URL says so."""
        url = urlsplit(text)
        tls = parse_qs(url.query).get("tls", ["no" if url.hostname in _LOOPBACK else "yes"])[0]
        if url.scheme not in ("smtp", "smtps") or not url.hostname or tls not in ("yes", "no"):
            raise ValueError("must look like smtp://user:password@host:587 or smtps://host")
        login = {"username": url.username and unquote(url.username), "password": unquote(url.password or "")}
        if url.scheme == "smtps":
            return cls(url.hostname, url.port or 465, "tls", **login)
        return cls(url.hostname, url.port or 587, "starttls" if tls == "yes" else "none", **login)
