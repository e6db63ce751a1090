"""OpenADR's routes, in both versions. The standard has its own OpenAPI document, so ours leaves them out."""

from collections.abc import Callable
from typing import Annotated

import orjson
from fastapi import APIRouter, Form, Query, Request, Response
from fastapi.responses import JSONResponse

from app.accounts.model import Account
from app.accounts.routes.access import AsParticipant
from app.core.database import Tx
from app.core.errors import NotAllowed, NotAuthenticated, NotFound, Refusal
from app.core.http.bodies import ApiRoute
from app.messages import Message
from app.openadr import events, login, objects, reports
from app.openadr.objects import Json, Version
from app.openadr.schemas import ReportIn, Search

PREFIX, TOKEN_PATH = "/openadr3", "/auth/token"
router = APIRouter(prefix=PREFIX + "/{version}", route_class=ApiRoute, include_in_schema=False)
_WRITES = ["POST", "PUT", "PATCH", "DELETE"]
_LISTS: dict[str, Callable[[Tx, Account, Version, Search], list[Json]]] = {
    "programs": objects.programs,
    "events": objects.event_objects,
    "vens": objects.vens,
    "resources": objects.resources,
}


class NotOffered(Refusal):
    status = 501


def _listed(tx: Tx, account: Account, version: Version, name: str, search: Search) -> list[Json]:
    if name not in _LISTS or (name in ("vens", "resources") and version is Version.V3_0):
        raise NotFound(Message("no-such-route"))
    return _LISTS[name](tx, account, version, search)


@router.get("/auth/server")
def auth_server(request: Request, version: Version) -> Json:
    origin = str(request.app.state.settings.public_url or request.base_url).rstrip("/")
    return {"tokenURL": f"{origin}{PREFIX}/{version}{TOKEN_PATH}"}


@router.post(TOKEN_PATH)
def token(
    request: Request,
    version: Version,
    grant_type: Annotated[str, Form()] = "",
    client_id: Annotated[str, Form()] = "",
    client_secret: Annotated[str, Form()] = "",
) -> Response:
    """Its refusals are those of RFC 6749."""
    headers = {"Cache-Control": "no-store"}
    if grant_type != "client_credentials":
        error = "unsupported_grant_type" if grant_type else "invalid_request"
        return JSONResponse(
            {"error": error, "error_description": Message("openadr-grant-type")}, 400, headers
        )
    client = login.from_basic(request.headers.get("authorization", "")) or (client_id, client_secret)
    try:
        with request.app.state.database.read(any_clock=True) as tx:
            return JSONResponse(login.grant(tx, *client), headers=headers)
    except NotAuthenticated as refusal:
        headers["WWW-Authenticate"] = 'Basic realm="vfh"'
        return JSONResponse({"error": "invalid_client", "error_description": refusal.message}, 401, headers)


@router.api_route("/subscriptions", methods=["GET", *_WRITES])
@router.api_route("/subscriptions/{object_id}", methods=["GET", *_WRITES])
def subscriptions(_call: AsParticipant, version: Version) -> Response:
    raise NotOffered(Message("openadr-no-subscriptions"))


@router.post("/reports")
def post_report(call: AsParticipant, version: Version, body: ReportIn) -> Response:
    call.is_essential = True
    response = call.create(body, lambda tx: reports.take(tx, call.account, body))
    response.status_code = 201
    return response


@router.get("/reports")
def list_reports(call: AsParticipant, version: Version, search: Annotated[Search, Query()]) -> Response:
    return call.read(lambda tx: reports.search(tx, call.account, search))


@router.get("/reports/{object_id}")
def get_report(call: AsParticipant, version: Version, object_id: str) -> Response:
    return call.read(lambda tx: reports.get(tx, call.account, object_id))


@router.get("/events/{object_id}")
def get_event(call: AsParticipant, version: Version, object_id: str) -> Response:
    def query(tx: Tx) -> bytes:
        if (event := events.find(tx, call.owner_id, object_id)) is None:
            raise NotFound("event", object_id)
        return orjson.dumps(objects.event_object(event, version))

    return call.read(query)


@router.get("/{name}")
def list_objects(
    call: AsParticipant, version: Version, name: str, search: Annotated[Search, Query()]
) -> Response:
    page = slice(search.skip, search.skip + search.limit)
    return call.read(lambda tx: orjson.dumps(_listed(tx, call.account, version, name, search)[page]))


@router.get("/{name}/{object_id}")
def get_object(call: AsParticipant, version: Version, name: str, object_id: str) -> Response:
    def query(tx: Tx) -> bytes:
        for found in _listed(tx, call.account, version, name, Search.model_validate({})):
            if found["id"] == object_id:
                return orjson.dumps(found)
        raise NotFound(name.removesuffix("s"), object_id)

    return call.read(query)


@router.api_route("/{rest:path}", methods=_WRITES)
def other_write(_call: AsParticipant, version: Version) -> Response:
    raise NotAllowed(Message("openadr-only-reports"))
