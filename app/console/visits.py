"""One request for a page: who asks, in which language, with which form; and the answer."""

import hashlib
import hmac
import re
import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, Any, Generic, TypeVar
from urllib.parse import quote, unquote, urlencode
from uuid import uuid4

import jinja2
from fastapi import Depends, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import HTMLResponse, RedirectResponse
from starlette.datastructures import FormData

from app.accounts.model import Account, Role
from app.accounts.routes.access import AccountCall, require_role
from app.accounts.services import tokens
from app.console import causes
from app.console.forms import Form
from app.console.locale import LANGUAGES, Locale, preferred
from app.console.menu import MENU
from app.console.names import Names
from app.console.tables import labelled
from app.core.errors import NotAllowed, NotAuthenticated
from app.core.http.bodies import MB, read_within
from app.market.schemas.tenders import TenderOut
from app.market.services import tenders
from app.messages import Message

Item = TypeVar("Item")
LOGIN_COOKIE, LANGUAGE_COOKIE, _STRANGER_COOKIE, _NOTICE_COOKIE = (
    "vfh_login",
    "vfh_language",
    "vfh_visit",
    "vfh_notice",
)
_FORM_BYTES, _UPLOAD_BYTES, _STRANGER_BYTES = 2 * MB, 70 * MB, 64_000
_CALCULATING = ("/console/communities", "/console/calculators", "/console/cells/meters")
_templates = jinja2.Environment(
    loader=jinja2.PackageLoader("app.console"),
    autoescape=True,
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
    auto_reload=False,
)
_templates.filters["labelled"] = labelled


@dataclass(frozen=True)
class Slice(Generic[Item]):
    """A part of a long list. The macro `ui.pager` links to the others."""

    items: Sequence[Item]
    parameter: str
    number: int
    count: int
    total: int


