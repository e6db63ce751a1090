"""The platform operator's pages."""

from uuid import UUID

from fastapi import Response

from app.accounts.model import Role
from app.accounts.schemas.accounts import InvitationIn
from app.accounts.schemas.people import CodeOut, ResetIn
from app.accounts.services import accounts, people
from app.console import routing
from app.console.visits import AsOperator, Visit
from app.operation import accounts as managed
from app.operation import services
from app.privacy import erasure
from app.privacy.schemas import ErasureOut

router = routing.router()


@router.get("/operation")
def operation(visit: AsOperator) -> Response:
    with visit.database.read() as tx:
        return visit.page("operator/operation.html", state=services.state(tx))


@router.get("/invitations")
def invitations(visit: AsOperator) -> Response:
    with visit.database.read() as tx:
        listed = accounts.list_invitations(tx)[::-1]
    return visit.page("operator/invitations.html", invitations=visit.slice(listed))


@router.post("/invitations")
def invite(visit: AsOperator) -> Response:
    with visit.form.checked(rolle="role"):
        body = InvitationIn.model_validate({"rolle": visit.form.text("role")})
        visit.create(body, lambda tx: accounts.invite(tx, Role(body.role)))
        notice = visit.t("Hand over the first code below.", "Bitte den obersten Code unten weitergeben.")
        return visit.redirect(visit.url("/console/invitations"), notice)
    return invitations(visit)


@router.post("/invitations/{invitation_id}/withdraw")
def withdraw(visit: AsOperator, invitation_id: UUID) -> Response:
    visit.write(lambda tx: accounts.withdraw_invitation(tx, invitation_id))
    notice = visit.t("The invitation is withdrawn.", "Die Einladung ist zurückgezogen.")
    return visit.redirect(visit.url("/console/invitations"), notice)


@router.get("/accounts")
def accounts_page(visit: AsOperator) -> Response:
    wanted = visit.query.raw("name").strip().casefold()
    with visit.database.read() as tx:
        listed = [one for one in managed.list_accounts(tx) if wanted in one.username.casefold()]
    return visit.page("operator/accounts.html", accounts=visit.slice(listed))


def _account_page(visit: Visit, account_id: UUID, reset: CodeOut | None = None) -> Response:
    with visit.database.read() as tx:
        account, present = managed.get(tx, account_id), people.list_people(tx, account_id)
    return visit.page("operator/account.html", account=account, people=present, reset=reset)


@router.get("/accounts/{account_id}")
def account_page(visit: AsOperator, account_id: UUID) -> Response:
    return _account_page(visit, account_id)


@router.post("/accounts/{account_id}/suspension")
def suspend(visit: AsOperator, account_id: UUID) -> Response:
    suspended, t = "suspend" in visit.form, visit.t
    visit.concerns(account_id, gesperrt=str(suspended).lower())
    visit.write(lambda tx: managed.set_suspended(tx, account_id, suspended))
    if suspended:
        notice = t("The account is suspended.", "Das Konto ist gesperrt.")
    else:
        notice = t("The account is let in again.", "Das Konto ist wieder freigegeben.")
    return visit.redirect(visit.url("/console/accounts/{}", account_id), notice)


@router.post("/accounts/{account_id}/reset")
def reset_password(visit: AsOperator, account_id: UUID) -> Response:
    """The code is shown this once, so no redirect follows."""
    with visit.form.checked(benutzername="username"):
        body = ResetIn.model_validate({"benutzername": visit.form.text("username")})
        visit.concerns(account_id)
        answer = visit.create(body, lambda tx: people.issue_reset(tx, account_id, body.username))
        return _account_page(visit, account_id, CodeOut.from_json(bytes(answer.body)))
    return _account_page(visit, account_id)


@router.post("/accounts/{account_id}/erase")
def erase(visit: AsOperator, account_id: UUID) -> Response:
    with visit.form.checked():
        name = visit.form.text("name")
        visit.form.require_right()
        visit.concerns(account_id)
        answer = visit.write(lambda tx: erasure.account(tx, account_id, name))
        return visit.page(
            "erased.html", erasure=ErasureOut.from_json(bytes(answer.body)), back="/console/accounts"
        )
    return _account_page(visit, account_id)
