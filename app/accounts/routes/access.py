"""Who is calling, and whether its role may. A route gets at the database only through these types."""

import base64
from typing import Annotated, Any

from fastapi import Depends, Request
from fastapi.concurrency import run_in_threadpool

from app.accounts.model import Account, Role
from app.accounts.routes.password_line import check_password
from app.accounts.services import credentials, tokens
from app.core.database import OUTAGES, Tx
from app.core.errors import NotAllowed, NotAuthenticated, Refusal
from app.core.http.bodies import is_calculation
from app.core.http.calls import Call
from app.core.http.openapi import OPEN_TO_READERS
from app.core.http.rates import address_of
from app.core.trail import Actor
from app.messages import Message


def actor_of(account: Account) -> Actor:
    is_operator = account.role is Role.OPERATOR
    return Actor(account.id, None if is_operator else account.acting_person_id, account.api_token_id)


class AccountCall(Call):
    def __init__(self, request: Request, account: Account) -> None:
        super().__init__(request, account.id, account.expires_at)
        self.account, self.actor = account, actor_of(account)
        # It concerns only the person's own login, so it is open to a person who may only read.
        self.is_personal = False

    def require_admitted(self, tx: Tx) -> None:
        could_act = self.account.may_act
        self.account = credentials.rechecked(tx, self.account)
        if could_act and self.request.method != "GET":
            self.require_may_act()

    def require_may_act(self) -> None:
        if not (self.account.may_act or (self.is_personal and not self.account.api_token_id)):
            raise NotAllowed(Message("read-only"))


def _identify_bearer(request: Request, token: str) -> Account:
    with request.app.state.database.read(any_clock=True) as tx:
        return tokens.identify(tx, token, request.app.state.settings)


async def _identify(request: Request) -> Account:
    if known := request.scope.get("vfh.account"):  # an earlier poll has checked this credential
        if known.password_hash:
            request.app.state.logins.logins.require_attempts_left(known.username, address_of(request.scope))
        return known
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
    """The credentials are checked once: the gate asks first, and the route gets the same answer."""
    if not hasattr(request.state, "account"):
        if hasattr(request.state, "not_admitted"):
            raise request.state.not_admitted
        try:
            request.state.account = await _identify(request)
        except (Refusal, *OUTAGES) as error:
            request.state.not_admitted = error
            raise
    account: Account = request.state.account
    return account


def require_role(account: Account, *roles: Role) -> None:
    if account.role not in roles:
        raise NotAllowed(Message("wrong-role", roles=roles, role=account.role))


async def _admit(request: Request, *roles: Role) -> AccountCall:
    account = await require_credentials(request)
    require_role(account, *roles)
    call, route = AccountCall(request, account), request.scope["route"]
    call.is_personal = OPEN_TO_READERS.keys() <= (route.openapi_extra or {}).keys()
    if request.method != "GET" and not is_calculation(route):  # a calculation asks if it changes data
        call.require_may_act()
    return call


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
AsAccountOrOperator = Annotated[AccountCall, _allow(*Role)]
AsParticipantOrStranger = Annotated[AccountCall | None, Depends(_participant_if_any)]
