"""The console, put together."""

from fastapi import FastAPI, Response
from fastapi.staticfiles import StaticFiles

from app.console import routing
from app.console.pages import (
    account,
    bidder,
    calculators,
    cells,
    congestions,
    history,
    lights,
    notifications,
    operator,
    proofs,
    schedules,
    settings,
    statement,
    team,
    town,
    verification,
)
from app.console.pages.community import (
    comparisons,
    documents,
    imports,
    jobs,
    members,
    overview,
    points,
    statements,
)
from app.console.pages.community import settings as community_settings
from app.console.visits import AsAnyone
from app.core.errors import NotFound
from app.messages import Message

PAGES = (
    account,
    bidder,
    proofs,
    history,
    calculators,
    schedules,
    settings,  # this and the next before cells, whose `{cell_id}` would take their paths
    verification,
    cells,
    congestions,
    lights,
    notifications,
    operator,
    statement,
    team,
    imports,
    jobs,
    points,  # before overview, whose `{community_id}` would take its paths
    members,
    documents,
    community_settings,
    town,
    overview,
    comparisons,
    statements,
)
_otherwise = routing.router()


@_otherwise.get("/{path:path}")
def no_such_page(_: AsAnyone) -> Response:
    raise NotFound(Message("no-such-route"))


def install(app: FastAPI) -> None:
    for module in PAGES:
        app.include_router(module.router)
    app.mount("/console/static", StaticFiles(packages=[("app.console", "static")]))
    app.include_router(_otherwise)
