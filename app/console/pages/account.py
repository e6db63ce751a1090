"""Logging in and out, joining with a code, the language, and the password."""

import re
from dataclasses import replace
from datetime import timedelta

from fastapi import Response
from fastapi.concurrency import run_in_threadpool

from app.accounts.model import OPERATOR, Account, Role
from app.accounts.routes.password_line import check_password, plan_password
from app.accounts.schemas.accounts import PasswordIn, VnbIn
from app.accounts.schemas.cells import BidderIn
from app.accounts.schemas.people import NewPasswordIn
from app.accounts.services import accounts, bidders, logins, people, tokens
from app.console import causes, routing
from app.console.locale import LANGUAGES
from app.console.menu import MENU
from app.console.visits import LANGUAGE_COOKIE, LOGIN_COOKIE, AsAccount, AsAnyone, AsParticipant, Visit
from app.core.database import Tx
from app.core.errors import NotAuthenticated, NotFound
from app.core.trail import Actor
from app.core.wire import Out

router = routing.router("")


def _next(visit: Visit, otherwise: str = "/") -> str:
    """Only a page of the console, so that no link leads through us to another site."""
    wanted = visit.form.raw("next")
    is_ours = re.fullmatch(
        re.escape(visit.url("/")) + r"(console/[\w%./-]*)?(\?[\w%.=&+~-]*)?", wanted, re.ASCII
    )
    return wanted if is_ours else visit.url(otherwise)


def _logged_in(visit: Visit, account: Account, notice: str = "") -> Response:
    login, lifetime = Visit(visit.request, account), timedelta(hours=visit.settings.login_hours)
    login.is_personal, token = True, ""

    def log_in(tx: Tx) -> bytes:
        nonlocal token
        tokens.log_out(tx, visit.request.cookies.get(LOGIN_COOKIE, ""))
        token = tokens.start_login(tx, account, lifetime, visit.settings)
        return b""

    login.action = "POST /console/login"
    login.write(log_in)
    response = visit.redirect(_next(visit, MENU[account.role][0][0]), notice)
    visit.set_cookie(response, LOGIN_COOKIE, token)
    return response


@router.get("/")
@router.get("/console")
@router.get("/console/login")
def home(visit: AsAnyone) -> Response:
    return (
        visit.redirect(_next(visit, MENU[visit.role][0][0]))
        if visit.role
        else visit.page("account/login.html")
    )


def _log_in_operator(visit: Visit) -> Response:
    form = visit.form
    token = form.text("token")
    form.require_right()
    with visit.database.read() as tx:
        if not tokens.is_operators(tx, token, visit.settings):
            form.fail(
                "token",
                visit.t("This is not the operator's token.", "Das ist nicht das Token des Betreibers."),
            )
    form.require_right()
    return _logged_in(visit, OPERATOR)


@router.post("/console/login")
async def log_in(visit: AsAnyone) -> Response:
    form = visit.form
    with form.checked():
        if "token" in form:
            return await run_in_threadpool(_log_in_operator, visit)
        username, _ = form.text("username"), form.text("password")
        form.require_right()
        try:
            account = await check_password(visit.request, username, form.raw("password"))
            return await run_in_threadpool(_logged_in, visit, account)
        except NotAuthenticated as refusal:
            form.fail("password", causes.sentence(visit.locale, refusal.message))
    return visit.page("account/login.html")


@router.post("/console/logout")
def log_out(visit: AsAnyone) -> Response:
    def log_out(tx: Tx) -> bytes:
        tokens.log_out(tx, visit.request.cookies.get(LOGIN_COOKIE, ""))
        return b""

    if visit.role:
        visit.is_personal = True
        visit.write(log_out)
    response = visit.redirect(visit.url("/"), visit.t("You are logged out.", "Sie sind abgemeldet."))
    visit.set_cookie(response, LOGIN_COOKIE, "", 0)
    return response


@router.get("/console/language/{language}")
def choose_language(visit: AsAnyone, language: str) -> Response:
    if language not in LANGUAGES:
        raise NotFound("language", language)
    response = visit.redirect(_next(visit))
    visit.set_cookie(response, LANGUAGE_COOKIE, language, 365 * 86_400)
    return response


