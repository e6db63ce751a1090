"""The platform operator's pages."""

from fastapi import Response

from app.accounts.model import Role
from app.accounts.schemas.accounts import InvitationIn
from app.accounts.services import accounts
from app.console import routing
from app.console.visits import AsOperator
from app.operation import services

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
