"""The operator's view of the service."""

import hmac
from typing import Annotated

from fastapi import Depends, Path, Request, Response
from fastapi.responses import PlainTextResponse

from app.accounts.model import Role
from app.accounts.routes.access import AsOperator, require_credentials, require_role
from app.accounts.schemas.people import CodeOut, ResetIn
from app.accounts.services import people
from app.core.http import openapi
from app.core.http.openapi import errors
from app.core.wire import Uuid
from app.operation import accounts, metrics, services
from app.operation.schemas import AccountChange, ManagedAccountOut, OperationOut

router = openapi.router("Operation")
AccountId = Annotated[Uuid, Path(alias="kontoUuid")]
NO_ACCOUNT = errors(e404="There is no such account.")


@router.get("/Betrieb", summary="Read the service's state", response_model=OperationOut)
def get_operation(call: AsOperator) -> Response:
    """For the platform operator: the workers, what waits for them, and what has failed."""
    return call.read(services.state)


@router.get("/Konten", summary="List all accounts", response_model=list[ManagedAccountOut])
def list_accounts(call: AsOperator) -> Response:
    """For the platform operator: each with its use, oldest first."""
    return call.read(accounts.list_accounts)


@router.patch(
    "/Konten/{kontoUuid}",
    summary="Suspend an account, or let it in again",
    response_model=ManagedAccountOut,
    responses=NO_ACCOUNT | errors(e409="The account is erased."),
)
def change_account(call: AsOperator, account_id: AccountId, body: AccountChange) -> Response:
    """It holds at once, in every process. A suspended account gets 401 and no tenders, and its bids lose."""
    call.concerns(account_id, gesperrt=str(body.suspended).lower())
    return call.write(lambda tx: accounts.set_suspended(tx, account_id, body.suspended))


@router.post(
    "/Konten/{kontoUuid}/PasswortZuruecksetzung",
    summary="Issue a password reset",
    response_model=CodeOut,
    responses=NO_ACCOUNT | errors(e409="The account is erased."),
)
def issue_password_reset(call: AsOperator, account_id: AccountId, body: ResetIn | None = None) -> Response:
    """For the platform operator. Hand the `code` to the person; it works once, for three days."""
    reset = body or ResetIn()
    call.concerns(account_id)
    return call.create(reset, lambda tx: people.issue_reset(tx, account_id, reset.username))


def is_scraper(request: Request) -> bool:
    """With VFH_METRICS_TOKEN a scraper needs neither the operator's rights nor the database."""
    token, sent = request.app.state.settings.metrics_token, request.headers.get("authorization", "")
    return bool(token) and hmac.compare_digest(sent.encode(), f"Bearer {token.get_secret_value()}".encode())


async def _may_scrape(request: Request) -> None:
    if not is_scraper(request):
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
    state = request.app.state
    content = metrics.exposition(state.database, state.request_times, state.disks)
    return Response(content, media_type="text/plain; version=0.0.4")
