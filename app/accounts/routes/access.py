"""Who is calling, and whether its role may. A route gets at the database only through these types."""

import base64
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from app.accounts.model import Account, Role
from app.accounts.routes.password_line import check_password
from app.accounts.services import tokens
from app.core.errors import NotAllowed, NotAuthenticated
from app.core.http.calls import Call
from app.core.http.rates import address_of
from app.messages import Message


class AccountCall(Call):
    def __init__(self, request: Request, account: Account) -> None:
        super().__init__(request, account.id, account.expires_at)
        self.account = account


def _identify_bearer(request: Request, token: str) -> Account:
    with request.app.state.database.read() as tx:
        return tokens.identify(tx, token, request.app.state.settings)


async def _identify(request: Request) -> Account:
    scheme, _, value = request.headers.get("authorization", "").strip().partition(" ")
    if scheme.lower() == "bearer":
        return await run_in_threadpool(_identify_bearer, request, value.strip())
    if scheme.lower() != "basic":
        raise NotAuthenticated(Message("credentials-missing"))
    try:
        raw = base64.b64decode(value.strip(), validate=True)
    except ValueError:
        raise NotAuthenticated(Message("credentials-not-base64")) from None
    try:
        text = raw.decode()
    except UnicodeDecodeError:
        text = raw.decode("latin-1")  # what Python's requests and older clients send
    username, _, password = text.partition(":")
    return await check_password(request, username, password)


async def require_credentials(request: Request) -> Account:
    if not hasattr(request.state, "account"):
        try:
            request.state.account = await _identify(request)
        except NotAuthenticated:
            if request.headers.get("authorization"):  # without one, the gate has counted it
                request.app.state.rates.count(address_of(request.scope))
            raise
    account: Account = request.state.account
    return account


def require_role(account: Account, *roles: Role) -> None:
    if account.role not in roles:
        raise NotAllowed(Message("wrong-role", roles=roles, role=account.role))


async def _admit(request: Request, *roles: Role) -> AccountCall:
    account = await require_credentials(request)
    request.app.state.rates.count(account.id)
    require_role(account, *roles)
    return AccountCall(request, account)


def _allow(*roles: Role) -> Any:
    async def admit(request: Request) -> AccountCall:
        return await _admit(request, *roles)

    return Depends(admit)


async def _participant_if_any(request: Request) -> AccountCall | None:
    return await _admit(request, Role.BIDDER, Role.VNB) if "authorization" in request.headers else None


AsOperator = Annotated[AccountCall, _allow(Role.OPERATOR)]
AsVnb = Annotated[AccountCall, _allow(Role.VNB)]
AsManager = Annotated[AccountCall, _allow(Role.VNB, Role.COMMUNITY)]
AsParticipant = Annotated[AccountCall, _allow(Role.BIDDER, Role.VNB)]
AsMarketParty = Annotated[AccountCall, _allow(Role.BIDDER, Role.VNB, Role.OPERATOR)]
AsAccount = Annotated[AccountCall, _allow(Role.BIDDER, Role.VNB, Role.COMMUNITY)]
AsParticipantOrStranger = Annotated[AccountCall | None, Depends(_participant_if_any)]