@router.get("/console/join")
def join_page(visit: AsAnyone) -> Response:
    return visit.page("account/join.html")


@router.post("/console/join")
def join(visit: AsAnyone) -> Response:
    """The code is an invitation, or else a connection's permission."""
    form = visit.form
    code, login = form.text("code"), {"benutzername": form.text("username"), "passwort": form.raw("password")}
    names = {"benutzername": "username", "passwort": "password", "vnbUuid": "code"}
    with form.checked(**names, invitation_id="code", permission_id="code"):
        settings = {"ausschreibungsendeVorlaufzeit": "PT30M", "lieferpruefung": {}}
        body = VnbIn.model_validate({"vnbUuid": code, "anmeldeDaten": login} | settings)
        with visit.database.read() as tx:
            role = accounts.invited_role(tx, body.invitation_id)
            permission = BidderIn.model_validate({"berechtigungUuid": code, "anmeldeDaten": login})
            hashed = (
                accounts.plan_registration(tx, body)
                if role
                else bidders.plan_redemption(tx, None, permission)
            )
        joining = Visit(visit.request, None)

        def make(tx: Tx) -> Out:
            made = (
                accounts.register(tx, body, hashed or "")
                if role
                else bidders.redeem(tx, None, permission, hashed)
            )
            joining.actor = Actor(made.id, made.id)  # the new account, and its first person
            return made

        joining.write(make)
        account = Account(joining.actor.account_id, role or Role.BIDDER)
        return _logged_in(visit, account, visit.t("Your account is ready.", "Ihr Konto ist angelegt."))
    return visit.page("account/join.html")


@router.get("/console/password")
def new_password_page(visit: AsAnyone) -> Response:
    return visit.page("account/password.html")


@router.post("/console/password")
def set_password_with_code(visit: AsAnyone) -> Response:
    form = visit.form
    with form.checked(neuesPasswort="password"):
        body = NewPasswordIn.model_validate(
            {"code": form.text("code"), "neuesPasswort": form.raw("password")}
        )
        with visit.database.read() as tx:
            hashed, holder = people.plan_new_password(tx, body), people.holder_of(tx, body)
        change = Visit(visit.request, holder)
        change.is_personal = True
        change.write(lambda tx: accounts.describe(tx, people.use_code(tx, body, hashed)))
        notice = visit.t("Your password is set.", "Ihr Passwort ist gesetzt.")
        return _logged_in(visit, replace(holder, password_hash=hashed), notice)
    return new_password_page(visit)


@router.get("/console/account")
@router.get("/console/account/connections")
def account_page(visit: AsAccount) -> Response:
    with visit.database.read() as tx:
        held = bidders.get(tx, visit.account, visit.account.id).connections
    return visit.page("account/account.html", connections=visit.slice(held))


@router.post("/console/account")
def change_password(visit: AsAccount) -> Response:
    form, visit.is_personal, visit.is_essential = visit.form, True, True
    with form.checked(altesPasswort="old", neuesPasswort="new"):
        body = PasswordIn.model_validate({"altesPasswort": form.raw("old"), "neuesPasswort": form.raw("new")})
        visit.create_planned(
            body,
            lambda tx: plan_password(visit.request, tx, visit.account, body),
            lambda tx, hashed: logins.set_password(tx, visit.account, hashed),
        )
        notice = visit.t(
            "The password is changed, and your other logins have ended.",
            "Das Passwort ist geändert, und Ihre anderen Anmeldungen sind beendet.",
        )
        return _logged_in(visit, replace(visit.account, login_id=None), notice)  # that login has just ended
    return account_page(visit)


@router.post("/console/account/connections")
def add_connection(visit: AsParticipant) -> Response:
    with visit.form.checked(berechtigungUuid="code", permission_id="code"):
        body = BidderIn.model_validate({"berechtigungUuid": visit.form.text("code")})
        visit.create(body, lambda tx: bidders.redeem(tx, visit.account, body, None))
        return visit.redirect(
            visit.url("/console/account"),
            visit.t("The connection is yours.", "Der Anschluss gehört nun zu Ihrem Konto."),
        )
    return account_page(visit)
