"""Every error leaves as RFC 9457 problem details, with each fault's field and value."""

import logging
from difflib import get_close_matches
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from pydantic import BaseModel, Field
from starlette.exceptions import HTTPException

from app.core.database import OUTAGES
from app.core.errors import BadInput, Fault, NotAuthenticated, Refusal, Unavailable
from app.core.http.parsing import summary
from app.core.paths import Fields, fields_in, follow

MEDIA_TYPE = "application/problem+json"
_MAX_FAULTS = 100
log = logging.getLogger("vfh.api")


class ProblemFault(BaseModel):
    field: str = Field(examples=["fixGebote[0].deltaPWatt"])
    value: str | int | float | bool | None = Field(description="As sent; null if missing or secret")
    detail: str


class Problem(BaseModel):
    """RFC 9457 problem details."""

    type: str = "about:blank"
    title: str
    status: int
    detail: str
    errors: list[ProblemFault] = Field([], description=f"Each fault; the first {_MAX_FAULTS} at most")


def _request_fields(request: Request) -> Fields:
    dependant = getattr(request.scope.get("route"), "dependant", None)
    parameters = [*dependant.body_params, *dependant.query_params] if dependant else []
    return fields_in(parameters[0].field_info.annotation) if parameters else {}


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


def _answer(problem: Problem, headers: dict[str, str] | None = None) -> Response:
    return Response(problem.model_dump_json(), problem.status, headers, MEDIA_TYPE)


def _refused(request: Request, refusal: Refusal, fields: Fields) -> Response:
    errors, sentences = [], []
    for fault in refusal.faults[:_MAX_FAULTS]:
        field, detail = _short(follow(fields, fault.path)[0]), _short(fault.detail, 1000)
        sentences.append(f"{field}: {detail}" if field else detail)
        if field:
            errors.append(ProblemFault(field=field, value=_shown(field, fault.value), detail=detail))
    detail = "; ".join(sentences[:3]) + ("; and more" if len(sentences) > 3 else "")
    headers = {"Retry-After": str(refusal.retry_after_s)} if refusal.retry_after_s else {}
    if isinstance(refusal, NotAuthenticated):
        # A browser answers a Basic challenge with a dialog of its own, in front of Swagger UI.
        in_browser = "sec-fetch-mode" in request.headers
        headers["WWW-Authenticate"] = "Bearer" if in_browser else 'Basic realm="vfh", charset="UTF-8", Bearer'
    title = HTTPStatus(refusal.status).phrase
    return _answer(Problem(title=title, status=refusal.status, detail=detail, errors=errors), headers)


def _fault(error: dict[str, Any], fields: Fields) -> Fault:
    path, value = tuple(error["loc"][1:]), error.get("input")
    if isinstance(value, bytes) and not path:
        return Fault((), None, "Send the body as JSON, with the header Content-Type: application/json.")
    if error["type"] == "missing":
        return Fault(path, None, "is required" if path else "A JSON body is required.")
    if error["type"] == "extra_forbidden":
        known = {name.lower(): name for name in follow(fields, path[:-1])[1]}
        nearest = get_close_matches(str(path[-1])[:100].lower(), known, n=1, cutoff=0)
        hint = f"; the nearest known name is {known[nearest[0]]}" if nearest else ""
        return Fault(path, value, f"is not a known field{hint}")
    if error["type"] in ("model_type", "model_attributes_type"):
        return Fault(path, value, "must be a JSON object" if path else "The body must be a JSON object.")
    return Fault(path, value, error["msg"].removeprefix("Value error, "))


async def handle(request: Request, error: Exception) -> Response:
    fields = _request_fields(request)
    if isinstance(error, Refusal):
        return _refused(request, error, fields)
    if isinstance(error, RequestValidationError):
        faults = [_fault(e, fields) for e in error.errors()[:_MAX_FAULTS]]
        return _refused(request, BadInput(*faults), {})  # these paths are the wire's already
    if isinstance(error, HTTPException):
        title = HTTPStatus(error.status_code).phrase
        problem = Problem(title=title, status=error.status_code, detail=error.detail)
        return _answer(problem, dict(error.headers or {}))
    if isinstance(error, OUTAGES):
        log.warning("The database did not answer: %s", error)
        return _refused(request, Unavailable("The database did not answer. Send the request again."), {})
    return _answer(Problem(title="Internal Server Error", status=500, detail="See the server's log."))


def install(app: FastAPI) -> None:
    for kind in (Refusal, RequestValidationError, HTTPException, *OUTAGES, Exception):
        app.add_exception_handler(kind, handle)
