"""The pages' route class: errors as pages, and the headers that every page has."""

import logging
from collections.abc import Callable, Coroutine
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.routing import APIRoute
from starlette.exceptions import HTTPException

from app.console import causes
from app.console.visits import Visit
from app.core.errors import BadInput, NotAuthenticated, NotFound, Refusal
from app.core.http.problems import as_refusal, message_of_http
from app.messages import Message

_HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'self'; script-src 'self'; img-src 'self'; "
    "connect-src 'self'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
log = logging.getLogger("vfh.console")


def _refused(request: Request, refusal: Refusal) -> Response:
    visit: Visit = getattr(request.state, "visit", None) or Visit(request, None)
    if isinstance(refusal, NotAuthenticated):
        return visit.redirect(visit.url("/", next=visit.here() if request.method == "GET" else None))
    sentences = [causes.sentence(visit.locale, fault.detail) for fault in refusal.faults[:10]]
    response = visit.page("refused.html", refusal.status, sentences=sentences)
    if refusal.retry_after_s:
        response.headers["Retry-After"] = str(refusal.retry_after_s)
    return response


class _PageRoute(APIRoute):
    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        handle = super().get_route_handler()

        async def answer(request: Request) -> Response:
            try:
                response = await handle(request)
            except RequestValidationError:  # an id in the path that is none
                response = _refused(request, NotFound(Message("no-such-route")))
            except Exception as error:
                refusal = as_refusal(error)
                if refusal is None and isinstance(error, HTTPException):
                    refusal = BadInput(message_of_http(error))
                if refusal is None:
                    raise
                response = _refused(request, refusal)
            for name, value in _HEADERS.items():
                response.headers.setdefault(name, value)
            return response

        return answer


def router(prefix: str = "/console") -> APIRouter:
    return APIRouter(prefix=prefix, route_class=_PageRoute, include_in_schema=False)
