"""What the OpenAPI document says of the rules that all routes share."""

import json
import re
from http import HTTPStatus
from typing import Any

from fastapi import APIRouter, FastAPI

from app.core.http.bodies import ApiRoute
from app.core.http.problems import MEDIA_TYPE, TYPE_PREFIX, Problem

PUBLIC: dict[str, Any] = {"security": [{}]}
# The `openapi_extra` of a route that is no GET, and is open to credentials that may only read.
OPEN_TO_READERS: dict[str, Any] = {"x-open-to-readers": True}

_SCHEMES = {
    "login": {
        "type": "oauth2",
        "description": "An account's name and password. Leave the client fields empty.",
        "flows": {"password": {"tokenUrl": "token", "scopes": {}}},
    },
    "token": {"type": "http", "scheme": "bearer", "description": "The operator's token, or an API token."},
    "basic": {"type": "http", "scheme": "basic"},
}
_IDEMPOTENCY_KEY = {
    "name": "Idempotency-Key",
    "in": "header",
    "description": "A retry with the same key gets the first answer, for 7 days.",
    "schema": {"type": "string", "pattern": "^[ -~]{1,255}$"},
}
_LINK = {"description": 'With `rel="next"`, when `limit` cut the list.', "schema": {"type": "string"}}
_SAMPLE_CODES = {
    "400": "required",
    "401": "credentials-missing",
    "403": "wrong-role",
    "404": "not-found",
    "409": "idempotency-key-reused",
    "413": "body-too-large",
    "429": "too-many-requests",
    "503": "database-away",
}
_HEADERS = {  # that every answer of this status has
    "202": ("Location", "string"),
    "401": ("WWW-Authenticate", "string"),
    "429": ("Retry-After", "integer"),
    "503": ("Retry-After", "integer"),
}


def router(tag: str) -> APIRouter:
    return APIRouter(tags=[tag], route_class=ApiRoute)


def errors(**causes: str) -> dict[int | str, dict[str, Any]]:
    """A route's own errors, as in `errors(e409="The tender is closed.")`."""
    return {int(code[1:]): {"description": cause} for code, cause in causes.items()}


def _merged(first: Any, second: Any) -> Any:
    """Objects are merged by key and lists are joined. Otherwise the second value wins."""
    if isinstance(first, dict) and isinstance(second, dict):
        return first | {key: _merged(first.get(key), value) for key, value in second.items()}
    return first + second if isinstance(first, list) and isinstance(second, list) else second


def calculated(*extras: dict[str, Any]) -> dict[str, Any]:
    """The `openapi_extra` of a route that can answer with a job, joined with others."""
    job = {"application/json": {"schema": {"$ref": "#/components/schemas/JobOut"}}}
    accepted = {"description": "A job; `Location` names it.", "content": job}
    prefer = {"name": "Prefer", "in": "header", "schema": {"type": "string", "enum": ["respond-async"]}}
    extra = {"parameters": [prefer | {"description": "Asks for a job"}], "responses": {"202": accepted}}
    for other in extras:
        extra = _merged(extra, other)
    return extra


def _complete(method: str, operation: dict[str, Any]) -> None:
    responses = operation["responses"]
    shared = {"503": "The database did not answer. Retry after `Retry-After` seconds."}
    if responses.pop("422", None):
        shared["400"] = "Bad input; `errors` names each field."
    if operation.get("security") != PUBLIC["security"]:
        shared["401"] = "Credentials are missing, wrong or expired, or the account is suspended."
        shared["403"] = "The account's role may not do this, or the credentials may only read."
    shared["429"] = "Too many requests, failed logins, waiting polls or unfinished jobs; see `Retry-After`."
    if "requestBody" in operation:
        shared["413"] = "The body is larger than the route's limit, or a quota is used up."
    if method == "post":
        shared.setdefault("400", "The `Idempotency-Key` is malformed.")
        shared["409"] = "The `Idempotency-Key` was used with other content."
        operation.setdefault("parameters", []).append(_IDEMPOTENCY_KEY)
    for parameter in operation.get("parameters", []):
        if parameter["name"] == "limit":
            responses["200"]["headers"] = {"Link": _LINK}
        if parameter["in"] == "query":  # Swagger UI would fill the filter in with it
            for schema in (parameter["schema"], *parameter["schema"].get("anyOf", [])):
                schema.pop("examples", None)
    for code in sorted({*shared, *responses} - {"200", "202"}):
        causes = [responses.pop(code, {}).get("description"), shared.get(code)]
        first = next(filter(None, causes))
        name = _SAMPLE_CODES.get(code, "other")
        sample = {
            "type": TYPE_PREFIX + name,
            "code": name,
            "title": HTTPStatus(int(code)).phrase,
            "status": int(code),
        }
        content = {"schema": {"$ref": "#/components/schemas/Problem"}, "example": sample | {"detail": first}}
        responses[code] = {"description": " ".join(filter(None, causes)), "content": {MEDIA_TYPE: content}}
    for code in _HEADERS.keys() & responses.keys():
        header, type_ = _HEADERS[code]
        responses[code]["headers"] = {header: {"required": True, "schema": {"type": type_}}}


def _leave_optional_empty(form: dict[str, Any]) -> None:
    """Swagger UI would fill each optional field with a sample, and send it along with the file."""
    for name, field in form["properties"].items():
        if name not in form["required"]:
            [own] = [choice for choice in field.pop("anyOf") if choice.get("type") != "null"]
            field |= own | {"examples": [""]}


def _with_distinct_names(document: dict[str, Any]) -> dict[str, Any]:
    """Generators name a class by its schema's title, and drop it if another has the same."""

    def name(key: str) -> str:  # such as Tariff-Input, or app__market__model__Status
        words = [word for word in re.split(r"[_-]+", key) if word not in ("app", "core", "model", "schemas")]
        return "".join(word[0].upper() + word[1:] for word in words)

    document = json.loads(
        re.sub(r"(?<=#/components/schemas/)[\w-]+", lambda m: name(m[0]), json.dumps(document))
    )
    schemas = document["components"]["schemas"]
    document["components"]["schemas"] = {
        name(key): schema | {"title": name(key)} for key, schema in schemas.items()
    }
    return document


def install(app: FastAPI) -> None:
    generate = app.openapi

    def openapi() -> dict[str, Any]:
        if app.openapi_schema is not None:
            return app.openapi_schema
        document = generate()
        schemas = document["components"]["schemas"]
        del schemas["HTTPValidationError"], schemas["ValidationError"]
        for schema in schemas.values():  # an answer leaves out what has no value
            for name, field in schema.get("properties", {}).items():
                if {"type": "null"} in field.get("anyOf", []) and name in schema.get("required", []):
                    schema["required"].remove(name)
        problem = Problem.model_json_schema(ref_template="#/components/schemas/{model}")
        schemas |= problem.pop("$defs") | {"Problem": problem}
        for schema in schemas.values():
            if any(field.get("format") == "binary" for field in schema.get("properties", {}).values()):
                _leave_optional_empty(schema)
        document["components"]["securitySchemes"] = _SCHEMES
        document["security"] = [{name: []} for name in _SCHEMES]
        for path in document["paths"].values():
            for method, operation in path.items():
                _complete(method, operation)
        app.openapi_schema = _with_distinct_names(document)
        return app.openapi_schema

    app.openapi = openapi  # type: ignore[method-assign]
