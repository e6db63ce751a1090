"""An account's people and API tokens, its trail, and its export and erasure."""

from datetime import datetime, time, timedelta
from uuid import UUID

from fastapi import Response

from app.accounts.schemas.accounts import ApiTokenIn, ApiTokenOut
from app.accounts.schemas.people import PersonIn, PersonOut
from app.accounts.services import accounts, people, tokens, trails
from app.console import routing
from app.console.visits import LOGIN_COOKIE, AsAccount, AsAccountOrOperator, Visit
from app.core.http.turns import STREAMED_ANSWER
from app.core.wire import Page
from app.privacy import erasure
from app.privacy.routes import archive_of
from app.privacy.schemas import ErasureOut

router = routing.router()
_TRAIL_ENTRIES = 2000


def _people_page(visit: Visit, added: PersonOut | None = None) -> Response:
    with visit.database.read() as tx:
        return visit.page("account/people.html", people=people.list_people(tx, visit.owner_id), added=added)


@router.get("/account/people")
def people_page(visit: AsAccount) -> Response:
    return _people_page(visit)


@router.post("/account/people")
def add_person(visit: AsAccount) -> Response:
    """The code is shown this once, so no redirect follows."""
    form = visit.form
    with form.checked(benutzername="username"):
        body = PersonIn.model_validate(
            {"benutzername": form.text("username"), "nurLesen": "may_act" not in form}
        )
        answer = visit.create(body, lambda tx: people.add(tx, visit.account, body, None))
        return _people_page(visit, PersonOut.from_json(bytes(answer.body)))
    return _people_page(visit)


@router.post("/account/people/{person_id}")
def change_person(visit: AsAccount, person_id: UUID) -> Response:
    form, t = visit.form, visit.t
    with form.checked():
        if "remove" in form:
            visit.is_personal, visit.objects["entfernt"] = True, "true"
            visit.write(lambda tx: people.remove(tx, visit.account, person_id))
            notice = t(
                "The person is removed, with their tokens.", "Die Person ist samt ihren Tokens entfernt."
            )
        else:
            read_only = "read_only" in form
            visit.objects["nurLesen"] = str(read_only).lower()
            visit.write(lambda tx: people.set_read_only(tx, visit.account, person_id, read_only))
            notice = t("The rights are changed.", "Die Rechte sind geändert.")
        return visit.redirect(visit.url("/console/account/people"), notice)
    return _people_page(visit)


def _tokens_page(visit: Visit, made: ApiTokenOut | None = None) -> Response:
    with visit.database.read() as tx:
        listed = tokens.list_api_tokens(tx, visit.account, Page.whole({}))
    return visit.page("account/tokens.html", tokens=visit.slice(listed[::-1]), made=made)


@router.get("/account/tokens")
def tokens_page(visit: AsAccount) -> Response:
    return _tokens_page(visit)


@router.post("/account/tokens")
def make_token(visit: AsAccount) -> Response:
    form, visit.is_personal = visit.form, True
    with form.checked(gueltigBis="last_day", expires_at="last_day"):
        name, last_day = form.text("name"), form.day("last_day")
        form.require_right()
        end = last_day and datetime.combine(last_day + timedelta(days=1), time(), visit.locale.zone)
        body = ApiTokenIn.model_validate({"name": name, "nurLesen": "read_only" in form, "gueltigBis": end})
        answer = visit.create(
            body,
            lambda tx: tokens.make_api_token(tx, visit.account, body.name, body.read_only, body.expires_at),
        )
        return _tokens_page(visit, ApiTokenOut.from_json(bytes(answer.body)))
    return _tokens_page(visit)


@router.post("/account/tokens/{token_id}/revoke")
def revoke_token(visit: AsAccount, token_id: UUID) -> Response:
    visit.is_personal = True
    visit.write(lambda tx: tokens.revoke_api_token(tx, visit.account, token_id))
    notice = visit.t("The token is revoked.", "Das Token ist widerrufen.")
    return visit.redirect(visit.url("/console/account/tokens"), notice)


@router.get("/account/trail")
def trail_page(visit: AsAccountOrOperator) -> Response:
    with visit.database.read() as tx:
        entries = trails.newest(tx, visit.owner_id, _TRAIL_ENTRIES)
    return visit.page("account/trail.html", entries=visit.slice(entries), most=_TRAIL_ENTRIES)


@router.get("/account/data")
def data_page(visit: AsAccount) -> Response:
    with visit.database.read() as tx:
        return visit.page("account/data.html", name=accounts.row_of(tx, visit.owner_id).username)


@router.get("/account/export", dependencies=STREAMED_ANSWER)
def export(visit: AsAccount) -> Response:
    return archive_of(visit)


@router.post("/account/data")
def erase(visit: AsAccount) -> Response:
    with visit.form.checked():
        name = visit.form.text("name")
        visit.form.require_right()
        answer = visit.write(lambda tx: erasure.account(tx, visit.owner_id, name))
        stranger = Visit(visit.request, None)
        response = stranger.page("erased.html", erasure=ErasureOut.from_json(bytes(answer.body)), back="/")
        stranger.set_cookie(response, LOGIN_COOKIE, "", 0)
        return response
    return data_page(visit)
