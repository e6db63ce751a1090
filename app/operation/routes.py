"""The operator's view of the service."""

import hmac

from fastapi import Depends, Request, Response
from fastapi.responses import PlainTextResponse

from app.accounts.model import Role
from app.accounts.routes.access import AsOperator, require_credentials, require_role
from app.core.http import openapi
from app.operation import metrics, services
from app.operation.schemas import OperationOut

router = openapi.router("Operation")


@router.get("/Betrieb", summary="Read the service's state", response_model=OperationOut)
def get_operation(call: AsOperator) -> Response:
    """For the platform operator: the workers, what waits for them, and what has failed."""
    return call.read(services.state)


async def _may_scrape(request: Request) -> None:
    """With VFH_METRICS_TOKEN a scraper needs neither the operator's rights nor the database."""
    token, sent = request.app.state.settings.metrics_token, request.headers.get("authorization", "")
    if not (token and hmac.compare_digest(sent.encode(), f"Bearer {token.get_secret_value()}".encode())):
        require_role(await require_credentials(request), Role.OPERATOR)


@router.get(
    "/metrics",
    summary="Read the Prometheus metrics",
    response_class=PlainTextResponse,
    responses={200: {"content": {"text/plain": {"schema": {"examples": ["vfh_workers 1.0"]}}}}},
    dependencies=[Depends(_may_scrape)],
)
def get_metrics(request: Request) -> Response:
    """For the platform operator, or with `VFH_METRICS_TOKEN` as the bearer token."""
    content = metrics.exposition(request.app.state.database, request.app.state.request_times)
    return Response(content, media_type="text/plain; version=0.0.4")
