"""The route class: reads a body within its limit, and keeps large ones off the event loop."""

import asyncio
import gc
from collections.abc import AsyncGenerator, AsyncIterator, Callable, Coroutine
from contextlib import asynccontextmanager
from dataclasses import dataclass
from tempfile import SpooledTemporaryFile
from typing import Any

from fastapi import Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.routing import Match
from starlette.types import Scope

from app.core.errors import BadInput, Refusal, TooLarge
from app.core.http import parsing
from app.core.http.endpoints import inputs_of
from app.core.http.queries import plain_query
from app.core.http.turns import CALCULATION_BYTES, owner_of
from app.core.http.turns import MB as MB
from app.messages import Message

_SMALL_BYTES = 64_000
_HUGE_BYTES = 25 * MB
_DEFAULT_BYTES = 4 * MB
_LIMIT_KEY, _STRANGERS_KEY = "x-max-body-bytes", "x-max-anonymous-body-bytes"


def body_limit(size_bytes: int) -> dict[str, Any]:
    """The `openapi_extra` of a route whose body may be larger than usual."""
    return {_LIMIT_KEY: size_bytes}


def strangers_limit(size_bytes: int) -> dict[str, Any]:
    """The `openapi_extra` of a route that takes a larger body than usual without credentials."""
    return {_STRANGERS_KEY: size_bytes}


@dataclass(frozen=True)
class Unreadable:
    """Why a body is no JSON. Kept as a released name; `parsing.parse` raises `BadInput` instead."""

    cause: str


class _ReadRequest(Request):
    received: bytes = b""
    content: Any = None

    async def stream(self) -> AsyncGenerator[bytes, None]:
        """In pieces, so that others are answered while a large form is parsed."""
        for start in range(0, len(self.received), _SMALL_BYTES):
            yield self.received[start : start + _SMALL_BYTES]
            await asyncio.sleep(0)
        yield b""

    async def body(self) -> bytes:
        return self.received

    async def json(self) -> Any:
        return self.content


@asynccontextmanager
async def read_within(
    original: Request,
    limit: int,
    strangers_too: bool = False,
    calculates: bool = False,
    strangers_bytes: int = _SMALL_BYTES,
) -> AsyncIterator[_ReadRequest]:
    """The request with its whole body, in its turn.

    A body over `strangers_bytes` needs the API's credentials, unless `strangers_too`.
    """
    too_large = TooLarge(Message("body-too-large", most_mb=float(f"{limit / MB:.2g}")))
    announced = original.headers.get("content-length", "")
    if announced.isdecimal() and int(announced) > limit:
        raise too_large
    with SpooledTemporaryFile(MB) as spool:
        size = 0
        try:
            async for chunk in original.stream():
                if size <= strangers_bytes < size + len(chunk) and not strangers_too:
                    await original.app.state.require_credentials(original)
                size += len(chunk)
                if size > limit:
                    raise too_large
                spool.write(chunk)
        except ClientDisconnect:
            raise BadInput(Message("body-cut-short")) from None
        if calculates and not strangers_too:  # a stranger gets no turn to calculate
            await original.app.state.require_credentials(original)
        least_bytes = CALCULATION_BYTES if calculates else 0
        async with original.app.state.turns.take(size, least_bytes, owner_of(original), original.receive):
            if size > _HUGE_BYTES:
                gc.collect()  # an earlier refusal's traceback can still hold a body of this size
            request = _ReadRequest(original.scope, original.receive)
            spool.seek(0)
            request.received = spool.read()
            try:
                yield request
            finally:  # a refusal's traceback would keep them until the next garbage collection
                request.received, request.content = b"", None


class ApiRoute(APIRoute):
    """Every route's class."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle_as_sent = super().get_route_handler()

        async def handle(request: Request) -> Response:
            if query := request.scope["query_string"]:
                request.scope["query_string"] = plain_query(query, request.app.state.settings.time_zone)
            return await handle_as_sent(request)

        inputs, extra = inputs_of(self.endpoint), self.openapi_extra or {}
        if inputs.body is None:
            return handle
        limit = extra.get(_LIMIT_KEY, _DEFAULT_BYTES)
        strangers_bytes = extra.get(_STRANGERS_KEY, _SMALL_BYTES)
        calculates = is_calculation(self)

        async def read_and_handle(original: Request) -> Response:
            async with read_within(original, limit, False, calculates, strangers_bytes) as request:
                body, faults = await request.body(), list[Exception]()
                try:
                    if body and not inputs.is_form:
                        request.scope["vfh.json_bytes"] = len(body)  # for the account's quota
                        if len(body) > _SMALL_BYTES:
                            request.content = await run_in_threadpool(parsing.validate, body, inputs.body)
                        else:
                            request.content = parsing.parse(body)
                except (Refusal, RequestValidationError) as error:
                    # What no model takes stands in for the body, so that a 401 or 403 still comes first.
                    request.content = ...
                    faults.append(error)
                try:
                    return await handle(request)
                except RequestValidationError as error:
                    if error.body is ...:
                        raise faults.pop() from None
                    raise

        return read_and_handle


class UploadRoute(ApiRoute):
    """Takes the multipart requests of a path whose other route takes JSON."""

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        is_upload = Headers(scope=scope).get("content-type", "").startswith("multipart/")
        return super().matches(scope) if is_upload else (Match.NONE, {})


def is_calculation(route: APIRoute) -> bool:
    """Whether it can answer with a job."""
    return isinstance(route, UploadRoute) or "202" in (route.openapi_extra or {}).get("responses", {})
