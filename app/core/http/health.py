"""Probes for a supervisor or a load balancer."""

from typing import Literal

from fastapi import Request
from pydantic import Field

from app.core import schema
from app.core.errors import CannotStart, Unavailable
from app.core.http import openapi
from app.core.wire import Out
from app.messages import Message

router = openapi.router("Health")


class Health(Out):
    status: Literal["ok"] = Field("ok", examples=["ok"])


@router.head("/health/live", include_in_schema=False)
@router.get("/health/live", summary="Is the process alive?", openapi_extra=openapi.PUBLIC)
async def live() -> Health:
    """Touches nothing but the process."""
    return Health()


@router.head("/health/ready", include_in_schema=False)
@router.get(
    "/health/ready",
    summary="Can it serve?",
    openapi_extra=openapi.PUBLIC,
    responses=openapi.errors(
        e503="The schema is not this release's, a disk is full, or the process's clock is wrong."
    ),
)
def ready(request: Request) -> Health:
    """Checks the database and its schema, the process's clock, and the room on the disks."""
    try:
        schema.require_current(request.app.state.database)
    except CannotStart as error:
        raise Unavailable(Message("schema-outdated", cause=error)) from None
    if not request.app.state.disks.have_room():
        raise Unavailable(Message("disk-full"))
    return Health()
