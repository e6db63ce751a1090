"""Every error leaves as RFC 9457 problem details, with each fault's field and value."""

import logging
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from app.core import disks, postgres
from app.core.coded import CODE_DESCRIPTION
from app.core.database import OUTAGES, log_outage
from app.core.errors import BadInput, Fault, NotAuthenticated, Refusal, Unavailable
from app.core.http.endpoints import inputs_of, path_of
from app.core.http.parsing import MAX_FAULTS, summary
from app.core.paths import Fields, fields_in, follow
from app.core.validation import message_of
from app.interruption import Interrupted
from app.messages import Message, Wording, preferred_language

MEDIA_TYPE = "application/problem+json"
TYPE_PREFIX = "urn:vfh:problem:"
log = logging.getLogger("vfh.api")


class ProblemFault(BaseModel):
    field: str = Field(examples=["fixGebote[0].deltaPWatt"])
    value: str | int | float | bool | None = Field(description="As sent; null if missing or secret")
    detail: str
    code: str = Field("other", description=CODE_DESCRIPTION, examples=["negative"])
    parameters: dict[str, Any] = Field({}, description="The values in `detail`")


class Problem(BaseModel):
    """RFC 9457 problem details. `detail` is German if `Accept-Language` prefers that."""

    type: str = Field("about:blank", description=f"`{TYPE_PREFIX}` and the `code`")
    title: str
    status: int
    detail: str
    code: str = Field("other", description=f"Of the first fault. {CODE_DESCRIPTION}")
    parameters: dict[str, Any] = Field({}, description="Of the first fault: the values in its text")
    errors: list[ProblemFault] = Field([], description=f"Each fault; the first {MAX_FAULTS} at most")
    error: str | None = Field(
        None, description="Only from `POST /token`, as in RFC 6749", exclude_if=lambda value: value is None
    )
    error_description: str | None = Field(
        None, description="With `error`", exclude_if=lambda value: value is None
    )


def _request_fields(request: Request) -> Fields:
    inputs = inputs_of(request.scope["endpoint"]) if "endpoint" in request.scope else None
    return fields_in(inputs.body or inputs.query) if inputs else {}


def _shown(field: str, value: object) -> str | int | float | bool | None:
    secret = "passw" in field.lower() or (field.startswith("anmeldeDaten") and "benutzername" not in field)
    if value is None or secret:
        return None
    if isinstance(value, int | float) and abs(value) < 1e300:
        return value
    return _short(str(summary(value)))


def _short(text: str, most: int = 200) -> str:
    text = text.encode(errors="backslashreplace").decode()
    return text if len(text) <= most else text[:most] + "…"


def _oauth_error(status: int) -> str:
    """OAuth clients take an answer without this field for a token (RFC 6749, 5.2)."""
    if status in (401, 403):
        return "invalid_grant"
    return "temporarily_unavailable" if status == 429 or status >= 500 else "invalid_request"


def _answer(
    request: Request, status: int, faults: Sequence[Fault], fields: Fields, headers: Mapping[str, str]
) -> Response:
    wording = Wording(preferred_language(request.headers.get("accept-language", "")))
    errors, sentences = [], []
    for fault in faults[:MAX_FAULTS]:
        field, detail = _short(follow(fields, fault.path)[0]), _short(wording.of(fault.detail), 1000)
        sentences.append(f"{field}: {detail}" if field else detail)
        if field:
            errors.append(
                ProblemFault(
                    field=field,
                    value=_shown(field, fault.value),
                    detail=detail,
                    code=fault.message.code,
                    parameters=fault.message.parameters,
                )
            )
    if len(sentences) > 3:
        sentences[3:] = [wording.of(Message("part-more", count=len(faults) - 3))]
    first = faults[0].message
    problem = Problem(
        type=TYPE_PREFIX + first.code,
        title=HTTPStatus(status).phrase,
        status=status,
        detail="".join(one + (" " if one.endswith(".") else "; ") for one in sentences[:-1]) + sentences[-1],
        code=first.code,
        parameters=first.parameters,
        errors=errors,
    )
    if path_of(request.scope) == "/token":
        problem.error, problem.error_description = _oauth_error(status), problem.detail
    return Response(problem.model_dump_json(), status, headers, MEDIA_TYPE)


def _refused(request: Request, refusal: Refusal, fields: Fields) -> Response:
    headers = {"Retry-After": str(refusal.retry_after_s)} if refusal.retry_after_s else {}
    if isinstance(refusal, NotAuthenticated):
        # A browser answers a Basic challenge with a dialog of its own, in front of Swagger UI.
        in_browser = "sec-fetch-mode" in request.headers
        headers["WWW-Authenticate"] = "Bearer" if in_browser else 'Basic realm="vfh", charset="UTF-8", Bearer'
    faults = refusal.faults or [Fault((), None, refusal.message)]
    return _answer(request, refusal.status, faults, fields, headers)


def _fault(error: Any, fields: Fields) -> Fault:
    """`error` is pydantic's, or comes from `parsing.validate` with its message already made."""
    path, value = tuple(error["loc"][1:]), error.get("input")
    message = error.get("message") or message_of(error)
    if isinstance(value, bytes) and not path:
        return Fault((), None, Message("body-needs-json-type"))
    if error["type"] == "missing":
        return Fault(path, None, message if path else Message("body-missing"))
    if error["type"] == "extra_forbidden":
        known = {name.lower(): name for name in follow(fields, path[:-1])[1]}
        if nearest := get_close_matches(str(path[-1])[:100].lower(), known, n=1, cutoff=0):
            message = Message("unknown-field", nearest=known[nearest[0]])
    if message.code == "not-an-object" and not path:
        message = Message("body-not-an-object")
    return Fault(path, value, message)


def message_of_http(error: HTTPException) -> Message:
    """For what the framework itself refuses."""
    if error.status_code == 404:
        return Message("no-such-route")
    if error.status_code == 405:
        return Message("method-not-allowed")
    return Message("unreadable-request", cause=error.detail)


def as_refusal(error: Exception) -> Refusal | None:
    """The answer to an error that is no fault of the service's code."""
    if isinstance(error, Refusal):
        return error
    if isinstance(error, Interrupted):
        return BadInput(Message("client-left"))
    if disks.is_full(error):
        log.error("A disk is full: %s", error)
        return Unavailable(Message("disk-full"))
    if postgres.is_lock_timeout(error):
        return Unavailable(Message("database-busy"))
    if isinstance(error, OUTAGES):
        log_outage(log, error)
        return Unavailable(Message("database-away"))
    return None


async def handle(request: Request, error: Exception) -> Response:
    fields = _request_fields(request)
    if refusal := as_refusal(error):
        return _refused(request, refusal, fields)
    if isinstance(error, RequestValidationError):
        faults = [_fault(e, fields) for e in error.errors()[:MAX_FAULTS]]
        return _refused(request, BadInput(*faults), {})  # these paths are the wire's already
    if isinstance(error, HTTPException):
        fault = Fault((), None, message_of_http(error))
        return _answer(request, error.status_code, [fault], {}, error.headers or {})
    return _answer(request, 500, [Fault((), None, Message("internal-error"))], {}, {})


def install(app: FastAPI) -> None:
    """The gate hands over all other errors."""
    for kind in (Refusal, RequestValidationError, HTTPException, Interrupted, *OUTAGES):
        app.add_exception_handler(kind, handle)
