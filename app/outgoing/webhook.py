"""One attempt at a webhook, signed as Standard Webhooks says."""

import asyncio
import base64
import hmac
import secrets
import ssl
import time
from collections.abc import Callable
from datetime import datetime
from functools import cache

import httpx
import orjson

from app.core.clock import iso
from app.outgoing.guard import Address, Guard, Target, UrlRefused
from app.outgoing.model import Reply
from app.outgoing.queue import Parcel

MOST_SECONDS, MOST_ANSWER_BYTES = 10, 64_000
_PREFIX = "whsec_"
_CONNECT_S = 3  # for an address that has others after it
NewTransport = Callable[[], httpx.AsyncBaseTransport]


def new_secret() -> str:
    return _PREFIX + base64.b64encode(secrets.token_bytes(32)).decode()


def body_of(kind: str, created_at: datetime, item: bytes) -> bytes:
    return orjson.dumps({"type": kind, "timestamp": iso(created_at), "data": orjson.Fragment(item)})


def _signed(secret: str, parcel: Parcel) -> dict[str, str]:
    message_id, sent_s = f"msg_{parcel.id.hex}", str(int(time.time()))
    key = base64.b64decode(secret.removeprefix(_PREFIX))
    digest = hmac.digest(key, f"{message_id}.{sent_s}.".encode() + parcel.body, "sha256")
    return {
        "webhook-id": message_id,
        "webhook-timestamp": sent_s,
        "webhook-signature": f"v1,{base64.b64encode(digest).decode()}",
    }


@cache
def _certificates() -> ssl.SSLContext:
    return httpx.create_ssl_context()


def own_transport() -> httpx.AsyncBaseTransport:
    """A bare transport follows no redirect, and knows no proxy and no cookie.

    Each attempt gets its own: a pool would reuse one name's connection for another name at the same address,
    without checking that name's certificate.
    """
    return httpx.AsyncHTTPTransport(verify=_certificates())


class WebhookSender:
    def __init__(self, guard: Guard, new_transport: NewTransport = own_transport) -> None:
        self._guard, self._new_transport = guard, new_transport

    async def send(self, url: str, secret: str, parcel: Parcel) -> Reply:
        status = None
        try:
            async with asyncio.timeout(MOST_SECONDS), self._new_transport() as transport:
                response = await self._post(transport, await self._guard.check(url), secret, parcel)
                status = response.status_code
                await _skim(response)
        except UrlRefused as refusal:
            return Reply(error=refusal.message.code)
        except (httpx.HTTPError, OSError) as error:
            if status is None:  # after the status, the rest of the answer does not matter
                return Reply(error=type(error).__name__)
        return Reply(200 <= status < 300, status, is_final=status == 410)

    async def _post(
        self, transport: httpx.AsyncBaseTransport, target: Target, secret: str, parcel: Parcel
    ) -> httpx.Response:
        headers = {"Host": target.url.netloc.decode(), "Content-Type": "application/json"}
        headers |= {"User-Agent": "vfh-platform"} | _signed(secret, parcel)

        def request(address: Address, connect_s: float | None) -> httpx.Request:
            extensions = {"sni_hostname": target.url.raw_host.decode(), "timeout": {"connect": connect_s}}
            url = target.url.copy_with(host=str(address))
            return httpx.Request("POST", url, headers=headers, content=parcel.body, extensions=extensions)

        for address in target.addresses[:-1]:
            try:
                return await transport.handle_async_request(request(address, _CONNECT_S))
            except (httpx.ConnectError, httpx.ConnectTimeout):
                continue
        return await transport.handle_async_request(request(target.addresses[-1], None))


async def _skim(response: httpx.Response) -> None:
    """Reads a short answer to its end, so that its sender sees no broken connection."""
    size = 0
    try:
        assert isinstance(response.stream, httpx.AsyncByteStream)
        async for chunk in response.stream:
            if (size := size + len(chunk)) > MOST_ANSWER_BYTES:
                break
    finally:
        await response.aclose()
