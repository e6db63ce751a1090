"""The route class: reads a body within its limit, and keeps large ones off the event loop."""

import json
from collections.abc import Callable, Coroutine
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import orjson
from fastapi import Request, Response, params
from fastapi.concurrency import run_in_threadpool
from fastapi.routing import APIRoute
from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect
from starlette.routing import Match
from starlette.types import Scope

from app.core.errors import BadInput, TooLarge

MB = 1_000_000
_SMALL_BYTES = 64_000
_DEFAULT_BYTES = 4 * MB
_LIMIT_KEY = "x-max-body-bytes"


def body_limit(size_bytes: int) -> dict[str, Any]:
    """The `openapi_extra` of a route whose body may be larger than usual."""
    return {_LIMIT_KEY: size_bytes}


@dataclass(frozen=True)
class Unreadable:
    """Stands in for a body that is no JSON. It fails validation, which comes after the 401 and 403."""

    cause: str


def _parse(body: bytes) -> Any:
    with suppress(orjson.JSONDecodeError):
        return orjson.loads(body)
    try:
        # Slower, but it reads UTF-16 and byte-order marks, and lets NaN reach the check that names its field.
        return json.loads(body)
    except UnicodeDecodeError as error:
        if body.startswith(b"\x1f\x8b"):
            return Unreadable("The body is compressed. Send it without Content-Encoding.")
        return Unreadable(f"The body is not UTF-8: see byte {error.start}.")
    except RecursionError:
        return Unreadable("The body is nested too deeply.")
    except ValueError as error:
        return Unreadable(f"The body is not valid JSON: {error}.")


class _ReadRequest(Request):
    content: Any = None

    async def read(self, limit: int, strangers_too: bool) -> None:
        too_large = TooLarge(f"The body is larger than this route's limit of {limit / MB:g} MB.")
        announced = self.headers.get("content-length", "")
        if announced.isdecimal() and int(announced) > limit:
            raise too_large
        chunks, size = [], 0
        try:
            async for chunk in self.stream():
                if size <= _SMALL_BYTES < size + len(chunk) and not strangers_too:  # strangers get no memory
                    await self.app.state.require_credentials(self)
                size += len(chunk)
                if size > limit:
                    raise too_large
                chunks.append(chunk)
        except ClientDisconnect:
            raise BadInput("The body was cut short.") from None
        self._body = b"".join(chunks)

    async def json(self) -> Any:
        return self.content


async def read_within(original: Request, limit: int, strangers_too: bool = False) -> _ReadRequest:
    """The request with its whole body. A large one needs the API's credentials, unless `strangers_too`."""
    request = _ReadRequest(original.scope, original.receive)
    await request.read(limit, strangers_too)
    return request


class ApiRoute(APIRoute):
    """Every route's class."""

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()
        field = self.body_field
        if field is None:
            return handle
        limit = (self.openapi_extra or {}).get(_LIMIT_KEY, _DEFAULT_BYTES)

        def parse_and_validate(body: bytes) -> Any:
            content = _parse(body)
            model, errors = field.validate(content)
            return content if errors else model

        async def read_and_handle(original: Request) -> Response:
            request = await read_within(original, limit)
            body = await request.body()
            if body and not isinstance(field.field_info, params.Form):
                large = len(body) > _SMALL_BYTES
                request.content = await run_in_threadpool(parse_and_validate, body) if large else _parse(body)
            return await handle(request)

        return read_and_handle


class UploadRoute(ApiRoute):
    """Takes the multipart requests of a path whose other route takes JSON."""

    def matches(self, scope: Scope) -> tuple[Match, Scope]:
        is_upload = Headers(scope=scope).get("content-type", "").startswith("multipart/")
        return super().matches(scope) if is_upload else (Match.NONE, {})