class Visit(AccountCall):
    """It reaches the database like a route of the API. A stranger's has no `role`."""

    def __init__(self, request: Request, account: Account | None, username: str = "") -> None:
        super().__init__(
            request, account or Account(uuid4(), Role.BIDDER)
        )  # for a stranger, one that owns nothing
        self.role, self.username = account.role if account else None, username
        chosen = request.cookies.get(LANGUAGE_COOKIE, "")
        language = chosen if chosen in LANGUAGES else preferred(request.headers.get("accept-language", ""))
        self.locale = Locale(language, self.settings.time_zone)
        self.t = self.locale.t
        self.query = Form(self.locale, FormData([*request.query_params.multi_items()]))
        self.form = self.query
        self.names = Names(self.database, self.account)

    def emergencies(self) -> list[TenderOut]:
        """The cascades that take the account's answer now. Every page shows them."""
        with self.database.read() as tx:
            return tenders.open_cascades(tx, self.account)

    @cached_property
    def _secret(self) -> str:
        return (
            self.request.cookies.get(LOGIN_COOKIE if self.role else _STRANGER_COOKIE)
            or secrets.token_urlsafe()
        )

    @property
    def _seal(self) -> str:
        """Only a page of ours, in this browser and login, can know it."""
        return hmac.new(self._secret.encode(), b"form", hashlib.sha256).hexdigest()

    def form_token(self) -> str:
        """The seal, and the idempotency key of one form: sending it twice does nothing twice."""
        return f"{self._seal}.{secrets.token_hex(12)}"

    def take_form(self, data: FormData) -> None:
        self.form = Form(self.locale, data, self.request.url.path)
        seal, _, key = self.form.raw("form_token").partition(".")
        is_ours = self.request.headers.get("sec-fetch-site", "none") in ("same-origin", "none")
        if not (is_ours and hmac.compare_digest(seal.encode(), self._seal.encode())):
            raise NotAllowed(Message("form-outdated"))
        self.idempotency_key = key or None

    def url(self, path: str, *ids: object, **query: object) -> str:
        """`url("/console/cells/{}", id, page=2)`. Ids are quoted, and empty parameters left out."""
        given = urlencode({name: value for name, value in query.items() if value not in (None, "")})
        path = path.format(*(quote(str(id_), safe="") for id_ in ids)) if ids else path
        path = self.request.scope.get("root_path", "") + path
        return f"{path}?{given}" if given else path

    def here(self, **changes: object) -> str:
        """This page, with other parameters."""
        given = {name: value for name, value in (dict(self.request.query_params) | changes).items() if value}
        path = quote(self.request.url.path)
        return f"{path}?{urlencode(given)}" if given else path

    def slice(self, items: Sequence[Item], size: int = 100, parameter: str = "page") -> Slice[Item]:
        count, asked = max(1, -(-len(items) // size)), self.query.raw(parameter)
        number = min(max(int(asked), 1), count) if re.fullmatch("[0-9]{1,9}", asked) else 1
        return Slice(items[(number - 1) * size : number * size], parameter, number, count, len(items))

    def set_cookie(self, response: Response, name: str, value: str, seconds: int | None = None) -> None:
        """With 0 seconds it is deleted."""
        secure = self.request.url.scheme == "https"
        response.set_cookie(
            name, value, seconds, path=self.url("/"), secure=secure, httponly=True, samesite="lax"
        )

    def page(self, template: str, status: int | None = None, **values: Any) -> Response:
        """With a fault in the form, its status is that fault's."""
        notice = unquote(self.request.cookies.get(_NOTICE_COOKIE, ""))
        context = {"visit": self, "form": self.form, "f": self.locale, "t": self.t, "url": self.url}
        context |= {"menu": MENU.get(self.role, ()), "notice": notice, "now": self.database.now()}
        context["shows_emergencies"] = self.role in (Role.BIDDER, Role.VNB) and template != "refused.html"
        context["say"] = partial(causes.sentence, self.locale)
        html = _templates.get_template(template).render(context | values)
        response = HTMLResponse(html.encode(errors="replace"), status or self.form.status)
        if notice:
            self.set_cookie(response, _NOTICE_COOKIE, "", 0)
        if not self.role:
            self.set_cookie(response, _STRANGER_COOKIE, self._secret)
        return response

    def redirect(self, url: str, notice: str = "") -> Response:
        """The next page shows the notice once."""
        response = RedirectResponse(url, 303)
        if notice:
            self.set_cookie(response, _NOTICE_COOKIE, quote(notice[:300]), 60)
        return response


def _account_of(request: Request) -> Account | None:
    with request.app.state.database.read(any_clock=True) as tx:
        return tokens.identify_login(tx, request.cookies.get(LOGIN_COOKIE, ""), request.app.state.settings)


async def logged_in(request: Request) -> Account | None:
    """Whose login the cookie is, if it holds. The gate asks first, and the page gets the same answer."""
    if not hasattr(request.state, "logged_in"):
        has_cookie = request.cookies.get(LOGIN_COOKIE)
        request.state.logged_in = await run_in_threadpool(_account_of, request) if has_cookie else None
    return request.state.logged_in


def identify(request: Request) -> Visit:
    """Without a login that still holds, it is a stranger's."""
    account = _account_of(request)
    return Visit(request, account, account.username if account else "")


def _allow(*roles: Role) -> Any:
    """Without roles, for everyone."""

    async def admit(request: Request) -> Any:
        account = await logged_in(request)
        visit = request.state.visit = Visit(request, account, account.username if account else "")
        if account:
            request.state.account = account  # for the log
        if roles and not visit.role:
            raise NotAuthenticated
        if roles:
            require_role(visit.account, *roles)
        is_upload = request.headers.get("content-type", "").startswith("multipart/")
        limit = _UPLOAD_BYTES if is_upload and visit.role in (Role.VNB, Role.COMMUNITY) else _FORM_BYTES
        limit = limit if visit.role else _STRANGER_BYTES
        calculates = request.scope["route"].path.startswith(_CALCULATING)
        async with read_within(request, limit, strangers_too=True, calculates=calculates) as whole:
            if request.method != "POST":
                yield visit
                return
            async with whole.form(max_files=20, max_fields=20_000, max_part_size=limit) as data:
                visit.take_form(data)
                yield visit

    return Depends(admit, scope="function")


AsAnyone = Annotated[Visit, _allow()]
AsAccount = Annotated[Visit, _allow(Role.BIDDER, Role.VNB, Role.COMMUNITY)]
AsAccountOrOperator = Annotated[Visit, _allow(*Role)]
AsOperator = Annotated[Visit, _allow(Role.OPERATOR)]
AsVnb = Annotated[Visit, _allow(Role.VNB)]
AsBidder = Annotated[Visit, _allow(Role.BIDDER)]
AsManager = Annotated[Visit, _allow(Role.VNB, Role.COMMUNITY)]
AsMarketParty = Annotated[Visit, _allow(Role.BIDDER, Role.VNB, Role.OPERATOR)]
AsParticipant = Annotated[Visit, _allow(Role.BIDDER, Role.VNB)]
