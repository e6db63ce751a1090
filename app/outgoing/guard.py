"""Which URLs a webhook may have. A user names them, so they must not lead into the platform's own network."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

import httpx

from app.messages import Message

Address = IPv4Address | IPv6Address
Resolver = Callable[[str], Sequence[str]]  # a name's addresses; raises `OSError` if it has none
_GLOBAL_IPV6 = ip_network("2000::/3")
# 6to4 and its relays carry IPv4 inside, and older releases of Python count most of the third as global.
_BARRED = [ip_network(network) for network in ("2002::/16", "192.88.99.0/24", "192.0.0.0/24")]
_LOOKUP_S = 5
_lookups = ThreadPoolExecutor(64, "lookup")  # of their own, so that slow name servers hold up nothing else


class UrlRefused(Exception):
    def __init__(self, message: Message) -> None:
        super().__init__(message)
        self.message = message


@dataclass(frozen=True)
class Target:
    """A URL, with the addresses that were checked. Only these may be connected to."""

    url: httpx.URL
    addresses: list[Address]


def system_resolver(name: str) -> list[str]:
    return [str(found[4][0]) for found in socket.getaddrinfo(name, None, type=socket.SOCK_STREAM)]


def _is_public(address: Address) -> bool:
    if address.version == 6 and address not in _GLOBAL_IPV6:
        return False
    return address.is_global and not address.is_multicast and not any(address in net for net in _BARRED)


def _parsed(text: str) -> httpx.URL:
    try:
        url = httpx.URL(text)
        is_valid = (
            url.scheme in ("http", "https") and url.host and (url.port is None or 0 < url.port < 65_536)
        )
    except (httpx.InvalidURL, ValueError):  # the second comes from a name that is no valid IDNA
        is_valid = False
    if not is_valid:
        raise UrlRefused(Message("url-malformed"))
    if url.userinfo:
        raise UrlRefused(Message("url-has-user"))
    return url


class Guard:
    def __init__(
        self, allowed: Sequence[IPv4Network | IPv6Network] = (), resolve: Resolver = system_resolver
    ) -> None:
        """In the `allowed` networks any address, scheme and port will do."""
        self._allowed, self._resolve = allowed, resolve

    async def check(self, text: str) -> Target:
        """Resolves the name once. Raises `UrlRefused`."""
        url = _parsed(text)
        is_standard = url.scheme == "https" and url.port is None
        if not (is_standard or self._allowed):
            raise UrlRefused(Message("url-not-https"))
        addresses = await self._addresses(url.raw_host.decode())
        strangers = [one for one in addresses if not any(one in network for network in self._allowed)]
        if strangers and not is_standard:
            raise UrlRefused(Message("url-not-https"))
        if not all(map(_is_public, strangers)):
            raise UrlRefused(Message("url-not-public"))
        return Target(url, addresses)

    async def _addresses(self, host: str) -> list[Address]:
        with suppress(ValueError):
            return [ip_address(host)]
        with suppress(OSError, ValueError):  # a timeout is an OSError too
            found = await asyncio.wait_for(
                asyncio.wrap_future(_lookups.submit(self._resolve, host)), _LOOKUP_S
            )
            if found:
                return list(dict.fromkeys(map(ip_address, found)))
        raise UrlRefused(Message("url-name-unknown"))
