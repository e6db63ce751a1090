"""Answers in other formats than JSON."""

from typing import Any

from fastapi import Request, Response

from app.core.errors import BadInput, Fault
from app.core.jobs.calculation import Format
from app.messages import Message

_PAGE_POLICY = "default-src 'none'; style-src 'unsafe-inline'"


def chosen(request: Request, *offered: Format) -> Format:
    """By the `format` parameter, else by `Accept`, else the first on offer."""
    if name := request.query_params.get("format"):
        if name.lower() not in offered:
            raise BadInput(Fault(("format",), name, Message("not-a-choice", choices=offered)))
        return Format(name.lower())
    accept = request.headers.get("accept", "")
    return min(
        (f for f in offered if f.media_type in accept),
        key=lambda f: accept.index(f.media_type),
        default=offered[0],
    )


def documented(*offered: Format) -> dict[str, Any]:
    """The `openapi_extra` of a route that offers these formats besides JSON."""
    schema = {"type": "string", "enum": ["json", *offered]}
    parameter = {"name": "format", "in": "query", "description": "Or send `Accept`", "schema": schema}
    return {"parameters": [parameter], "responses": {"200": {"content": as_files(*offered)}}}


def as_files(*formats: Format) -> dict[str, Any]:
    return {f.media_type: {"schema": {"type": "string", "format": "binary"}} for f in formats}


def answer(content: bytes, format_: Format, name: str) -> Response:
    """`name` is ours, never the user's text."""
    headers = {"Cache-Control": "no-store", "X-Content-Type-Options": "nosniff"}
    if format_ is Format.HTML:
        headers["Content-Security-Policy"] = _PAGE_POLICY
    elif format_ is not Format.JSON:
        headers["Content-Disposition"] = f'attachment; filename="{name.lower()}.{format_}"'
    return Response(content, headers=headers, media_type=format_.media_type)
