"""What every request passes: its id, the rate limit, the quick answer, the log and the timing."""

import logging
import re
import secrets
import time

from fastapi import FastAPI, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from app.core import logs
from app.core.http import problems
from app.core.http.rates import TooFast, address_of

log = logging.getLogger("vfh.request")
_OWN_ID = re.compile(rb"[\w.-]{1,64}")
_METHODS = {"GET", "HEAD", "POST", "PATCH", "DELETE"}
_EMPTY = [(b"content-type", b"application/json"), (b"content-length", b"2"), (b"cache-control", b"no-store")]


class _Gate:
    def __init__(self, inner: ASGIApp) -> None:
        self._inner = inner

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self._inner(scope, receive, send)
        began, state, headers, status = time.perf_counter(), scope["app"].state, dict(scope["headers"]), 500
        is_given = _OWN_ID.fullmatch(headers.get(b"x-request-id", b""))
        request_id = headers[b"x-request-id"] if is_given else secrets.token_hex(8).encode()
        logs.request_id.set(request_id.decode())

        async def answer(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message = {**message, "headers": [*message.get("headers", ()), (b"x-request-id", request_id)]}
            await send(message)

        authorization, poller = headers.get(b"authorization"), None
        is_probe = scope["path"].endswith(("/health/live", "/health/ready"))
        try:
            if authorization and scope["method"] == "GET":
                poller = await state.quiet_polls.still_empty(scope, authorization)
            if poller or not (authorization or is_probe):  # the others count once they are checked
                state.rates.count(poller.account_id if poller else address_of(scope))
            if poller:
                await answer({"type": "http.response.start", "status": 200, "headers": _EMPTY})
                await answer({"type": "http.response.body", "body": b"[]"})
            else:
                await self._inner(scope, receive, answer)
        except TooFast as refusal:
            await (await problems.handle(Request(scope), refusal))(scope, receive, answer)
        finally:
            # Only the route's pattern is kept: a path, a query or a header can hold a secret.
            route = (
                state.quiet_polls.routes[scope["path"]]
                if poller
                else getattr(scope.get("route"), "path", "other")
            )
            method, seconds = (
                scope["method"] if scope["method"] in _METHODS else "other",
                time.perf_counter() - began,
            )
            state.request_times.observe(method, route, status, seconds)
            level = logging.DEBUG if (poller or is_probe or status == 429) and not is_given else logging.INFO
            if log.isEnabledFor(level):
                account = scope.get("state", {}).get("account")
                fields = {"method": method, "route": route, "status": status, "ms": round(seconds * 1000, 1)}
                fields["account"] = poller.account_id if poller else account and account.id
                log.log(level, "request", extra={"fields": fields})


def install(app: FastAPI) -> None:
    """Outside of all else, so that a 500 has its id too."""
    build = app.build_middleware_stack
    app.build_middleware_stack = lambda: _Gate(build())  # type: ignore[method-assign]
