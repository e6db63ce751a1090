"""Invitations, registration, logins and tokens."""

from datetime import timedelta
from typing import Annotated

from fastapi import Form, Path, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from app.accounts.model import Role
from app.accounts.routes.access import AccountCall, AsAccount, AsManager, AsOperator, AsVnb
from app.accounts.routes.password_line import check_password, plan_password
from app.accounts.schemas.accounts import (
    AccountOut,
    ApiTokenIn,
    ApiTokenOut,
    InvitationIn,
    InvitationOut,
    LoginIn,
    LoginOut,
    PasswordIn,
    SettingsIn,
    VnbIn,
    VnbOut,
)
from app.accounts.services import accounts, logins, tokens
from app.core.http import openapi
from app.core.http.bodies import MB, strangers_limit
from app.core.http.calls import Call
from app.core.http.openapi import OPEN_TO_READERS, PUBLIC, errors
from app.core.trail import Actor
from app.core.wire import Page, Uuid

router = openapi.router("Accounts")
VnbId = Annotated[Uuid, Path(alias="vnbUuid")]
_NOT_OWN = errors(e404="The `vnbUuid` is not this account's.")


@router.post("/AuthentifizierungsDaten", summary="Invite a VNB or a manager", response_model=InvitationOut)
def invite(call: AsOperator, body: InvitationIn | None = None) -> Response:
    """For the platform operator. Hand the `uuid` to the invited party; it works once."""
    body = body or InvitationIn()
    return call.create(body, lambda tx: accounts.invite(tx, Role(body.role)))


@router.get("/AuthentifizierungsDaten", summary="List the invitations", response_model=list[InvitationOut])
def list_invitations(call: AsOperator) -> Response:
    """For the platform operator: all of them, each with the name of the account that it has become."""
    return call.read(accounts.list_invitations)


@router.delete(
    "/AuthentifizierungsDaten/{uuid}",
    summary="Withdraw an invitation",
    response_model=InvitationOut,
    responses=errors(e404="There is no such invitation.", e409="It is already used."),
)
def withdraw_invitation(call: AsOperator, uuid: Uuid) -> Response:
    """For the platform operator. Nobody can make an account from it any more."""
    return call.write(lambda tx: accounts.withdraw_invitation(tx, uuid))


@router.post(
    "/VnbDaten",
    summary="Make an account from an invitation",
    response_model=VnbOut,
    openapi_extra=PUBLIC | strangers_limit(MB),
    responses=errors(e400="The invitation is unknown.", e409="The invitation is used, or the name is taken."),
)
def register(request: Request, body: VnbIn) -> Response:
    """For a VNB or a community manager, whichever was invited. A manager needs no market settings."""
    call = Call(request, body.invitation_id)
    call.actor = Actor(body.invitation_id, body.invitation_id)  # the new account, and its first person
    return call.create_planned(
        body,
        lambda tx: accounts.plan_registration(tx, body),
        lambda tx, password_hash: accounts.register(tx, body, password_hash),
    )


@router.get("/VnbDaten/{vnbUuid}", summary="Read your settings", response_model=VnbOut, responses=_NOT_OWN)
def get_vnb(call: AsManager, vnb_id: VnbId) -> Response:
    """Durations are `HH:MM:SS`."""
    return call.read(lambda tx: accounts.get_vnb(tx, call.account, vnb_id))


@router.patch(
    "/VnbDaten/{vnbUuid}", summary="Change your settings", response_model=VnbOut, responses=_NOT_OWN
)
def change_settings(call: AsVnb, vnb_id: VnbId, body: SettingsIn) -> Response:
    """Congestions and forwardings that are already posted keep the settings of their time."""
    return call.write(lambda tx: accounts.change_settings(tx, call.account, vnb_id, body))


@router.post(
    "/token",
    summary="Log in",
    response_model=LoginOut,
    openapi_extra=PUBLIC,
    responses=errors(e401="The name or the password is wrong.", e429="Too many failed logins."),
)
async def log_in(
    request: Request,
    username: Annotated[str, Form(examples=["netz-nord"])],
    password: Annotated[str, Form(examples=["choose-your-own"])],
) -> Response:
    """The OAuth2 password form. Send the answer's token as `Authorization: Bearer …`."""
    account = await check_password(request, username, password)
    call = AccountCall(request, account)
    call.is_personal = call.is_essential = True
    lifetime = timedelta(hours=call.settings.login_hours)
    form = LoginIn(username=username, password=password)
    return await run_in_threadpool(call.create, form, lambda tx: tokens.log_in(tx, account, lifetime))


@router.get("/Konto", summary="Who am I?", response_model=AccountOut)
def get_account(call: AsAccount) -> Response:
    """Your name, and the account's role and ids."""
    return call.read(lambda tx: accounts.describe(tx, call.account))


@router.post(
    "/Konto/Passwort",
    summary="Change your password",
    response_model=AccountOut,
    openapi_extra=OPEN_TO_READERS,
    responses=errors(
        e400="The old password is wrong.", e429="A wrong old password counts as a failed login."
    ),
)
def change_password(call: AsAccount, body: PasswordIn) -> Response:
    """Ends all your logins of `POST /token`. API tokens stay until they are revoked."""
    call.is_essential = True
    return call.create_planned(
        body,
        lambda tx: plan_password(call.request, tx, call.account, body),
        lambda tx, password_hash: logins.set_password(tx, call.account, password_hash),
    )


@router.post(
    "/ApiTokens", summary="Make a long-lived token", response_model=ApiTokenOut, openapi_extra=OPEN_TO_READERS
)
def make_api_token(call: AsAccount, body: ApiTokenIn) -> Response:
    """A bearer token for a machine. It acts for you until it expires, is revoked, or you leave the account.

    One that is made with another API token is revoked with it. One that is made with a login outlives that.
    """
    return call.create(
        body, lambda tx: tokens.make_api_token(tx, call.account, body.name, body.read_only, body.expires_at)
    )


@router.get("/ApiTokens", summary="List the account's long-lived tokens", response_model=list[ApiTokenOut])
async def list_api_tokens(call: AsAccount, page: Annotated[Page, Query()]) -> Response:
    """Without the tokens themselves."""
    return await call.poll(page, lambda tx: tokens.list_api_tokens(tx, call.account, page))


@router.delete(
    "/ApiTokens/{tokenUuid}",
    summary="Revoke a long-lived token",
    response_model=ApiTokenOut,
    openapi_extra=OPEN_TO_READERS,
    responses=errors(e404="The account has no such token."),
)
def revoke_api_token(call: AsAccount, token_id: Annotated[Uuid, Path(alias="tokenUuid")]) -> Response:
    """It stops working at once, and so do all that were made with it."""
    return call.write(lambda tx: tokens.revoke_api_token(tx, call.account, token_id))
