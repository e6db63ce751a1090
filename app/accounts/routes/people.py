"""An account's people, new passwords by code, and the trail."""

from typing import Annotated
from uuid import NAMESPACE_OID, uuid5

from fastapi import Path, Query, Request, Response

from app.accounts.routes.access import AsAccount, AsAccountOrOperator, actor_of
from app.accounts.schemas.accounts import AccountOut
from app.accounts.schemas.people import (
    NewPasswordIn,
    PersonChange,
    PersonIn,
    PersonOut,
    TrailEntryOut,
    TrailPage,
)
from app.accounts.services import accounts, people, trails
from app.core.database import Tx
from app.core.http import openapi
from app.core.http.calls import Call
from app.core.http.openapi import OPEN_TO_READERS, PUBLIC, errors
from app.core.wire import Uuid

router = openapi.router("People and the trail")
PersonId = Annotated[Uuid, Path(alias="personUuid")]
_NEEDS_LOGIN = errors(e403="An API token cannot manage people.")
_OF_ONE = _NEEDS_LOGIN | errors(e404="The account has no such person.", e409="Nobody would be left to act.")


@router.post(
    "/Personen",
    summary="Add a person",
    response_model=PersonOut,
    responses=_NEEDS_LOGIN | errors(e409="The name is taken."),
)
def add_person(call: AsAccount, body: PersonIn) -> Response:
    """A colleague with a login of their own. Hand them the `code`, with which they choose their password."""
    return call.create_planned(
        body,
        lambda _: people.plan_person(call.account, body),
        lambda tx, password_hash: people.add(tx, call.account, body, password_hash),
    )


@router.get("/Personen", summary="List the account's people", response_model=list[PersonOut])
def list_people(call: AsAccount) -> Response:
    """Without those who have left."""
    return call.read(lambda tx: people.list_people(tx, call.owner_id))


@router.patch(
    "/Personen/{personUuid}",
    summary="Change what a person may do",
    response_model=PersonOut,
    responses=_OF_ONE,
)
def change_person(call: AsAccount, person_id: PersonId, body: PersonChange) -> Response:
    """It holds at once, and for their API tokens too."""
    call.objects["nurLesen"] = str(body.read_only).lower()
    return call.write(lambda tx: people.set_read_only(tx, call.account, person_id, body.read_only))


@router.delete(
    "/Personen/{personUuid}",
    summary="Remove a person",
    response_model=PersonOut,
    openapi_extra=OPEN_TO_READERS,
    responses=_OF_ONE,
)
def remove_person(call: AsAccount, person_id: PersonId) -> Response:
    """Their password, logins and API tokens end at once. Give a machine a colleague's token first."""
    return call.write(lambda tx: people.remove(tx, call.account, person_id))


@router.post(
    "/Konto/NeuesPasswort",
    summary="Set a password with a code",
    response_model=AccountOut,
    openapi_extra=PUBLIC,
    responses=errors(e400="The code is unknown, used or expired.", e401="The account is suspended."),
)
def set_password_with_code(request: Request, body: NewPasswordIn) -> Response:
    """The code comes from `POST /Personen`, or from the platform operator. It works once, for three days."""
    call = Call(request, uuid5(NAMESPACE_OID, body.code))  # the owner of its idempotency key
    call.is_essential = True

    def action(tx: Tx, password_hash: str) -> AccountOut:
        holder = people.use_code(tx, body, password_hash)
        call.actor = actor_of(holder)
        return accounts.describe(tx, holder)

    return call.create_planned(body, lambda tx: people.plan_new_password(tx, body), action)


@router.get("/Konto/Protokoll", summary="Read the account's trail", response_model=list[TrailEntryOut])
async def list_trail(call: AsAccountOrOperator, page: Annotated[TrailPage, Query()]) -> Response:
    """Who did what to which object, and when: every login and every write. It cannot be changed."""
    return await call.poll(page, lambda tx: trails.list_entries(tx, call.owner_id, page))
