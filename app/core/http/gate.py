"""What every request passes: its id, the rate limit, the quick answer, the log and the timing."""

import logging
import re
import secrets
import time

from fastapi import FastAPI, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core import logs
from app.core.http import problems
from app.core.http.endpoints import path_of
from app.core.http.rates import address_of

log = logging.getLogger("vfh.request")
_CALLERS_ID = re.compile(rb"[\w.-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PATCH", "DELETE"}
_PROBES = ("/health/live", "/health/ready")
_EMPTY = [(b"content-type", b"application/json"), (b"content-length", b"2"), (b"cache-control", b"no-store")]


class _Exchange:
    """One request with its answer."""

    def __init__(self, scope: Scope, send: Send) -> None:
        self.scope, self._send = scope, send
        self.headers = dict(scope["headers"])
        self.is_probe = path_of(scope) in _PROBES
        self.is_quick = False
        self.status: int | None = None
        self._began = time.perf_counter()
        self._brings_id = bool(_CALLERS_ID.fullmatch(self.headers.get(b"x-request-id", b"")))
        self._id = self.headers[b"x-request-id"] if self._brings_id else secrets.token_hex(8).encode()
        logs.request_id.set(self._id.decode())

    async def send(self, message: Message) -> None:
        if message["type"] == "http.response.start":
            self.status = message["status"]
            message = {**message, "headers": [*message.get("headers", ()), (b"x-request-id", self._id)]}
        await self._send(message)

    def record(self) -> None:
        """Only the route's pattern is kept: a path, a query or a header can hold a secret."""
        scope, state = self.scope, self.scope["app"].state
        seconds, status = time.perf_counter() - self._began, self.status or 500
        method = scope["method"] if scope["method"] in _METHODS else "other"
        route = getattr(scope.get("route"), "path", "other")
        if self.is_quick:
            route = state.quiet_polls.routes[scope["path"]]
        state.request_times.observe(method, route, status, seconds)
        is_routine = self.is_quick or self.is_probe or status == 429
        level = logging.DEBUG if is_routine and not self._brings_id else logging.INFO
        if log.isEnabledFor(level):
            account = scope.get("state", {}).get("account")
            fields = {"method": method, "route": route, "status": status, "ms": round(seconds * 1000, 1)}
            log.log(level, "request", extra={"fields": fields | {"account": account and account.id}})


async def _admit(exchange: _Exchange, request: Request) -> None:
    """Count the request for its account, or for its address if it has no valid credentials."""
    state, is_empty = request.app.state, False
    if request.method == "GET" and (authorization := exchange.headers.get(b"authorization")):
        is_empty = bool(await state.quiet_polls.still_empty(request.scope, authorization))
    caller = await state.identify_caller(request)
    state.rates.count(caller or address_of(request.scope))
    exchange.is_quick = is_empty and caller is not None


class _Gate:
    def __init__(self, app: ASGIApp) -> None:
        self._inner = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._inner(scope, receive, send)
        exchange = _Exchange(scope, send)
        try:
            if not exchange.is_probe:
                await _admit(exchange, Request(scope))
            if exchange.is_quick:
                await exchange.send({"type": "http.response.start", "status": 200, "headers": _EMPTY})
                await exchange.send({"type": "http.response.body", "body": b"[]"})
            else:
                await self._inner(scope, receive, exchange.send)
        except Exception as error:
            if exchange.status:
                raise
            response = await problems.handle(Request(scope), error)
            await response(scope, receive, exchange.send)
            if response.status_code == 500:
                raise  # so that the server logs it
        finally:
            exchange.record()


def install(app: FastAPI) -> None:
    """The app's state needs `identify_caller`, which gives a request's account id, or None."""
    app.add_middleware(_Gate)
